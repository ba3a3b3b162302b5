"""The search: first for the least lateness, then for the fewest cells at that lateness."""

import math
import time
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from tdmasim import phrases
from tdmasim.model.plan import Search, SearchPoint, StopReason, gap
from tdmasim.planning.clock import Clock
from tdmasim.planning.deadline.bounds.lateness import Bound
from tdmasim.planning.deadline.exact.milp import Unsolved
from tdmasim.planning.deadline.exact.solver import Exact
from tdmasim.planning.deadline.exact.state_graph import TooLarge
from tdmasim.planning.deadline.heuristic.cell_reduction import Saver
from tdmasim.planning.deadline.heuristic.load_balancing import Balancer
from tdmasim.planning.deadline.heuristic.local_search import Improver
from tdmasim.planning.deadline.instance import Instance, just_under
from tdmasim.planning.deadline.schedule import Solution
from tdmasim.planning.deadline.time_share import TimeShare
from tdmasim.planning.job import Job

_BEFORE_EXACT = 40  # Rounds without gain before the integer program has its turn.
_PATIENCE = 200  # Rounds without gain that end a search which no bound can end.
_RELIEFS = (3.0, 20.0)  # Tolls for routes that spare the busiest resources, and yet may save cells.
_FOR_CELLS = 0.15  # The part of the time limit that is kept for saving cells.


