"""The best routing over given airtime, and the best shares of time for given sets."""

from collections.abc import Callable, Sequence

import numpy as np

from tdmasim.planning.lp.path_lp import PathLp
from tdmasim.planning.problem import Cells, Goal, Links, Problem, Routing, Schedule


def best_routing(
    problem: Problem, airtime: np.ndarray, routes: Sequence[Links] | None = None
) -> tuple[Routing, np.ndarray]:
    """Also returns the links' prices. With `routes`, each flow has that one path only."""
    if not problem.exact and routes is None:
        from tdmasim.planning.large import solving

        found = solving.routed(problem, airtime)
        return problem.fitted(solving.with_total_raised(problem, found.routing, airtime), airtime), found.prices
    lp = PathLp(problem, airtime > 0, routes)
    lp.set_airtime(airtime)
    lp.solve([*problem.goals, Goal.AIRTIME])
    return problem.fitted(lp.routing, airtime), lp.first_prices


def best_shares(
    problem: Problem,
    sets: Sequence[Cells],
    start: Routing | None = None,
    routes: Sequence[Links] | None = None,
    should_stop: Callable[[], bool] | None = None,
) -> Schedule:
    """RTSCH-LP over paths. Those of `start` are tried first."""
    sets = list(dict.fromkeys(sets))
    lp = PathLp(problem, problem.offers(sets).sum(axis=1) > 0, routes)
    lp.should_stop = should_stop
    lp.add_routing(start or [])
    columns = lp.add_sets(sets, lp.add_time_row())
    lp.solve([*problem.goals, Goal.AIRTIME])  # As the frame will, so that both settle ties alike.
    schedule = Schedule.cleaned(problem, sets, lp.values[columns], lp.routing, lp.first_prices, lean=False)
    return without_idle_beams(problem, schedule, routes, should_stop)


def without_idle_beams(
    problem: Problem,
    schedule: Schedule,
    routes: Sequence[Links] | None = None,
    should_stop: Callable[[], bool] | None = None,
) -> Schedule:
    """Where rates depend on the set, a link that carries nothing leaves it, and the others speed up."""
    busy = problem.utilisation(schedule.routing) > 0
    lean = [problem.only(cells, busy) for cells in schedule.sets]
    if not problem.rules.rates_vary or lean == schedule.sets or not busy.any():
        return schedule
    return best_shares(problem, lean, schedule.routing, routes, should_stop)
