"""JRS step 3: RTSCH-LP (Fig. 3), the best routing and shares for the sets of step 2."""

import cvxpy as cp
import numpy as np
from scipy import sparse

from tdmasim.planning.problem import AirtimeColumns, CellSet, Goal, Problem, Routing, Schedule
from tdmasim.planning.routing.paper.arc_flows import ArcFlows, has_many_arcs
from tdmasim.planning.routing.path_lp import PathLp


def solve_rtsch_lp(problem: Problem, sets: list[CellSet], start: Routing) -> Schedule:
    """Return the best shares and routing for these sets. A large LP tries the paths of `start` first.

    The variables are the times t_k at which the sets end, with λ_k = t_k − t_(k−1), as in section 4.2. Fig. 5 keeps a
    link for one unbroken run of sets, so its Σ λ_k is a difference of two times.
    """
    goals = [*problem.goals, Goal.AIRTIME]  # (14)
    speed_matrix = problem.speed_matrix(sets)
    lengths = (sparse.eye_array(len(sets)) - sparse.eye_array(len(sets), k=-1)).tocsr()
    airtime = (speed_matrix @ lengths).tocsr()
    scheduled = (speed_matrix.sum(axis=1) > 0) | problem.wired
    support: np.ndarray | Routing = scheduled
    prices = None
    if has_many_arcs(problem, scheduled):
        paths = PathLp(problem, scheduled)
        paths.add_routing(start)
        limits = sparse.vstack([-lengths, sparse.eye_array(1, len(sets), k=len(sets) - 1)])
        paths.add_airtime_columns(AirtimeColumns(airtime, limits, np.append(np.zeros(len(sets)), 1)))
        paths.solve(goals)
        support, prices = paths.routing, paths.first_prices

    flows = ArcFlows(problem, support)
    ends = cp.Variable(len(sets))
    shares = lengths @ ends
    own_prices = flows.optimise(
        "RTSCH-LP",
        goals,
        flows.conservation,  # (15)
        flows.load <= cp.multiply(problem.capacity, airtime @ ends + problem.wired * problem.rhs_scale),  # (16)
        ends[-1] == problem.rhs_scale,  # (17)
        shares >= 0,  # (20)
    )
    prices = own_prices if prices is None else prices
    return Schedule.from_solution(
        problem, sets, shares.value / problem.rhs_scale, flows.routing(), prices, drop_idle_links=False
    )
