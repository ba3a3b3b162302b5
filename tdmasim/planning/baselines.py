"""What a simpler planner would do. Both keep one fewest-hop route per flow."""

import numpy as np

from tdmasim.planning.greedy import greedy_sets
from tdmasim.planning.path_lp import PathLp
from tdmasim.planning.problem import Goal, Links, Problem, Schedule
from tdmasim.planning.shortest_paths import ShortestPaths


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
