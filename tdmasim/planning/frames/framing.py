"""Round shares of time to whole slots, and solve the routing LP again for the airtime that each link then gets."""

import math
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress

import numpy as np

from tdmasim.model import limits
from tdmasim.planning.clock import Stopped
from tdmasim.planning.frames import rounding
from tdmasim.planning.frames.indexed_frame import IndexedFrame
from tdmasim.planning.frames.short_frames import best_counts, packed_slots
from tdmasim.planning.problem import CellSet, Goal, Links, Problem, Schedule, rates
from tdmasim.planning.routing.path_lp import PathLp

KEPT_SHARE = 0.99  # A frame should keep this share of the predicted total and of the objective.
ALMOST_ALL = 1 - 1e-7  # This share of an amount counts as all of it, since solvers round.
_MOST_TOTAL = 1.01  # Under max-min a frame could trade the smallest rate for a total unlike the plan's.
_MOST_MILP_SETS = 120
_MOST_PACKED_SLOTS = 2000


def _stop_at(deadline: float) -> Callable[[], bool] | None:
    """Return a `should_stop` function for the deadline, or None if there is no deadline."""
    return None if deadline == math.inf else lambda: time.monotonic() > deadline


def sure_counts(shares: np.ndarray) -> np.ndarray:
    """Return each set's slots in a frame of 101 slots a set, where rounding up leaves each over 99% of its share."""
    length = min(math.ceil(len(shares) / (1 - KEPT_SHARE)) + len(shares), limits.FRAME_SLOTS)
    counts = np.ceil(shares * (length - len(shares))).astype(int)
    return counts + rounding.largest_remainders(shares, length - counts.sum())


