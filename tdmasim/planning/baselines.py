"""What a simpler planner would do. Both keep one fewest-hop route per flow."""

import numpy as np

from tdmasim.model.plan import Plan
from tdmasim.planning.finishing import Draft
from tdmasim.planning.frames.slots import Slots
from tdmasim.planning.headroom import headroom_in_airtime, headroom_over
from tdmasim.planning.job import Job
from tdmasim.planning.jrs.greedy import greedy_sets
from tdmasim.planning.lp.path_lp import PathLp
from tdmasim.planning.lp.shares import best_shares
from tdmasim.planning.lp.shortest_paths import ShortestPaths
from tdmasim.planning.problem import Cells, Links, Problem, Schedule


def plan_by_round_robin(job: Job) -> Plan:
    """One slot in turn for each link in use, in the order that the routes reach them."""
    draft = Draft(job)
    problem, routes = draft.problem, fewest_hop_routes(draft.problem)
    sets: list[Cells] = [(link,) for link in dict.fromkeys(link for route in routes for link in route)]
    shares = np.full(len(sets), 1 / len(sets))
    airtime = problem.offers(sets) @ shares
    lp = PathLp(problem, routes=routes)
    lp.set_airtime(airtime)
    lp.solve(problem.goals)
    schedule = Schedule(sets, shares, problem.fitted(lp.routing, airtime), lp.first_prices)
    slots = Slots(sets, list(range(len(sets))), schedule.routing)
    return draft.finish(schedule, routes, slots, **headroom_in_airtime(problem, airtime, routes))


def plan_by_shortest_path(job: Job) -> Plan:
    """The Fig. 5 scheduler's sets for every flow at its weight, then the LP's shares."""
    draft = Draft(job)
    problem, routes = draft.problem, fewest_hop_routes(draft.problem)
    utilisation = problem.utilisation([{route: w} for route, w in zip(routes, problem.weights, strict=True)])
    sets, _ = greedy_sets(problem, utilisation)
    if problem.has_demands:
        draft.headroom = headroom_over(problem, sets, routes)
    return draft.finish(best_shares(problem, sets, routes=routes), routes)


def fewest_hop_routes(problem: Problem) -> list[Links]:
    """Ties go to the route of least airtime."""
    tie_break = problem.airtime_per_rate / problem.airtime_per_rate.max() / len(problem.network.ids)
    return [path for _, path in sorted(ShortestPaths(problem).shorter_than(1 + tie_break))]
