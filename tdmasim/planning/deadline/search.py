"""Direct the search: first for the lowest delay ratio, and then for the fewest cells at that ratio.

The shortest frame is searched first. Longer ones follow if the scenario leaves the length open and the bound still has
room. They can do better when packets outlast their period, since those can then share cells or take turns.
"""

import math
import time
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from tdmasim import phrases
from tdmasim.model import limits
from tdmasim.model.plan import Search, SearchPoint, StopReason
from tdmasim.planning.clock import Clock
from tdmasim.planning.deadline.bounds.delay_ratio import DelayRatioBound
from tdmasim.planning.deadline.exact.milp import MilpUndecided
from tdmasim.planning.deadline.exact.solver import MilpScheduler
from tdmasim.planning.deadline.exact.state_graph import MilpTooLarge
from tdmasim.planning.deadline.heuristic.cell_reduction import reinsert_flows, routes_with_fewer_cells
from tdmasim.planning.deadline.heuristic.load_balancing import LoadBalancer
from tdmasim.planning.deadline.heuristic.local_search import LocalSearch
from tdmasim.planning.deadline.instance import ROUNDING_ERROR, Instance, just_under
from tdmasim.planning.deadline.periods import MAX_CELLS
from tdmasim.planning.deadline.schedule import CellSchedule
from tdmasim.planning.job import Job
from tdmasim.planning.stopping import StoppingRule

_ROUNDS_BEFORE_EXACT = 40  # The integer program is tried after this many rounds without improvement.
_ROUNDS_UNTIL_STALLED = 200  # This many rounds without improvement end a search that no bound can end.
_CELL_SAVING_WEIGHTS = (3.0, 20.0)  # These congestion weights spare the busiest resources, and yet may save cells.
_CELL_SAVING_TIME_SHARE = 0.15  # This part of the time limit is kept for saving cells.
_LONGER_FRAME_TIME_SHARE = 0.4  # One longer frame may take this part of the remaining time.
_MIN_PASSES = 5  # A longer frame is tried only if its time allows this many passes of list scheduling.


def search_frame_lengths(job: Job, instance: Instance, clock: Clock) -> tuple[CellSchedule, float, Search]:
    """Return the best schedule found, an upper bound on the objective, and how the search went."""
    multiples = [] if job.scenario.frame.slots else _frame_multiples(instance)
    search = first = _FrameSearch(job, instance, clock, may_give_up=bool(multiples))
    record, out_of_time = search.run(), False
    for multiple in multiples if record.stop_reason == "exhausted" else ():
        step_clock = _StepClock(clock, _LONGER_FRAME_TIME_SHARE)
        if step_clock.deadline - time.monotonic() < _MIN_PASSES * multiple * first.pass_s or clock.should_stop():
            out_of_time = True
            break
        search = _FrameSearch(
            job, Instance(job.scenario, multiple * instance.frame_slots, instance.given), step_clock, search
        )
        record = search.run()
        out_of_time |= record.stop_reason == "time-limit"
        if record.stop_reason not in ("exhausted", "time-limit"):
            break
    if first.gave_up and search.best_of_any_length.unscheduled and not clock.should_stop():
        # No length holds the whole load, so what is left is to serve as many flows as possible.
        search = _FrameSearch(job, instance, clock, search, may_give_up=False)
        record = search.run()
    if record.stop_reason == "exhausted" and out_of_time:
        record = record.model_copy(update={"stop_reason": "interrupted" if clock.interrupted else "time-limit"})
    return search.best_of_any_length, search.bound.max_objective, record


def _frame_multiples(instance: Instance) -> list[int]:
    """Return the multiples of the shortest frame to try: 2, 3 and 4, and then a few up to the packets in a cell."""
    per_cell = instance.max_packets_per_cell
    wanted = {2, 3, 4, per_cell, *(2**power for power in range(per_cell.bit_length()))} - {1}
    flows = zip(instance.packets_per_frame, instance.shortest_routes, strict=True)
    cells = sum(packets * len(route.cell_links) for packets, route in flows if route)
    return sorted(k for k in wanted if k * instance.frame_slots <= limits.FRAME_SLOTS and k * cells <= MAX_CELLS)


class _StepClock(Clock):
    """A clock that gives one step a share of the time left on its parent, and stops when the parent does."""

    def __init__(self, parent: Clock, share: float) -> None:
        now, self._parent = time.monotonic(), parent
        super().__init__(now + share * (parent.deadline - now))

    def should_stop(self) -> bool:
        return super().should_stop() or self._parent.should_stop()