class ReroutingFrameBuilder:
    """Rounds a schedule's shares to whole slots, and solves the routing LP again, exactly, for each rounding."""

    def __init__(
        self, problem: Problem, schedule: Schedule, routes: Sequence[Links] | None = None, deadline: float = math.inf
    ) -> None:
        """Prepare the LP. With `routes`, each flow keeps that path.

        The search for a frame takes half of the time until `deadline`, and the last routing stops at it.
        """
        self._problem, self._schedule, self._routes, self._deadline = problem, schedule, routes, deadline
        self._search_deadline = (time.monotonic() + deadline) / 2
        self._speed_matrix = problem.speed_matrix(schedule.sets)
        self._need = problem.utilisation(schedule.routing)
        self._objective = problem.objective(schedule.routing)
        self._total = float(rates(schedule.routing).sum())
        self._lp, self._accepted = self._new_lp(), schedule.routing
        self._cutting_planes: list[tuple[float, np.ndarray]] = []

    def shortest(self) -> IndexedFrame:
        """Return the shortest frame found that keeps 99%. If time runs out, return a long one that is sure to."""
        shares = self._schedule.shares
        sure = int(sure_counts(shares).sum())
        # Each try costs an LP. Long strides find a frame soon, and short ones then look for a shorter. Large plans
        # make do with the first, and with the plan's own paths.
        large = self._speed_matrix.nnz > 20_000
        self._lp.generates_paths = not large
        found = None
        with suppress(Stopped):
            found = self._first_enough(len(shares), sure, 1.4)
            if not large:
                shorter = self._first_enough(1, sure if found is None else int(found.sum()), 1.04)
                found = found if shorter is None else shorter
        return self._routed_frame(self._schedule.sets, sure_counts(shares) if found is None else found)

    def best_of_length(self, length: int) -> IndexedFrame:
        """Return the best frame found with this many slots.

        Roundings are tried first. If they lose too much, a MILP counts the slots, and then paths are packed greedily.
        """
        problem, sets, roundings = self._problem, self._schedule.sets, list(self._roundings(length))
        tried = [([-1.0], sets, roundings[0])]
        in_full = self._total >= ALMOST_ALL * problem.demands.sum()
        enough, poor = (ALMOST_ALL, ALMOST_ALL) if in_full else (KEPT_SHARE, 0.9)
        with suppress(Stopped):
            for counts in roundings:
                tried.append((self._score(sets, counts), sets, counts))
            if max(score for score, *_ in tried)[0] < enough * self._objective and len(sets) <= _MOST_MILP_SETS:
                lp = self._new_lp()
                lp.add_paths(self._lp.paths)
                halfway = (time.monotonic() + self._search_deadline) / 2
                exact = best_counts(lp, sets, self._schedule.routing, length, halfway)
                if exact is not None:
                    tried.append((self._score(sets, exact), sets, exact))
            if max(score for score, *_ in tried)[0] < poor * self._objective and length <= _MOST_PACKED_SLOTS:
                packed = Counter(packed_slots(problem, self._schedule.routing, length))
                counts = np.array(list(packed.values()))
                tried.append((self._score(list(packed), counts), list(packed), counts))
        return self._routed_frame(*max(tried, key=lambda entry: entry[0])[1:])

    def _routed_frame(self, sets: list[CellSet], counts: np.ndarray) -> IndexedFrame:
        """Return the frame with these counts of slots and its best routing, without the links that carry nothing."""
        problem, lp = self._problem, self._lp
        airtime = problem.speed_matrix(sets) @ counts / counts.sum()
        lp.generates_paths, lp.should_stop = True, _stop_at(self._deadline)
        lp.set_airtime(airtime)
        try:
            lp.solve([*problem.goals, Goal.AIRTIME])
            routing = problem.fit_routing(lp.routing, airtime)
        except Stopped:  # Any routing can be cut down to fit. Take the one that then keeps most.
            options = [
                problem.fit_routing(known, airtime) for known in (lp.routing, self._accepted, self._schedule.routing)
            ]
            routing = max(
                options, key=lambda r: min(problem.objective(r) / self._objective, rates(r).sum() / self._total)
            )
        return IndexedFrame.spread_out(problem, sets, counts, routing)

    def _new_lp(self) -> PathLp:
        lp = PathLp(self._problem, self._speed_matrix.sum(axis=1) > 0, self._routes)
        lp.add_routing(self._schedule.routing)
        lp.should_stop = _stop_at(self._search_deadline)
        return lp

    def _first_enough(self, length: int, below: int, stride: float) -> np.ndarray | None:
        """Return the first counts that keep 99%, as the length grows by the factor `stride` up to `below`, or None."""
        while length < below:
            for counts in self._roundings(length):
                if self._keeps_enough(counts):
                    return counts
            length = max(length + 1, int(length * stride))
        return None

    def _roundings(self, length: int) -> Iterator[np.ndarray]:
        return rounding.roundings(self._schedule.shares, length, self._speed_matrix, self._need)

    def _score(self, sets: list[CellSet], counts: np.ndarray) -> list[float]:
        """Return the value of each of the problem's goals under the best routing over these slots.

        A geometric mean is followed by what ranks the frames in which it is 0.
        """
        self._lp.set_airtime(self._problem.speed_matrix(sets) @ counts / counts.sum())
        values = self._lp.solve(self._problem.goals)
        if self._problem.is_proportional:
            values += self._problem.merit(self._lp.flow_rates)
        return [round(value, 12) for value in values]

    def _keeps_enough(self, counts: np.ndarray) -> bool:
        """Return whether these counts keep 99% of the objective and of the total."""
        shares, enough = counts / counts.sum(), KEPT_SHARE + 1e-6
        # The objective is concave in the shares, so each failed try gives a cutting plane, which rules out other
        # counts without an LP.
        if any(base + slope @ shares < enough * self._objective for base, slope in self._cutting_planes):
            return False
        self._lp.set_airtime(self._speed_matrix @ shares)
        reached = self._lp.solve(self._problem.goals[:1])[0]
        if reached < enough * self._objective:
            slope = self._lp.prices @ self._speed_matrix
            self._cutting_planes.append((reached - slope @ shares, slope))
            return False
        total = self._lp.solve(self._problem.goals)[-1] if self._problem.is_max_min else reached
        if total < enough * self._total or (self._problem.is_max_min and total > _MOST_TOTAL * self._total):
            return False
        self._accepted = self._lp.routing
        return True
