"""Choose between the exact and the first-order solver, by how long exact LPs would take."""

from tdmasim.planning.problem import Problem
from tdmasim.planning.routing.exact import ExactSolver
from tdmasim.planning.routing.solver import RoutingSolver


def solver_for(problem: Problem) -> RoutingSolver:
    """Return the solver for every LP of one plan."""
    if not is_large(problem):
        return ExactSolver()
    from tdmasim.planning.routing.first_order import FirstOrderSolver  # This imports numba, which takes a second.

    return FirstOrderSolver()


def is_large(problem: Problem) -> bool:
    """Return whether exact LPs would take too long. The seconds are a rough fit to JRS on random networks."""
    settings, links, nodes = problem.scenario.plan, problem.link_count, len(problem.network.ids)
    arcs = links * problem.graph.root_count
    # Under proportional-fair an LP is solved many times over, and spreads the flows over many more paths.
    for_arcs, for_flows = (12, 3) if problem.is_proportional else (1, 1)
    seconds = for_arcs * (arcs / 25_000) ** 1.5 + for_flows * links * len(problem.sources) / 300_000
    summed = problem.network.interference == "sinr"  # RTSCH-LP is then dense.
    seconds *= max(1, links / 500) ** 2 if summed else 1
    # Past the sizes that branch and bound takes, the first-order search also finds better plans sooner.
    crowded = nodes > 130 and arcs > 20_000
    if settings.method == "colgen" and (crowded or seconds > max(2, settings.time_limit_s / 3)):
        return True
    return (problem.is_proportional or nodes > (100 if summed else 300)) and seconds > 8
