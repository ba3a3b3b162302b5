"""The two baselines, which show what a simpler planner would do. Both keep one fewest-hop route for each flow."""

import numpy as np

from tdmasim.model.plan import Plan
from tdmasim.planning.channels.heuristic import with_channels_for
from tdmasim.planning.frames.indexed_frame import IndexedFrame
from tdmasim.planning.greedy_scheduler import greedy_sets
from tdmasim.planning.headroom import Headroom, headroom_in_airtime
from tdmasim.planning.job import Job
from tdmasim.planning.plan_builder import PlanBuilder
from tdmasim.planning.problem import CellSet, Links, Problem, Schedule, Schedules
from tdmasim.planning.routing.exact import ExactSolver
from tdmasim.planning.routing.path_lp import PathLp
from tdmasim.planning.routing.shortest_paths import ShortestPaths

_FLOW_SETS_A_SECOND = 80_000  # Under proportional-fair, sharing out the time takes a second for so many flows × sets.
_QUICK_TIME_SHARE = 0.1  # An LP is quick if it should take at most this share of the time limit.


def plan_by_round_robin(job: Job) -> Plan:
    """Plan with one slot in turn for each link in use."""
    builder = PlanBuilder(job)
    problem, routes = routes_and_channels(builder.problem)
    schedule = round_robin(problem, routes)
    slots = IndexedFrame(schedule.sets, list(range(len(schedule.sets))), schedule.routing)
    airtime = problem.speed_matrix(schedule.sets) @ schedule.shares
    headroom = headroom_in_airtime(builder.problem, airtime, builder.solver, ExactSolver(routes))
    return builder.finish(schedule, routes, slots, **headroom)


def plan_by_shortest_path(job: Job) -> Plan:
    """Plan with the Fig. 5 scheduler's sets for the fewest-hop routes."""
    builder = PlanBuilder(job)
    problem, routes = routes_and_channels(builder.problem)
    schedule, for_headroom = shortest_path(problem, routes, coarse=not builder.solver.is_exact)
    if for_headroom:
        builder.headroom = Headroom(for_headroom, builder.solver.node_bound(builder.problem.max_concurrent_flow).value)
    return builder.finish(schedule, routes)


def round_robin(problem: Problem, routes: list[Links]) -> Schedule:
    """Give each radio link of the routes an equal share of time to itself, in the order that the routes reach them."""
    links = dict.fromkeys(link for route in routes for link in route if problem.on_air[link])
    sets: list[CellSet] = [problem.alone(link) for link in links] or [()]
    shares = np.full(len(sets), 1 / len(sets))
    airtime = problem.speed_matrix(sets) @ shares
    lp = PathLp(problem, routes=routes)
    lp.set_airtime(airtime)
    lp.solve(problem.goals)
    return Schedule(sets, shares, problem.fit_routing(lp.routing, airtime), lp.first_prices)


def shortest_path(problem: Problem, routes: list[Links], coarse: bool, quickly: bool = False) -> Schedules:
    """Take the Fig. 5 scheduler's sets for every flow at its weight, and let an LP share out the time.

    `coarse` is for the scheduler. With `quickly`, an objective that follows from the headroom gets no LP of its own, so
    its total may be lower. Proportional-fair then keeps the scheduler's own times if its LP would take too long.
    """
    routing = [{route: weight} for route, weight in zip(routes, problem.weights, strict=True)]
    (sets, times), solver = greedy_sets(problem, problem.utilisation(routing), coarse), ExactSolver(routes)
    for_headroom = solver.share_time(problem.max_concurrent_flow, sets) if problem.has_demands else None
    if for_headroom and quickly and problem.scenario.objective_is_a_share:
        return Schedules(for_headroom.fitted_to(problem), for_headroom)
    lp_s = len(routes) * len(sets) / _FLOW_SETS_A_SECOND
    if quickly and problem.is_proportional and lp_s > _QUICK_TIME_SHARE * problem.scenario.plan.time_limit_s:
        return Schedules(Schedule.in_one_period(problem, sets, times, routing).fitted_to(problem), for_headroom)
    return Schedules(solver.share_time(problem, sets), for_headroom)


def routes_and_channels(problem: Problem) -> tuple[Problem, list[Links]]:
    """Return the problem on channels that suit the fewest-hop routes, if links keep theirs, and its own such routes."""
    routes = fewest_hop_routes(problem)
    on_channels = with_channels_for(problem, [{route: w} for route, w in zip(routes, problem.weights, strict=True)])
    return on_channels, routes if on_channels is problem else fewest_hop_routes(on_channels)


def fewest_hop_routes(problem: Problem) -> list[Links]:
    """Return each flow's route of fewest hops. Ties go to the route of least airtime.

    A wire within a mast is no hop, and nor is a gateway's uplink.
    """
    network = problem.network
    is_far_end = np.isin(network.ids, problem.scenario.topology.uplink_ends or ())
    hops = ~(network.unlimited | is_far_end[network.senders] | is_far_end[network.receivers])
    tie_break = problem.airtime_per_rate / problem.airtime_per_rate.max() / len(problem.network.ids)
    return [path for _, path in sorted(ShortestPaths(problem).shorter_than(hops + tie_break))]
