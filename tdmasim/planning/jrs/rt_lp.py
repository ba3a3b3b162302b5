"""JRS step 1: RT-LP (Fig. 2), the routing that ignores interference."""

import numpy as np

from tdmasim.planning.jrs.arc_flows import ArcFlows, is_large
from tdmasim.planning.lp.path_lp import PathLp
from tdmasim.planning.problem import Goal, Problem, Routing


def solve_rt_lp(problem: Problem) -> Routing:
    """Of RT-LP's many optima, the one of least airtime. It has no cycles, and is unique but for ties."""
    goals = [problem.goals[0], Goal.AIRTIME]  # (7), or the smallest rate under max-min
    always_on = np.ones(problem.link_count)
    support: np.ndarray | Routing = problem.usable
    if is_large(problem, problem.usable):
        paths = PathLp(problem)
        paths.set_airtime(always_on)
        paths.solve(goals)
        support = paths.routing

    flows = ArcFlows(problem, support)
    flows.optimise(
        "RT-LP",
        goals,
        flows.conservation,  # (8)
        flows.load <= problem.capacity * problem.zoom,  # (9)
    )
    return problem.fitted(flows.routing(), always_on)
