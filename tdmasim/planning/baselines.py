"""What a simpler planner would do. Both keep one fewest-hop route per flow."""

import numpy as np

from tdmasim.model.plan import Plan
from tdmasim.planning.finishing import Draft
from tdmasim.planning.frames.framing import Slots
from tdmasim.planning.job import Job
from tdmasim.planning.jrs.greedy import greedy_sets
from tdmasim.planning.lp.path_lp import PathLp
from tdmasim.planning.lp.shortest_paths import ShortestPaths
from tdmasim.planning.problem import Goal, Links, Problem, Schedule


def plan_by_round_robin(job: Job) -> Plan:
    draft = Draft(job)
    routes = fewest_hop_routes(draft.problem)
    schedule = round_robin(draft.problem, routes)
    return draft.finish(schedule, routes, Slots(schedule.sets, list(range(len(schedule.sets))), schedule.routing))


def plan_by_shortest_path(job: Job) -> Plan:
    draft = Draft(job)
    routes = fewest_hop_routes(draft.problem)
    return draft.finish(shortest_path(draft.problem, routes), routes)


def fewest_hop_routes(problem: Problem) -> list[Links]:
    """Ties go to the route of least airtime."""
    tie_break = problem.airtime_per_rate / problem.airtime_per_rate.max() / len(problem.network.ids)
    return [path for _, path in sorted(ShortestPaths(problem).shorter_than(1 + tie_break))]


def round_robin(problem: Problem, routes: list[Links]) -> Schedule:
    """One slot in turn for each link in use, in the order that the routes reach them."""
    sets: list[Links] = [(link,) for link in dict.fromkeys(link for route in routes for link in route)]
    shares = np.full(len(sets), 1 / len(sets))
    airtime = problem.incidence(sets) @ shares
    lp = PathLp(problem, routes=routes)
    lp.set_airtime(airtime)
    lp.solve(problem.goals)
    return Schedule(sets, shares, problem.fitted(lp.routing, airtime), lp.first_prices)


def shortest_path(problem: Problem, routes: list[Links]) -> Schedule:
    """The Fig. 5 scheduler's sets for every flow at its weight, then the LP's shares."""
    utilisation = problem.utilisation([{route: w} for route, w in zip(routes, problem.weights, strict=True)])
    sets, _ = greedy_sets(problem.rules, utilisation)
    lp = PathLp(problem, routes=routes)
    columns = lp.add_sets(sets, lp.add_time_row())
    lp.solve([*problem.goals, Goal.AIRTIME])  # As the frame will, so that both settle ties alike.
    return Schedule.cleaned(problem, sets, lp.values[columns], lp.routing, lp.first_prices, lean=False)
