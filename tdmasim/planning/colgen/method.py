"""The method colgen: JRS's plan, improved within the time limit."""

import math
import time
from contextlib import suppress

from tdmasim.model.plan import Plan, Search, SearchPoint
from tdmasim.planning.clock import Clock, Stopped
from tdmasim.planning.colgen.control import kernels_for
from tdmasim.planning.colgen.improve import improve
from tdmasim.planning.finishing import Draft
from tdmasim.planning.headroom import FOR_HEADROOM, Headroom, capped_history, meets_demands
from tdmasim.planning.job import Job
from tdmasim.planning.large.method import plan_by_slot_search
from tdmasim.planning.lp.shares import best_shares
from tdmasim.planning.problem import Cells, Problem, Schedule, rates


def plan_by_colgen(job: Job) -> Plan:
    draft = Draft(job)
    kernels = kernels_for(draft.problem)
    if not draft.problem.exact:
        return plan_by_slot_search(draft, kernels)
    from tdmasim.planning.jrs.scheme import jrs  # cvxpy takes seconds to import, and the kernels compile meanwhile.

    schedule, steps = jrs(draft)
    draft.require_sense(schedule)
    clock = Clock.for_time_limit(job.started, job.scenario.plan.time_limit_s)
    in_time = not clock.should_stop()  # If not, the plan is JRS's, and gets the frame that JRS would.
    with clock.catching_ctrl_c():
        if draft.headroom:
            schedule, search = _with_demands(draft, draft.headroom, schedule, clock)
        else:
            schedule = _best_of(draft.problem, schedule, _inherited(job, draft.problem), clock)
            schedule, draft.bound, search = improve(
                draft.problem, schedule, draft.bound, draft.first_bound[1], job, clock
            )
        if search.stop_reason == "time-limit" and not kernels[1].done():
            draft.warnings.append(
                "The first run compiles the search, which used up the time limit. The next gets further."
            )
        return draft.finish(
            schedule, deadline=clock.frame_deadline() if in_time else math.inf, steps=steps, search=search
        )


def _with_demands(draft: Draft, first: Headroom, schedule: Schedule, clock: Clock) -> tuple[Schedule, Search]:
    """The headroom comes first: if it reaches 1 every objective is met, and under max-min it is often the objective."""
    job, problem, growth = draft.job, draft.problem, draft.problem.growth
    is_objective = job.scenario.objective_is_a_share
    until = math.inf if is_objective else job.started + FOR_HEADROOM * job.scenario.plan.time_limit_s

    def enough(value: float) -> bool:
        return value * growth.objective_unit < 1 and time.monotonic() > until

    start = _best_of(growth, first.schedule, _inherited(job, problem), clock)
    grown, bound, search = improve(growth, start, first.bound, first.prices, job, clock, enough)
    draft.headroom = Headroom(grown, bound, first.prices)
    schedule = max(schedule, grown.fitted_to(problem), key=lambda option: problem.objective(option.routing))
    history = capped_history(search.history, problem) if is_objective else ()
    if is_objective:
        draft.bound = min(draft.bound, bound)

    reason, iterations = search.stop_reason, search.iterations
    if meets_demands(problem, schedule):
        value = problem.objective(schedule.routing) * problem.objective_unit
        total_bps, elapsed_s = rates(schedule.routing).sum() * problem.unit_bps, time.monotonic() - job.started
        last = {"throughput_bps": total_bps, "objective_value": value, "upper_bound": value}
        return schedule, Search(
            stop_reason="optimal",
            iterations=iterations,
            history=history or (SearchPoint(iteration=iterations, elapsed_s=elapsed_s, **last),),
        )
    if grown is not first.schedule:
        schedule = _best_of(problem, schedule, grown.sets, clock.tidying())
    if not is_objective or reason in ("optimal", "gap-tolerance"):
        schedule, draft.bound, search = improve(problem, schedule, draft.bound, draft.first_bound[1], job, clock)
        later = (point.model_copy(update={"iteration": point.iteration + iterations}) for point in search.history)
        reason, iterations, history = search.stop_reason, iterations + search.iterations, (*history, *later)
    if growth.objective(schedule.routing) > growth.objective(grown.routing):
        draft.headroom = Headroom(schedule, bound, first.prices)
    return schedule, Search(stop_reason=reason, iterations=iterations, history=history)


def _best_of(problem: Problem, schedule: Schedule, more: list[Cells], clock: Clock) -> Schedule:
    """With more sets to choose from, if there is time."""
    with suppress(Stopped):
        if more:
            wider = best_shares(problem, [*schedule.sets, *more], schedule.routing, should_stop=clock.should_stop)
            if problem.objective(wider.routing) >= problem.objective(schedule.routing) * (1 - 1e-9):
                return wider
    return schedule


def _inherited(job: Job, problem: Problem) -> list[Cells]:
    """What still fits of the sets of the plan to start from."""
    index, sets = problem.network.link_index, []
    for shared in job.start.sets if job.start else ():
        slot = problem.rules.open_slot()
        for name, channel in zip(shared.links, shared.channels or [0] * len(shared.links), strict=True):
            if name in index and channel < problem.network.channels and slot.fits(index[name], channel):
                slot.add(index[name], channel)
        sets += [problem.cells_of(slot.links)] * bool(slot.links)
    return sets
