"""The headroom: how many times over all the demands fit."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tdmasim.planning.bottlenecks import find_bottlenecks
from tdmasim.planning.channels.assignment import on_channels_of
from tdmasim.planning.problem import Problem, Schedule, rates
from tdmasim.planning.routing.solver import RoutingSolver

_MET = 1 - 1e-7  # A flow that gets this share of its demand has it all, but for a solver's rounding.


@dataclass(frozen=True)
class Headroom:
    """A schedule for `problem.max_concurrent_flow`, and a proven bound in that problem's units."""

    schedule: Schedule
    bound: float

    def fields(self, problem: Problem) -> dict[str, Any]:
        """Return the plan's headroom fields."""
        concurrent = problem.max_concurrent_flow
        factor = concurrent.objective(self.schedule.routing) * concurrent.objective_unit
        return {
            "headroom": factor,
            "headroom_bound": max(self.bound * concurrent.objective_unit, factor),
            "headroom_limits": find_bottlenecks(on_channels_of(concurrent, self.schedule.sets), self.schedule),
        }


def headroom_in_airtime(
    problem: Problem, airtime: np.ndarray, solver: RoutingSolver, router: RoutingSolver | None = None
) -> dict[str, Any]:
    """Return the headroom fields of a plan whose slots stay as they are, and give each link this `airtime`.

    `solver` gives the bound and, unless there is a `router`, the routing. Slots that break a rule may exceed the
    bound, which covers valid schedules only.
    """
    if not problem.has_demands:
        return {}
    concurrent = problem.max_concurrent_flow
    routing, prices = (router or solver).best_routing(concurrent, airtime)
    factor = concurrent.objective(routing) * concurrent.objective_unit
    bound = solver.node_bound(concurrent).value * concurrent.objective_unit
    return {
        "headroom": factor,
        "headroom_bound": factor if np.isclose(factor, bound, rtol=1e-7) else bound,
        "headroom_limits": find_bottlenecks(concurrent, Schedule([], np.zeros(0), routing, prices)),
    }


def meets_demands(problem: Problem, schedule: Schedule) -> bool:
    """Return whether the schedule gives every flow its demand, up to a solver's rounding."""
    return bool((rates(schedule.routing) >= problem.demands * _MET).all())
