"""The method colgen on a network where JRS, or exact LPs, would take too much of the time limit."""

import itertools
import math
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field

from threadpoolctl import threadpool_limits

from tdmasim.model.plan import CLOSED_GAP, Plan, Search, SearchPoint, StopReason, gap
from tdmasim.planning.clock import Clock, Stopped
from tdmasim.planning.colgen.control import Kernels
from tdmasim.planning.colgen.improve import describe
from tdmasim.planning.finishing import Draft
from tdmasim.planning.headroom import FOR_HEADROOM, Headroom, capped_history, meets_demands
from tdmasim.planning.large import solving
from tdmasim.planning.large.descent import Descent
from tdmasim.planning.large.first_plan import coloured_routes, source_bound
from tdmasim.planning.large.slot_search import SlotSearch
from tdmasim.planning.lp.bounds import node_limits
from tdmasim.planning.problem import Problem, Schedule, rates

_FOR_SETTLING = 0.15  # The part of a search's time that goes to the routing over its last slots.
_LINKS_PUBLISHED_A_SECOND = 5000
_ROUNDS_PER_CHECK = 4


def plan_by_slot_search(draft: Draft, kernels: Kernels) -> Plan:
    job, problem, limit_s = draft.job, draft.problem, draft.job.scenario.plan.time_limit_s
    draft.warnings.append(
        "JRS and exact LPs would take too much of the time limit on a network of this size, so the search started "
        "from fewest-hop routes and used a first-order method. Its bound is proven all the same."
    )
    publishing_s = problem.link_count / _LINKS_PUBLISHED_A_SECOND * (1 + 4 * problem.rules.rates_vary)
    clock = Clock(job.started + limit_s - min(publishing_s, 0.3 * limit_s))
    job.say("A first plan")
    schedule, draft.routing_bound = coloured_routes(problem), source_bound(problem.for_total(), beams_count=False)
    draft.bound = source_bound(problem)
    with clock.catching_ctrl_c(), threadpool_limits(1):
        with suppress(Stopped):
            clock.wait_for(kernels[0])
        run = _Run(draft, clock)
        is_objective = job.scenario.objective_is_a_share
        if problem.has_demands:
            until = clock.deadline if is_objective else job.started + FOR_HEADROOM * limit_s
            grown, bound = run.search(problem.growth, coloured_routes(problem.growth), until, is_objective)
            draft.headroom = Headroom(grown, bound, grown.prices)
            draft.bound = min(draft.bound, bound if is_objective else math.inf)
            schedule = grown.fitted_to(problem)
        if not (is_objective or meets_demands(problem, schedule)):
            schedule, bound = run.search(problem, schedule, clock.deadline, True)
            draft.bound = min(draft.bound, bound)
        if run.routing_gap > solving.ACCURACY:
            draft.warnings.append(
                "There was no time to finish RT-LP, so routing_bound_bps may be well above its optimum."
            )
        value = problem.objective(schedule.routing)
        run.record(problem, value, draft.bound, float(rates(schedule.routing).sum()))
        reason = "optimal" if gap(value, draft.bound) <= CLOSED_GAP else run.reason
        return draft.finish(
            schedule, search=Search(stop_reason=reason, iterations=run.rounds, history=tuple(run.history))
        )