class _FrameSearch:
    """The search among frames of one length, by local search and, when that stalls, by the integer program.

    Attributes
    ----------
    best
        The best schedule of this length so far.
    bound
        The lower bound on the delay ratio. It covers every length unless the scenario fixes `frame.slots`.
    gave_up
        Whether the search ended early because the load can fit only in a longer frame.
    pass_s
        The time that the first pass of list scheduling took.
    """

    def __init__(
        self,
        job: Job,
        instance: Instance,
        clock: Clock,
        earlier: "_FrameSearch | None" = None,
        may_give_up: bool = True,
    ) -> None:
        """Build a first schedule, and take over the best schedule, bound, rounds and history of an `earlier` search."""
        self._may_give_up, self.gave_up = may_give_up, False
        available_s = clock.deadline - (time.monotonic() if earlier else job.started)
        self._cell_saving_s = _CELL_SAVING_TIME_SHARE * available_s
        self._job, self._instance, self._clock = job, instance, clock
        self._rule = StoppingRule(job.scenario.plan, clock, closed_gap=ROUNDING_ERROR)
        self.bound = DelayRatioBound(instance, any_length=job.scenario.frame.slots is None)
        self._earlier_best: CellSchedule | None = earlier.best_of_any_length if earlier else None
        if earlier:
            self.bound.raise_to(earlier.bound.at_any_length, any_length=True)
        self._exact, self._local_search = MilpScheduler(instance), LocalSearch(instance, self.bound, clock)
        self._rounds: int = earlier._rounds if earlier else 0
        self._last_improved_round = self._rounds
        self._history: list[SearchPoint] = list(earlier._history) if earlier else []
        self._exhausted = False  # This is set when the integer program finds no better schedule of the method's kind.
        began = time.monotonic()
        self.best = self._local_search.first_schedule()
        # A pass cannot be cut short, and turning the schedule into a plan takes about as long as one. Both need time.
        self.pass_s = time.monotonic() - began
        clock.deadline -= 2.5 * self.pass_s

    @property
    def best_of_any_length(self) -> CellSchedule:
        """The best schedule of all searches so far: most flows, then the highest objective, then the shortest frame."""

        def rank(schedule: CellSchedule) -> tuple[int, float, int]:
            """Return the number of unscheduled flows, the delay ratio and the frame's length. Lower is better."""
            delay_ratio = math.inf if schedule.unscheduled else schedule.rank.delay_ratio
            return len(schedule.unscheduled), delay_ratio, schedule.instance.frame_slots

        return min(self.best, self._earlier_best, key=rank) if self._earlier_best else self.best

    def run(self) -> Search:
        """Lower the delay ratio until the search must stop, then save cells, and return the record of the search."""
        self._record_progress()
        self._bound_by_busiest_resources()
        for candidate in self._candidates():
            self._keep_if_better(candidate)
            needs_longer_frame = self.bound.at_this_length == math.inf and self.bound.max_objective > 0
            self.gave_up = self._may_give_up and needs_longer_frame
            if self.gave_up or self._stop_reason():
                break
        reason = self._stop_reason() or ("exhausted" if self.gave_up else "time-limit")
        if self.best_of_any_length is self.best:
            if reason == "exhausted":
                self._prove_for_any_length()
            if not self.gave_up:
                self._save_cells()
        self._record_progress()
        if self.bound.proves_optimal(self.best_of_any_length.objective):
            reason = "optimal"
        elif self._clock.interrupted:
            reason = "interrupted"
        return Search(stop_reason=reason, iterations=self._rounds, history=tuple(self._history))

    @property
    def _idle_rounds(self) -> int:
        """The number of rounds since the last improvement."""
        return self._rounds - self._last_improved_round

    def _step_clock(self, share: float) -> Clock:
        """Return a clock that stops after that share of the remaining time."""
        return _StepClock(self._clock, share)

    def _candidates(self) -> Iterator[CellSchedule]:
        """Yield the starting schedules, and then one schedule in each round, until it is time to save cells.

        After work that can only have raised the bound, it yields `best` again, so that the caller can decide to stop.
        """
        first = self.best
        yield reinsert_flows(first, self._clock) if first.unscheduled else first
        yield from self._local_search.starting_schedules(first, lambda: self._step_clock(0.2))
        self._bound_by_busiest_resources()
        self.bound.price_by_routing_lp(self.best, self._step_clock(0.3))
        yield self.best
        # Only a lower target makes the integer program smaller, so after a failure it waits for one below this.
        max_exact_target = math.inf
        cell_saving_starts = self._clock.deadline - self._cell_saving_s
        while time.monotonic() < cell_saving_starts or not self._has_spare_cells():
            self._rounds += 1
            target = math.inf if self.best.unscheduled else just_under(self.best.delay_ratio)
            load_may_fit = self.bound.at_this_length < math.inf
            if self._idle_rounds >= _ROUNDS_BEFORE_EXACT and load_may_fit and target <= max_exact_target:
                found = self._solve_exactly(target)
                max_exact_target = math.inf if found else min(0.9 * target, 1e300)
                yield found or self.best
            else:
                yield self._local_search.step(self.best, just_under(self.best.delay_ratio))

    def _bound_by_busiest_resources(self) -> None:
        """Try to raise the bound from the resources that the best schedule, and its latest flows, load most."""
        critical = np.array(self.best.tardiness_slots(just_under(self.best.delay_ratio))) > 0
        self.bound.price_busiest_resources(self.best.routes, critical, self.best.objective, self._step_clock(0.3))

    def _solve_exactly(self, target_ratio: float) -> CellSchedule | None:
        """Return a schedule within that delay ratio from the integer program. If it proves none, raise the bound."""
        exact, resources = self._exact, self.bound.resources
        try:
            found = exact.find_schedule(target_ratio, resources, self._step_clock(0.5))
            self._exhausted = found is None
            if self._exhausted and exact.relaxation_is_infeasible(target_ratio, resources, self._step_clock(0.5)):
                self.bound.raise_to(math.inf if self.best.unscheduled else self.best.delay_ratio, any_length=False)
        except (MilpTooLarge, MilpUndecided):
            return None
        return found

    def _prove_for_any_length(self) -> None:
        """Try to extend to every frame length the proof that no schedule of this length is better."""
        best, bound = self.best, self.bound
        if self._job.scenario.frame.slots or not bound.proves_optimal_at_this_length(best.objective):
            return
        self._bound_by_busiest_resources()
        bound.price_by_routing_lp(best, self._step_clock(0.2))
        if not best.unscheduled and not bound.proves_optimal(best.objective):
            target = just_under(best.delay_ratio)
            with suppress(MilpTooLarge, MilpUndecided):
                if self._exact.is_infeasible_at_any_length(target, bound.resources, self._step_clock(0.2)):
                    bound.raise_to(best.delay_ratio, any_length=True)

    def _save_cells(self) -> None:
        """Lower the number of cells at the same delay ratio, by reinsertion, local search and the integer program."""
        clock = self._clock
        self._keep_if_better(reinsert_flows(self.best, clock))
        for weight in _CELL_SAVING_WEIGHTS:
            if self._has_spare_cells() and not clock.should_stop():
                balancer = LoadBalancer(self._instance, self.bound.resources, self.best.routes)
                alternatives = balancer.best_responses(weight, self._step_clock(0.4))
                self._keep_if_better(reinsert_flows(self.best, clock, alternatives))
        self._last_improved_round, exact_may_work = self._rounds, not self.best.unscheduled
        while self._has_spare_cells() and self._idle_rounds < _ROUNDS_UNTIL_STALLED and not self._limit_reached():
            self._rounds += 1
            best = self.best
            if exact_may_work and self._idle_rounds >= _ROUNDS_BEFORE_EXACT:
                try:
                    found = self._exact.find_schedule(
                        best.delay_ratio, self.bound.resources, self._step_clock(0.3), fewer_cells_than=best.cell_count
                    )
                except (MilpTooLarge, MilpUndecided):
                    exact_may_work = False
                    continue
                if found is None:
                    return
                self._keep_if_better(found)
                self._last_improved_round = self._rounds - _ROUNDS_BEFORE_EXACT  # The next round is exact again.
            else:
                self._keep_if_better(reinsert_flows(self._local_search.step(best, best.delay_ratio), clock))

    def _has_spare_cells(self) -> bool:
        """Return whether some flow of the best schedule has more cells than it would need alone."""
        return any(route and routes_with_fewer_cells(self.best, flow) for flow, route in enumerate(self.best.routes))

    def _keep_if_better(self, candidate: CellSchedule) -> None:
        """Make the candidate the best schedule if it is better.

        Fewer cells alone count as an improvement that prolongs the search only once the delay ratio is settled.
        """
        if candidate.rank < self.best.rank:
            before, self.best = self.best, candidate
            ratio_is_settled = self.bound.proves_optimal_at_this_length(candidate.objective) or self._exhausted
            if candidate.rank[:2] < before.rank[:2] or ratio_is_settled:
                self._last_improved_round = self._rounds
            if candidate.objective > before.objective:
                self._record_progress()

    def _stop_reason(self) -> StopReason | None:
        """Return why the search for a lower delay ratio must stop now, or None if it can go on."""
        best, bound, stalled = self.best_of_any_length, self.bound, self._idle_rounds >= _ROUNDS_UNTIL_STALLED
        # While flows are left out the objective stays at 0, yet more of them may still be served, and sooner.
        if not best.unscheduled or stalled:
            if reason := self._rule.gap_reason(best.objective, bound.max_objective):
                return reason
            # A longer frame is only a trial, so it is also given up when it stalls.
            trial_stalled = stalled and self._earlier_best
            if self._exhausted or bound.proves_optimal_at_this_length(best.objective) or trial_stalled:
                return "exhausted"
        return self._limit_reached()

    def _limit_reached(self) -> StopReason | None:
        """Return the reason if the user interrupted or the time or the rounds have run out, and otherwise None."""
        return self._rule.clock_reason() or self._rule.iteration_reason(self._rounds)

    def _record_progress(self) -> None:
        """Add the best objective and the bound to the history, and report them to the user."""
        best, demands = self.best_of_any_length, self._job.scenario.demands_bps
        self._history.append(
            SearchPoint(
                iteration=self._rounds,
                elapsed_s=time.monotonic() - self._job.started,
                throughput_bps=sum(bps or 0 for bps, route in zip(demands, best.routes, strict=True) if route),
                objective_value=best.objective,
                upper_bound=self.bound.max_objective,
            )
        )
        self._job.say(
            f"Deadline/worst delay {best.objective:.3g}, at most {self.bound.max_objective:.3g}, "
            f"in {phrases.count(best.cell_count, 'cell')}"
        )
