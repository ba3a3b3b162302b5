"""Compile the kernels of `colgen` before its clock runs, so that the first run on a machine is as good as the next."""

import numpy as np
from scipy import sparse

from tdmasim.model.scenario import Scenario
from tdmasim.planning.colgen.bounding.branch_and_bound import BranchAndBound
from tdmasim.planning.colgen.bounding.russian_doll_search import RussianDollSearch
from tdmasim.planning.colgen.covering import cover
from tdmasim.planning.colgen.interior_point import solve_interior_point
from tdmasim.planning.colgen.pricing import annealer_for
from tdmasim.planning.problem import smallest_problem
from tdmasim.planning.routing.first_order import FirstOrderSolver


def warm_up(scenario: Scenario, exact: bool, first_order: bool) -> None:
    """Run once, on two nodes, each kernel that these kinds of search and their proofs need for the scenario."""
    summed = scenario.network.interference == "sinr"
    problem, several_channels = smallest_problem("sinr" if summed else "protocol"), scenario.network.channels > 1
    annealer = annealer_for(problem)
    annealer.improve([()], np.ones(2), 1, 0.1, 0)
    if exact:
        solve_interior_point(sparse.csc_array(np.ones((2, 1))), np.ones(2), np.ones(1), (1, 1), 0.01, lambda: False)
    if exact and (several_channels or not summed):
        BranchAndBound(problem, np.ones(2), 1.0).advance(1)
    if first_order or summed or several_channels:
        RussianDollSearch(problem, np.ones(2), np.arange(2)).advance(0)
    if first_order:
        cover(annealer, np.ones(2))
        FirstOrderSolver().warm_up()
