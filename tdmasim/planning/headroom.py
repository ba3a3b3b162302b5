"""How many times over all the demands fit."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tdmasim.model.plan import SearchPoint
from tdmasim.planning.bottlenecks import find_bottlenecks
from tdmasim.planning.lp.bounds import node_bound
from tdmasim.planning.lp.shares import best_routing, best_shares
from tdmasim.planning.problem import Cells, Links, Problem, Schedule, rates

FOR_HEADROOM = 0.3  # Its part of a search's time, when the demands do not fit and the objective is something else.
_MET = 1 - 1e-7


@dataclass(frozen=True)
class Headroom:
    """A schedule for `problem.growth`, a proven bound in that problem's units, and the node bound's prices."""

    schedule: Schedule
    bound: float
    prices: np.ndarray

    def fields(self, problem: Problem) -> dict[str, Any]:
        """Those of a plan."""
        growth = problem.growth
        factor = growth.objective(self.schedule.routing) * growth.objective_unit
        return {
            "headroom": factor,
            "headroom_bound": max(self.bound * growth.objective_unit, factor),
            "headroom_limits": find_bottlenecks(growth, self.schedule),
        }


def headroom_over(problem: Problem, sets: Sequence[Cells], routes: Sequence[Links] | None = None) -> Headroom:
    """With the sets' shares chosen anew."""
    return Headroom(best_shares(problem.growth, sets, routes=routes), *node_bound(problem.growth))


def headroom_in_airtime(problem: Problem, airtime: np.ndarray, routes: Sequence[Links] | None = None) -> dict[str, Any]:
    """A plan's fields, for slots that stay as they are. `airtime` is each link's supply over its capacity.

    Slots that break a rule may exceed the bound, which is on valid schedules.
    """
    if not problem.has_demands:
        return {}
    growth = problem.growth
    routing, prices = best_routing(growth, airtime, routes)
    factor, bound = (value * growth.objective_unit for value in (growth.objective(routing), node_bound(growth)[0]))
    return {
        "headroom": factor,
        "headroom_bound": factor if np.isclose(factor, bound, rtol=1e-7) else bound,
        "headroom_limits": find_bottlenecks(growth, Schedule([], np.zeros(0), routing, prices)),
    }


def meets_demands(problem: Problem, schedule: Schedule) -> bool:
    return bool((rates(schedule.routing) >= problem.demands * _MET).all())


def with_even_spare(
    problem: Problem,
    grown: Schedule,
    routes: Sequence[Links] | None = None,
    should_stop: Callable[[], bool] | None = None,
) -> Schedule:
    """From a schedule in which the demands fit, one that routes them on the least airtime and spreads the rest.

    Left to itself an LP gives most links exactly what they need, which leaves no room for a retry or a burst.
    """
    if not problem.exact and routes is None:
        return replace(grown.fitted_to(problem), prices=0 * grown.prices)
    direct = best_shares(problem, grown.sets, grown.routing, routes, should_stop)
    busy = problem.utilisation(direct.routing) > 0
    sets = [problem.only(cells, busy) for cells in grown.sets]
    even = best_shares(problem.growth, sets, direct.routing, routes, should_stop)
    return replace(even.fitted_to(problem), prices=direct.prices)


def capped_history(history: tuple[SearchPoint, ...], problem: Problem) -> tuple[SearchPoint, ...]:
    """A search for the headroom, as one for the share of the demands that is met."""
    most = {
        "throughput_bps": float(problem.demands.sum()) * problem.unit_bps,
        "objective_value": 1.0,
        "upper_bound": 1.0,
    }
    return tuple(
        point.model_copy(update={key: min(getattr(point, key), most[key]) for key in most}) for point in history
    )
