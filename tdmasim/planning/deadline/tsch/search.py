"""Direct the search over routes and shapes of cycles: first for every flow on time, and then for the fewest cells."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from tdmasim.model.plan import StopReason
from tdmasim.planning.clock import Clock
from tdmasim.planning.deadline.tsch.construction.cycles import Shape
from tdmasim.planning.deadline.tsch.construction.design import Design, Designer
from tdmasim.planning.deadline.tsch.problem import Path, TschProblem
from tdmasim.planning.deadline.tsch.routing import Preferences, Router
from tdmasim.planning.stopping import StoppingRule

_SPARE_CYCLES = (0, 1, 2, 3, 5, 8, 12, 20, 35, 60)
_SHORT_FRAME = 40  # A frame of fewer slots is also tried several times over.
_TO_SAVE_CELLS = (Preferences(hop=0.0), Preferences(hop=0.5), Preferences(crowding=0.2), Preferences(hop=1.5))
_TO_KEEP_DEADLINES = (
    Preferences(crowding=0.3),
    Preferences(hop=3.0, crowding=3.0),
    Preferences(loss=300.0),
    Preferences(hop=0.0, crowding=10.0),
    Preferences(hop=10.0, loss=1.0),
    Preferences(hop=1.0, poor_link=0.0),
)
_STRETCHES = (1.2, 1.25, 1.35, 1.5, 2.0, 2.0, 3.0, 5.0, 10.0)  # Goals that are missed grow by these factors in turn.


class Search:
    """The search for one problem. A round is one design, and the first is finished whatever the limits.

    Attributes
    ----------
    best
        The best design so far.
    rounds
        The number of designs that were tried after the first.
    """

    def __init__(self, problem: TschProblem, clock: Clock, bound: float, say: Callable[[str], None]) -> None:
        """Make the first design. `bound` is a lower bound on the cells in a slot, for `plan.gap_tolerance`."""
        self._problem, self._clock, self._bound, self._say = problem, clock, bound, say
        self._rule = StoppingRule(problem.scenario.plan, clock)
        self.designer, self.rounds = Designer(problem, clock), 0
        self._plain = Shape(length=problem.scenario.frame.slots)
        self._preferences = Preferences()  # These gave the best design's routes.
        paths = self._routes(problem.deadlines, self._preferences)
        first = self.designer.design(paths, problem.deadlines, self._plain)
        assert first is not None
        self.best: Design = first
        self._tried: dict[tuple[tuple[Path, ...], bytes, Shape], Design | None] = {
            (tuple(paths), problem.deadlines.tobytes(), self._plain): first
        }

    def stop_reason(self) -> StopReason | None:
        """Return why the search must end now, or None."""
        rank, rule = self.best.rank, self._rule
        by_gap = None if rank.short_flows else rule.gap_reason(self._bound, rank.cells_per_slot)
        return by_gap or rule.iteration_reason(self.rounds) or rule.clock_reason()

    def keep_deadlines(self, any_will_do: bool = False) -> None:
        """Try shapes of cycles, and other routes while a flow is short. With `any_will_do`, stop once none is."""
        goals = self._problem.deadlines
        for preferences in (self._preferences, *_TO_KEEP_DEADLINES):
            if not self.stop_reason():
                self._try_shapes(self._routes(goals, preferences), goals, preferences, any_will_do)
            if not self.best.misses_goal.any() and not self._lacks_tries():
                return

    def stretch_deadlines(self) -> None:
        """Give the tightest of the flows that miss their goals ever longer ones, until a design meets them all."""
        latest, goals, preferences = self.best, self.best.goals, self._preferences
        for factor in _STRETCHES:
            # More time does not help a flow that loses too many packets to full queues.
            overflow = np.array([sum(latest.analysis.overflow[link] for link in path) for path in latest.paths])
            late = latest.misses_goal & (overflow <= latest.budgets)
            if not late.any() or self.stop_reason():
                return
            tight = late & (goals <= 2 * goals[late].min())
            goals = np.where(tight, goals * factor, goals)
            latest = self._try_shapes(self._routes(goals, preferences), goals, preferences, True) or latest

    def save_cells(self) -> None:
        """Try other routes with the best shape, and then trim the best design."""
        for preferences in () if self.best.misses_goal.any() else _TO_SAVE_CELLS:
            if not self.stop_reason():
                self._try(self._routes(self.best.goals, preferences), self.best.goals, self.best.shape, preferences)
        if not self.stop_reason():
            self.best = self.designer.trim(self.best)

    def _lacks_tries(self) -> bool:
        return bool((self.best.budgets > self._problem.allowed_risk).any())

    def _routes(self, goals: np.ndarray, preferences: Preferences) -> list[Path]:
        return Router(self._problem, goals, preferences).improve(self._clock)

    def _try_shapes(
        self, paths: Sequence[Path], goals: np.ndarray, preferences: Preferences, any_will_do: bool
    ) -> Design | None:
        """Try ever more spare cycles until that stops helping, and return the design that misses the fewest goals."""
        nearest, worse = None, 0
        for spare in (spare for spare in _SPARE_CYCLES if spare <= goals.max()):
            before = self.best, nearest
            for shape in self._shapes(spare, goals):
                design = self._try(paths, goals, shape, preferences)
                if design and (nearest is None or _distance(design) < _distance(nearest)):
                    nearest = design
                if any_will_do and nearest and not nearest.misses_goal.any():
                    return nearest
            worse = worse + 1 if self.best is before[0] and nearest is before[1] else 0
            # Under a limit on cells or queues, only much shorter cycles may work.
            limited = self._problem.tsch.max_cells or self._problem.queue_limit
            if worse >= 2 and not (limited and self.best.misses_goal.any()):
                break
        return nearest

    def _shapes(self, spare: int, goals: np.ndarray) -> Iterator[Shape]:
        """Yield the shapes with that many spare cycles which suit the problem and the best design so far."""
        problem, plain = self._problem, replace(self._plain, spare=spare, others_spare=spare)
        yield plain
        mixed = goals.max() > 2 * goals.min()
        if mixed and spare:
            yield replace(plain, others_spare=0)
        if plain.length is None:
            if mixed and problem.max_cells < math.inf:
                yield from (replace(plain, others_spare=0, most_cycles=most) for most in (8, 4, 2, 1))
            if goals.max() / (spare + 1) < _SHORT_FRAME or problem.tsch.shared_slots > goals.min() / (spare + 1) / 10:
                yield replace(plain, least_length=max(2 * _SHORT_FRAME, 10 * problem.tsch.shared_slots))
        if not spare:
            yield from (replace(plain, length=length, in_step=True) for length in self._lengths_in_step())

    def _lengths_in_step(self) -> list[int]:
        """Return the longest frames that divide the period of every flow with a fixed phase."""
        problem = self._problem
        periods = problem.periods[~np.isnan(problem.phases)].tolist()
        if not periods or not all(period.is_integer() for period in periods):
            return []
        common = math.gcd(*map(int, periods))
        lengths = [self._plain.length] if self._plain.length else range(min(common, 65_535), 0, -1)
        fitting = (n for n in lengths if common % n == 0 and n > problem.tsch.shared_slots)
        return list(filter(problem.tsch.allows_frame, fitting))[:2]

    def _try(self, paths: Sequence[Path], goals: np.ndarray, shape: Shape, preferences: Preferences) -> Design | None:
        """Make one design, unless the search must stop, and keep it if it is the best."""
        key = tuple(paths), goals.tobytes(), shape
        if key not in self._tried and not self.stop_reason():
            self.rounds += 1
            rank = self.best.rank
            self._say(
                f"Round {self.rounds}: {rank.cells_per_slot / self._problem.scenario.frame.slot_s:.4g} cells a second"
            )
            to_beat = math.inf if rank.short_flows else rank.cells_per_slot * 1.01
            design = self._tried[key] = self.designer.design(paths, goals, shape, to_beat)
            if design and design.rank < rank:
                self.best, self._preferences = design, preferences
        return self._tried.get(key)


def _distance(design: Design) -> tuple[int, int, float]:
    """Return how far a design is from its goals: the flows without a route, those that miss, and their risk."""
    missed = design.misses_goal
    return design.rank.unrouted_flows, int(missed.sum()), round(float(np.log(design.goal_risks[missed]).sum()))
