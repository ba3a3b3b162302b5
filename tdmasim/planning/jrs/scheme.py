"""The paper's joint routing and scheduling scheme (section 5)."""

from collections.abc import Callable

from tdmasim.model.plan import JrsSteps, Plan
from tdmasim.planning.finishing import Draft
from tdmasim.planning.job import Job
from tdmasim.planning.jrs.greedy import greedy_sets
from tdmasim.planning.jrs.rt_lp import solve_rt_lp
from tdmasim.planning.jrs.rtsch_lp import solve_rtsch_lp
from tdmasim.planning.problem import Problem, Schedule, rates


def plan_by_jrs(job: Job) -> Plan:
    draft = Draft(job)
    schedule, steps = jrs(draft.problem, job.say)
    return draft.finish(schedule, steps=steps)


def jrs(problem: Problem, progress: Callable[[str], None]) -> tuple[Schedule, JrsSteps]:
    progress("JRS step 1 of 3: routing")
    routing = solve_rt_lp(problem)
    progress("JRS step 2 of 3: schedulable sets")
    sets, times = greedy_sets(problem.rules, problem.utilisation(routing))
    progress("JRS step 3 of 3: shares of time")
    schedule = solve_rtsch_lp(problem, sets, routing)
    routing_bps = float(rates(routing).sum()) * problem.unit_bps
    return schedule, JrsSteps(
        routing_bps=routing_bps,
        period=sum(times),
        greedy_bps=routing_bps / max(1.0, sum(times)),
        final_bps=float(rates(schedule.routing).sum()) * problem.unit_bps,
    )