@dataclass
class _Run:
    draft: Draft
    clock: Clock
    reason: StopReason = "time-limit"
    rounds: int = 0
    history: list[SearchPoint] = field(default_factory=list)
    routing_gap: float = 1.0  # How far RT-LP's optimum may be below the draft's routing bound.
    _bound: float = math.inf

    def search(self, problem: Problem, start: Schedule, until: float, recorded: bool) -> tuple[Schedule, float]:
        """The bounds are worked out on a second thread or, with an iteration limit, beforehand."""
        self._bound, over = source_bound(problem), threading.Event()
        if self.clock.should_stop():
            self.reason = "interrupted" if self.clock.interrupted else "time-limit"
            return start, self._bound
        with ThreadPoolExecutor(1) as worker:
            bounds = worker.submit(self._prove, problem, lambda: over.is_set() or self.clock.should_stop())
            try:
                if self.draft.job.scenario.plan.max_iterations is not None:
                    bounds.result()
                best = self._improved(problem, start, until, recorded)
                if self.routing_gap == 1 and until >= self.clock.deadline:
                    bounds.result()
            finally:
                over.set()
        bounds.result()
        return best, self._bound

    def _prove(self, problem: Problem, should_stop: solving.Stop) -> None:
        def lower(bound: float) -> None:
            self._bound = min(self._bound, bound)

        descent = Descent(problem, problem.usable * 1.0, node_limits(problem))
        lower(solving.descend(descent, should_stop, 4 * solving.ACCURACY, lower).bound)
        if self.routing_gap == 1 and not should_stop():
            total = solving.routed(self.draft.problem.for_total(), problem.usable * 1.0, should_stop)
            self.draft.routing_bound = min(self.draft.routing_bound, total.bound)
            self.routing_gap = gap(total.value, self.draft.routing_bound)
        if not should_stop():
            lower(solving.descend(descent, should_stop, solving.ACCURACY / 5, lower).bound)

    def _improved(self, problem: Problem, start: Schedule, until: float, recorded: bool) -> Schedule:
        settings, clock, began = self.draft.job.scenario.plan, self.clock, time.monotonic()
        search, value, snapshot = SlotSearch(problem, start.sets, start.shares), problem.objective(start.routing), None
        search_s = max((until - began) * (1 - _FOR_SETTLING), 1e-9)
        for done in itertools.count():
            by_rounds = settings.max_iterations is not None
            passed = (time.monotonic() - began) / search_s
            if done % _ROUNDS_PER_CHECK == 0:
                amounts = search.descent.fitted()
                if (reached := search.descent.objective(amounts)) > value:
                    value, snapshot = reached, (search.sets, search.descent.snapshot(), amounts)
                total = (snapshot[2] if snapshot else rates(start.routing)).sum()
                self.record(problem, value, self._bound, total, recorded)
            reasons: dict[StopReason, bool] = {
                "gap-tolerance": gap(value, self._bound) <= max(settings.gap_tolerance, CLOSED_GAP),
                "interrupted": clock.interrupted,
                "iteration-limit": done == settings.max_iterations,
                "time-limit": passed >= 1,
            }
            if reason := next((reason for reason, holds in reasons.items() if holds), None):
                self.reason = reason
                break
            progress = done / settings.max_iterations if by_rounds and settings.max_iterations else passed
            search.round(heat=max(0.0, 1.1 - progress / 0.9) * (progress < 0.9))
            self.rounds += 1

        self.draft.job.say("Routing over the slots")
        sets, shares = search.last_sets()
        end = time.monotonic() + 2 if clock.interrupted else until
        options = [start, solving.settled(search.descent, sets, shares, lambda: time.monotonic() > end)[0]]
        if snapshot and value > problem.objective(options[1].routing):
            routing = snapshot[1].routing(snapshot[2])
            options.append(
                Schedule.cleaned(problem, snapshot[0], search.shares, routing, options[1].prices, lean=False)
            )
        return max(options, key=lambda option: problem.objective(option.routing))

    def record(self, problem: Problem, value: float, bound: float, total: float, kept: bool = True) -> None:
        value, bound = value * problem.objective_unit, max(bound, value) * problem.objective_unit
        point = SearchPoint(
            iteration=self.rounds,
            elapsed_s=time.monotonic() - self.draft.job.started,
            throughput_bps=total * problem.unit_bps,
            objective_value=value,
            upper_bound=bound,
        )
        self.draft.job.say(describe(problem, point))
        if kept:
            self.history += (
                capped_history((point,), self.draft.problem) if problem is not self.draft.problem else [point]
            )
