"""JRS's three steps on a large network, with its two LPs solved by descent."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from tdmasim.model.plan import JrsSteps, Plan, gap
from tdmasim.planning.finishing import Draft
from tdmasim.planning.headroom import Headroom
from tdmasim.planning.jrs.greedy import greedy_sets
from tdmasim.planning.large import solving
from tdmasim.planning.lp.bounds import node_bound
from tdmasim.planning.problem import Problem, Schedule
from tdmasim.planning.publishing import jrs_steps


def plan_by_descent(draft: Draft) -> Plan:
    problem = draft.problem
    with ThreadPoolExecutor(1) as worker:
        bound = worker.submit(node_bound, problem)
        schedule, steps, off = _three_steps(draft, problem)
        if problem.has_demands:
            draft.job.say("Headroom")
            grown = _three_steps(draft, problem.growth)[0]
            draft.headroom = Headroom(grown, *node_bound(problem.growth))
            schedule = _better_for(problem, schedule, grown)
        draft.job.say("Bounds")
        draft.first_bound = bound.result()
    draft.warnings.append(
        f"On a network of this size JRS's LPs are not solved exactly: each is within {off:.2%} of its optimum."
    )
    return draft.finish(schedule, steps=steps)


def _three_steps(draft: Draft, problem: Problem) -> tuple[Schedule, JrsSteps, float]:
    """Also returns how far off its optimum either LP may be."""
    draft.job.say("JRS step 1 of 3: routing")
    first = solving.routed(problem, problem.usable * 1.0)
    if not problem.fair:
        draft.routing_bound = first.bound
    draft.job.say("JRS step 2 of 3: schedulable sets")
    sets, times = greedy_sets(problem, problem.utilisation(first.routing))
    draft.job.say("JRS step 3 of 3: shares of time")
    schedule, off = solving.shared_out(problem, sets, np.array(times))
    steps = jrs_steps(problem, first.routing, times, schedule.routing)
    return schedule, steps, max(off, gap(first.value, first.bound))


def _better_for(problem: Problem, schedule: Schedule, grown: Schedule) -> Schedule:
    """So that the objective and the headroom do not contradict each other."""
    return max(schedule, grown.fitted_to(problem), key=lambda option: problem.objective(option.routing))
