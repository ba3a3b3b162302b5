"""JRS: the joint routing and scheduling scheme of Crichigno, Wu, Jayaweera and Shu (section 5 of their paper)."""

from tdmasim.model.plan import JrsSteps, Plan
from tdmasim.phrases import percent
from tdmasim.planning.channels.heuristic import with_channels_for
from tdmasim.planning.greedy_scheduler import greedy_sets
from tdmasim.planning.headroom import Headroom, meets_demands
from tdmasim.planning.job import Job
from tdmasim.planning.plan_builder import PlanBuilder
from tdmasim.planning.problem import Problem, Schedule, Schedules, rates


def plan_by_jrs(job: Job) -> Plan:
    """Plan by the paper's three steps."""
    builder = PlanBuilder(job)
    problem, solver = builder.problem, builder.solver
    first_bound = solver.start_node_bound(problem.max_concurrent_flow if problem.has_demands else problem)
    (schedule, for_headroom), steps = jrs(builder)
    job.say("Bounds")
    if for_headroom:
        builder.headroom = Headroom(for_headroom, first_bound().value)
    else:
        builder.bound = first_bound().value
    if not solver.is_exact:
        builder.warnings.append(
            "On a network of this size JRS's LPs are not solved exactly, but by a first-order method: each is within "
            f"{percent(solver.largest_gap, 2)} of its optimum."
        )
    return builder.finish(schedule, steps=steps)


def jrs(builder: PlanBuilder) -> tuple[Schedules, JrsSteps]:
    """Return JRS's schedules for the objective and the headroom, and what each step gave.

    Where links keep their channels, those are assigned between steps 1 and 2, for the routing of step 1.
    """
    problem, solver, say = builder.problem, builder.solver, builder.job.say
    say("JRS step 1 of 3: routing")
    routing, routing_bound = solver.solve_rt_lp(problem)
    if not problem.needs_every_flow:
        builder.routing_bound = routing_bound
    problem = with_channels_for(problem, routing)
    if not all(problem.usable[list(path)].all() for paths in routing for path in paths):  # Some link got no channel.
        routing = solver.solve_rt_lp(problem)[0]
    say("JRS step 2 of 3: schedulable sets")
    sets, times = greedy_sets(problem, problem.utilisation(routing), coarse=not solver.is_exact)
    period = sum(times)
    say("JRS step 3 of 3: shares of time")
    schedules = Schedules(schedule := solver.solve_rtsch_lp(problem, sets, times, routing), None)
    if problem.has_demands:
        say("Headroom")
        if not problem.scenario.objective_is_a_share and not meets_demands(problem, schedule):
            # Step 1 may have left flows out. The headroom needs sets for them all, in proportion to their demands.
            everyone = solver.solve_rt_lp(problem.for_demand_multiple(capped=True))[0]
            sets, times = greedy_sets(problem, problem.utilisation(everyone), coarse=not solver.is_exact)
            start = Schedule.in_one_period(problem, sets, times, everyone).with_sets(schedule.sets)
        else:
            start = schedule.with_sets(sets, first=True)
        schedules = _reconciled(problem, schedule, solver.best_shares(problem.max_concurrent_flow, start))

    first_bps, final_bps = (float(rates(r).sum()) * problem.unit_bps for r in (routing, schedules.best.routing))
    return schedules, JrsSteps(
        routing_bps=first_bps, period=period, greedy_bps=first_bps / max(1.0, period), final_bps=final_bps
    )


def _reconciled(problem: Problem, schedule: Schedule, for_headroom: Schedule) -> Schedules:
    """Where the objective is the headroom up to 1, make an inexact solver's two answers agree."""
    capped = for_headroom.fitted_to(problem)
    gains = problem.objective(capped.routing) > problem.objective(schedule.routing) * (1 + 1e-5)
    return Schedules(capped if gains and problem.scenario.objective_is_a_share else schedule, for_headroom)
