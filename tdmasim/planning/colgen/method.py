"""The method `colgen`: column generation from the best plan of a simpler method, within the time limit."""

import math
import time
from dataclasses import replace

from tdmasim.model.plan import CLOSED_GAP, Plan, Search, SearchPoint, gap
from tdmasim.planning.channels.search import ChannelImprover
from tdmasim.planning.clock import Clock
from tdmasim.planning.colgen.improve import Improver, Outcome
from tdmasim.planning.colgen.start import best_cheap_plan, inherited_sets
from tdmasim.planning.headroom import Headroom, meets_demands
from tdmasim.planning.job import Job
from tdmasim.planning.plan_builder import PlanBuilder
from tdmasim.planning.problem import Problem, Schedule, rates

# The search for the headroom ends after this share of the time limit if the demands do not fit by then, unless the
# objective is the share of the demands that is met.
_HEADROOM_TIME_SHARE = 0.3


def plan_by_colgen(job: Job) -> Plan:
    """Plan by column generation."""
    builder = PlanBuilder(job)
    problem, start = builder.problem, best_cheap_plan(builder)
    clock = Clock.for_time_limit(job.started, job.scenario.plan.time_limit_s)
    in_time = not clock.should_stop()  # If not, the simpler method's plan stands, and is framed as its own.
    improver = (ChannelImprover if problem.network.keeps_channels else Improver)(builder, clock)
    schedule, for_headroom = start.schedules
    with clock.catching_ctrl_c():
        inherited = inherited_sets(problem, job.start)
        if for_headroom:
            for_headroom = improver.with_more_sets(problem.max_concurrent_flow, for_headroom, inherited, clock)
            outcome = _search_headroom_then_objective(builder, improver, schedule, for_headroom, clock)
        else:
            outcome = improver.improve(problem, improver.with_more_sets(problem, schedule, inherited, clock))
        builder.bound = outcome.bound
        improver.settle_routing_bound()
        slots = improver.frame_of_fixed_length(outcome.schedule)
        return builder.finish(
            outcome.schedule,
            slots=slots,
            deadline=clock.frame_deadline() if in_time or not builder.solver.is_exact else math.inf,
            steps=start.steps,
            search=outcome.search.model_copy(update={"start": start.method}),
        )


def _search_headroom_then_objective(
    builder: PlanBuilder, improver: Improver, schedule: Schedule, for_headroom: Schedule, clock: Clock
) -> Outcome:
    """Search for the headroom, and then for the objective if that is still open. Set `builder.headroom` too.

    The headroom is the largest multiple of all the demands that fits. It comes first because at 1 or more every demand
    is met, which is optimal for every objective, and because under max-min it is often the objective itself.
    """
    job, problem, concurrent = builder.job, builder.problem, builder.problem.max_concurrent_flow
    is_objective, all_met = job.scenario.objective_is_a_share, 1 / concurrent.objective_unit

    def leave_time_for_the_objective(value: float) -> bool:
        spent = (time.monotonic() - job.started) / job.scenario.plan.time_limit_s
        return not is_objective and value < all_met and spent > _HEADROOM_TIME_SHARE

    first = improver.improve(concurrent, for_headroom, all_met, leave_time_for_the_objective)
    builder.headroom = Headroom(first.schedule, first.bound)
    schedule = max(schedule, first.schedule.fitted_to(problem), key=lambda option: problem.objective(option.routing))
    search = first.search.model_copy(
        update={"history": _history_as_share_met(first.search, problem) if is_objective else ()}
    )
    if meets_demands(problem, schedule):
        return _all_demands_met(job, problem, schedule, search)

    known = first.bound if is_objective else math.inf
    if first.schedule is not for_headroom:
        schedule = improver.with_later_goals(problem, schedule, first.schedule)
    outcome = Outcome(schedule, min(known, all_met), search)
    if not is_objective or search.stop_reason in ("optimal", "gap-tolerance"):
        outcome = improver.improve(problem, schedule, known_bound=known)
        outcome = replace(outcome, search=_joined_searches(search, outcome.search))
    if concurrent.objective(outcome.schedule.routing) > concurrent.objective(first.schedule.routing):
        builder.headroom = Headroom(outcome.schedule, first.bound)
    if gap(problem.objective(outcome.schedule.routing), outcome.bound) <= CLOSED_GAP:
        outcome = replace(outcome, search=outcome.search.model_copy(update={"stop_reason": "optimal"}))
    return outcome


def _all_demands_met(job: Job, problem: Problem, schedule: Schedule, search: Search) -> Outcome:
    """Return the outcome for a schedule that gives every flow its demand, which no other can better."""
    most = problem.objective_at(problem.demands)
    last = SearchPoint(
        iteration=search.iterations,
        elapsed_s=time.monotonic() - job.started,
        throughput_bps=rates(schedule.routing).sum() * problem.unit_bps,
        objective_value=problem.objective(schedule.routing) * problem.objective_unit,
        upper_bound=most * problem.objective_unit,
    )
    return Outcome(schedule, most, search.model_copy(update={"history": search.history or (last,)}))


def _history_as_share_met(search: Search, problem: Problem) -> tuple[SearchPoint, ...]:
    """Rewrite the history of a search for the headroom as one for the share of the demands that is met."""
    total_bps = float(problem.demands.sum()) * problem.unit_bps
    most = {"throughput_bps": total_bps, "objective_value": 1.0, "upper_bound": 1.0}
    return tuple(
        point.model_copy(update={key: min(getattr(point, key), most[key]) for key in most}) for point in search.history
    )


def _joined_searches(first: Search, second: Search) -> Search:
    """Return the record of one search that followed another."""
    later = (point.model_copy(update={"iteration": point.iteration + first.iterations}) for point in second.history)
    return Search(
        stop_reason=second.stop_reason,
        iterations=first.iterations + second.iterations,
        history=(*first.history, *later),
        masters=tuple(dict.fromkeys((*(first.masters or ()), *(second.masters or ())))),
        proof=second.proof or first.proof,
    )
