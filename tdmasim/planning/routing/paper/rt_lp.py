"""JRS step 1: RT-LP (Fig. 2), the routing that ignores interference."""

import numpy as np

from tdmasim.planning.problem import Goal, Problem, Routing
from tdmasim.planning.routing.paper.arc_flows import ArcFlows, has_many_arcs
from tdmasim.planning.routing.path_lp import PathLp


def solve_rt_lp(problem: Problem) -> Routing:
    """Return the optimum of RT-LP that takes least airtime. It has no cycles, and is unique but for ties."""
    goals = [problem.goals[0], Goal.AIRTIME]  # (7), or the smallest rate under max-min
    always_on = np.ones(problem.link_count)
    support: np.ndarray | Routing = problem.usable
    if has_many_arcs(problem, problem.usable):
        paths = PathLp(problem)
        paths.set_airtime(always_on)
        paths.solve(goals)
        support = paths.routing

    flows = ArcFlows(problem, support)
    flows.optimise(
        "RT-LP",
        goals,
        flows.conservation,  # (8)
        flows.load <= problem.capacity * problem.rhs_scale,  # (9)
    )
    return problem.fit_routing(flows.routing(), always_on)
