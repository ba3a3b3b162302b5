"""Choose a frame's length and its slots, and route again over what each link really got."""

import math
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from tdmasim.model import limits
from tdmasim.planning import rounding
from tdmasim.planning.path_lp import PathLp
from tdmasim.planning.problem import Goal, Links, Problem, Routing, Schedule, rates
from tdmasim.planning.short_frames import best_counts, packed_slots

KEPT = 0.99  # The part of the predicted total, and of the objective, that a frame keeps.
_MOST_TOTAL = 1.01  # Under max-min a frame could trade the smallest rate for a total unlike the plan's.
_MOST_MILP_SETS = 120
_MOST_PACKED_SLOTS = 2000


@dataclass(frozen=True)
class Slots:
    sets: list[Links]
    order: list[int]
    routing: Routing


class Framer:
    def __init__(self, problem: Problem, schedule: Schedule, routes: Sequence[Links] | None = None) -> None:
        self._problem, self._schedule, self._routes = problem, schedule, routes
        self._member = problem.incidence(schedule.sets)
        self._need = problem.utilisation(schedule.routing)
        self._objective = problem.objective(schedule.routing)
        self._total = float(rates(schedule.routing).sum())
        self._lp = self._new_lp()
        self._ceilings: list[tuple[float, np.ndarray]] = []

    def shortest(self, deadline: float = math.inf) -> Slots:
        """The first frame found that keeps 99%, trying lengths upwards. Past the deadline, one that is sure to."""
        shares = self._schedule.shares
        sure = min(math.ceil(len(shares) / (1 - KEPT)) + len(shares), limits.FRAME_SLOTS)
        # Each try costs an LP, so large plans take longer strides.
        large = self._member.nnz > 20_000
        length, stride = (len(shares), 1.3) if large else (1, 1.04)
        while length < sure and time.monotonic() < deadline:
            for counts in self._roundings(length):
                if self._keeps_enough(counts):
                    return self.filled(self._schedule.sets, counts)
            length = max(length + 1, int(length * stride))
        # Rounding up within sure − len(shares) slots leaves every set over 99% of its share.
        counts = np.ceil(shares * (sure - len(shares))).astype(int)
        return self.filled(self._schedule.sets, counts + rounding.largest_remainders(shares, sure - counts.sum()))

    def best_of_length(self, length: int, deadline: float = math.inf) -> Slots:
        problem, sets = self._problem, self._schedule.sets
        tried = [(self._score(sets, counts), sets, counts) for counts in self._roundings(length)]
        if max(score for score, *_ in tried)[0] < KEPT * self._objective and len(sets) <= _MOST_MILP_SETS:
            counts = best_counts(self._new_lp(), sets, length, deadline)
            if counts is not None:
                tried.append((self._score(sets, counts), sets, counts))
        if max(score for score, *_ in tried)[0] < 0.9 * self._objective and length <= _MOST_PACKED_SLOTS:
            packed = Counter(packed_slots(problem, self._schedule.routing, length))
            counts = np.array(list(packed.values()))
            tried.append((self._score(list(packed), counts), list(packed), counts))
        return self.filled(*max(tried, key=lambda entry: entry[0])[1:])

    def filled(self, sets: list[Links], counts: np.ndarray) -> Slots:
        """Route over the slots, and leave out the links that then carry nothing."""
        airtime = self._problem.incidence(sets) @ counts / counts.sum()
        self._lp.set_airtime(airtime)
        self._lp.solve([*self._problem.goals, Goal.AIRTIME])
        routing = self._problem.fitted(self._lp.routing, airtime)
        busy = self._problem.utilisation(routing) > 0
        merged: Counter[Links] = Counter()
        for links, count in zip(sets, counts.tolist(), strict=True):
            merged[tuple(link for link in links if busy[link])] += count
        merged = +merged
        return Slots(list(merged), rounding.spread(np.array(list(merged.values()))), routing)

    def _new_lp(self) -> PathLp:
        lp = PathLp(self._problem, self._member.sum(axis=1) > 0, self._routes)
        lp.add_routing(self._schedule.routing)
        return lp

    def _roundings(self, length: int) -> Iterator[np.ndarray]:
        shares = self._schedule.shares
        yield rounding.least_starving(shares, length, self._member, self._need)
        yield rounding.largest_remainders(shares, length)
        yield rounding.rounded_ends(shares, length)

    def _score(self, sets: list[Links], counts: np.ndarray) -> list[float]:
        self._lp.set_airtime(self._problem.incidence(sets) @ counts / counts.sum())
        return [round(value, 12) for value in self._lp.solve(self._problem.goals)]

    def _keeps_enough(self, counts: np.ndarray) -> bool:
        shares, enough = counts / counts.sum(), KEPT + 1e-6
        # The objective is concave in the shares, so each failed try leaves a plane that rules out others unsolved.
        if any(base + slope @ shares < enough * self._objective for base, slope in self._ceilings):
            return False
        self._lp.set_airtime(self._member @ shares)
        reached = self._lp.solve(self._problem.goals[:1])[0]
        if reached < enough * self._objective:
            slope = self._lp.prices @ self._member
            self._ceilings.append((reached - slope @ shares, slope))
            return False
        total = self._lp.solve(self._problem.goals)[-1]
        return enough * self._total <= total <= _MOST_TOTAL * self._total