class Searcher:
    """Search the frames of one length. The bound holds for every length unless the scenario fixes `frame.slots`."""

    def __init__(
        self, job: Job, instance: Instance, clock: Clock, earlier: "Searcher | None" = None, last: bool = False
    ) -> None:
        """Carry on from the schedule, bound, rounds and history of an `earlier` search, if there was one.

        Unless it is the `last`, the search gives up as soon as the load is known to fit only in a longer frame.
        """
        self._last, self.gave_up = last, False
        self._for_cells_s = _FOR_CELLS * (clock.deadline - (time.monotonic() if earlier else job.started))
        self._job, self._instance, self._clock, self._settings = job, instance, clock, job.scenario.plan
        self.bound, self._exact = Bound(instance, any_length=job.scenario.frame.slots is None), Exact(instance)
        self._rival: Solution | None = earlier.winner if earlier else None
        if earlier:
            self.bound.raise_to(earlier.bound.lateness_at_any_length, any_length=True)
        self._saver = Saver(instance, clock)
        self._improver = Improver(instance, self.bound, self._saver, clock)
        self._rounds: int = earlier._rounds if earlier else 0
        self._last_gain = self._rounds
        self._history: list[SearchPoint] = list(earlier._history) if earlier else []
        self._exhausted = False
        began = time.monotonic()
        self.best = self._improver.first()
        # No pass is cut short, and publishing the plan takes about as long as one.
        self.pass_s = time.monotonic() - began
        clock.deadline -= 2.5 * self.pass_s

    @property
    def winner(self) -> Solution:
        """The best schedule of any length so far: most flows, then the highest objective, then the shortest frame."""
        found = [self.best, self._rival] if self._rival else [self.best]
        return min(found, key=lambda s: (len(s.unserved), math.inf if s.unserved else s.rank[1], s.instance.length))

    def run(self) -> Search:
        self._note()
        self._try_busiest()
        for found in self._tries():
            self._offer(found)
            self.gave_up = not self._last and self.bound.lateness == math.inf and self.bound.objective > 0
            if self.gave_up or self._stop_reason():
                break
        reason = self._stop_reason() or ("exhausted" if self.gave_up else "time-limit")
        if self.winner is self.best:
            if reason == "exhausted":
                self._prove_for_any_length()
            if not self.gave_up:
                self._save_cells()
        self._note()
        if self.bound.closes(self.winner.objective):
            reason = "optimal"
        elif self._clock.interrupted:
            reason = "interrupted"
        return Search(stop_reason=reason, iterations=self._rounds, history=tuple(self._history))

    def _tries(self) -> Iterator[Solution]:
        first = self.best
        yield self._saver.saved(first) if first.unserved else first
        yield from self._improver.fresh_starts(first)
        self._try_busiest()
        self.bound.try_mixtures(self.best, TimeShare(self._clock, 0.3))
        yield self.best
        hopeless = math.inf  # The exact model failed at this lateness, and only a lower one makes it smaller.
        for_cells = self._clock.deadline - self._for_cells_s
        while time.monotonic() < for_cells or not self._wasteful():
            self._rounds += 1
            aim = math.inf if self.best.unserved else just_under(self.best.lateness)
            may_fit = self.bound.lateness < math.inf
            if self._rounds - self._last_gain >= _BEFORE_EXACT and may_fit and aim <= hopeless:
                hopeless = min(0.9 * aim, 1e300)
                if found := self._solve_exactly(aim):
                    hopeless = math.inf
                yield found or self.best
            else:
                yield self._improver.step(self.best, just_under(self.best.lateness))

    def _try_busiest(self) -> None:
        late = np.array(self.best.overdue(just_under(self.best.lateness))) > 0
        self.bound.try_busiest(self.best.routes, late, self.best.objective, TimeShare(self._clock, 0.3))

    def _solve_exactly(self, lateness: float) -> Solution | None:
        try:
            found = self._exact.find(lateness, self.bound.rows, TimeShare(self._clock, 0.5))
            self._exhausted = found is None
            if self._exhausted and self._exact.nothing_else(lateness, self.bound.rows, TimeShare(self._clock, 0.5)):
                self.bound.raise_to(math.inf if self.best.unserved else self.best.lateness, any_length=False)
        except (TooLarge, Unsolved):
            return None
        return found

    def _prove_for_any_length(self) -> None:
        """Try to extend to every frame length the proof that no schedule of this length is better."""
        best, bound = self.best, self.bound
        if self._job.scenario.frame.slots or not bound.closes_at_this_length(best.objective):
            return
        self._try_busiest()
        bound.try_mixtures(best, TimeShare(self._clock, 0.2))
        if not best.unserved and not bound.closes(best.objective):
            with suppress(TooLarge, Unsolved):
                if self._exact.nothing_at_any_length(
                    just_under(best.lateness), bound.rows, TimeShare(self._clock, 0.2)
                ):
                    bound.raise_to(best.lateness, any_length=True)

    def _save_cells(self) -> None:
        self._offer(self._saver.saved(self.best))
        for toll in _RELIEFS:
            if self._wasteful() and not self._clock.should_stop():
                others = Balancer(self._instance, self.bound.rows, self.best.routes).others(
                    toll, TimeShare(self._clock, 0.4)
                )
                self._offer(self._saver.saved(self.best, others))
        self._last_gain, solvable = self._rounds, not self.best.unserved
        while self._wasteful() and self._rounds - self._last_gain < _PATIENCE and not self._limit_reached():
            self._rounds += 1
            if solvable and self._rounds - self._last_gain >= _BEFORE_EXACT:
                try:
                    found = self._exact.find(
                        self.best.lateness, self.bound.rows, TimeShare(self._clock, 0.3), self.best.cells
                    )
                except (TooLarge, Unsolved):
                    solvable = False
                    continue
                if found is None:
                    return
                self._offer(found)
                self._last_gain = self._rounds - _BEFORE_EXACT
            else:
                self._offer(self._saver.saved(self._improver.step(self.best, self.best.lateness)))

    def _wasteful(self) -> bool:
        """Whether some flow has more cells than it would need alone."""
        best = self.best
        return any(route and self._saver.cheaper(flow, best) for flow, route in enumerate(best.routes))

    def _offer(self, found: Solution) -> None:
        if found.rank < self.best.rank:
            before, self.best = self.best, found
            if found.rank[:2] < before.rank[:2] or self.bound.closes_at_this_length(found.objective) or self._exhausted:
                self._last_gain = self._rounds
            if found.objective > before.objective:
                self._note()

    def _stop_reason(self) -> StopReason | None:
        # With flows left out the objective is 0 whatever is done, but more of them may yet be served, and sooner.
        winner, stalled = self.winner, self._rounds - self._last_gain >= _PATIENCE
        if not winner.unserved or stalled:
            if self.bound.closes(winner.objective):
                return "optimal"
            if gap(winner.objective, self.bound.objective) <= self._settings.gap_tolerance:
                return "gap-tolerance"
            # A longer frame is only a trial, so it is also given up when it stalls.
            if self._exhausted or self.bound.closes_at_this_length(winner.objective) or (stalled and self._rival):
                return "exhausted"
        return self._limit_reached()

    def _limit_reached(self) -> StopReason | None:
        if self._clock.should_stop():
            return "interrupted" if self._clock.interrupted else "time-limit"
        most = self._settings.max_iterations
        return "iteration-limit" if most is not None and self._rounds >= most else None

    def _note(self) -> None:
        best, demands = self.winner, self._job.scenario.demands_bps
        self._history.append(
            SearchPoint(
                iteration=self._rounds,
                elapsed_s=time.monotonic() - self._job.started,
                throughput_bps=sum(bps or 0 for bps, route in zip(demands, best.routes, strict=True) if route),
                objective_value=best.objective,
                upper_bound=self.bound.objective,
            )
        )
        self._job.say(
            f"Deadline/worst delay {best.objective:.3g}, at most {self.bound.objective:.3g}, "
            f"in {phrases.count(best.cells, 'cell')}"
        )
