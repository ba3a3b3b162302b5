"""The paper's joint routing and scheduling scheme (section 5)."""

from importlib import import_module

from tdmasim.model.plan import JrsSteps, Plan
from tdmasim.planning.finishing import Draft
from tdmasim.planning.headroom import headroom_over, meets_demands
from tdmasim.planning.job import Job
from tdmasim.planning.jrs.greedy import greedy_sets
from tdmasim.planning.jrs.rt_lp import solve_rt_lp
from tdmasim.planning.jrs.rtsch_lp import solve_rtsch_lp
from tdmasim.planning.problem import Schedule, rates
from tdmasim.planning.publishing import jrs_steps


def plan_by_jrs(job: Job) -> Plan:
    draft = Draft(job)
    if not draft.problem.exact:
        return import_module("tdmasim.planning.large.jrs").plan_by_descent(draft)
    schedule, steps = jrs(draft)
    return draft.finish(schedule, steps=steps)


def jrs(draft: Draft) -> tuple[Schedule, JrsSteps]:
    """Also leaves the headroom in the draft."""
    problem, say = draft.problem, draft.job.say
    say("JRS step 1 of 3: routing")
    routing = solve_rt_lp(problem)
    say("JRS step 2 of 3: schedulable sets")
    sets, times = greedy_sets(problem, problem.utilisation(routing))
    say("JRS step 3 of 3: shares of time")
    schedule = solve_rtsch_lp(problem, sets, routing)
    if not problem.fair:
        draft.routing_bound = float(rates(routing).sum())
    if problem.has_demands:
        say("Headroom")
        if not problem.scenario.objective_is_a_share and not meets_demands(problem, schedule):
            # Step 1 may have left flows out. The headroom needs sets for them all, in proportion to their demands.
            sets = greedy_sets(problem, problem.utilisation(solve_rt_lp(problem.by_demand(capped=True))))[0]
        draft.headroom = headroom_over(problem, [*sets, *schedule.sets])
    return schedule, jrs_steps(problem, routing, times, schedule.routing)
