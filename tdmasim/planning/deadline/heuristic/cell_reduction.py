"""Changes to one flow at a time, with all other cells left in place."""

import math
from dataclasses import replace

from tdmasim.planning.clock import Clock
from tdmasim.planning.deadline.heuristic.list_scheduling import inserted
from tdmasim.planning.deadline.instance import Instance
from tdmasim.planning.deadline.routes import Route, Routes
from tdmasim.planning.deadline.schedule import Solution


class Saver:
    def __init__(self, instance: Instance, clock: Clock) -> None:
        self._instance, self._clock = instance, clock

    def saved(self, solution: Solution, others: Routes | None = None) -> Solution:
        """Move flows to routes of fewer cells, among them `others`, and then fit in those that are left out."""
        instance, routes, times = self._instance, list(solution.routes), list(solution.times)
        options = {flow: self.cheaper(flow, solution, others[flow] if others else None) for flow in range(len(routes))}
        if not any(options.values()):
            return solution
        table = solution.timetable()
        for flow in sorted(filter(options.get, options), key=lambda f: (routes[f] is None, _cells(options[f][0]))):
            if self._clock.should_stop():
                break
            old = routes[flow]
            freed = table.free(old, times[flow]) if old else {}
            for route in options[flow]:
                if placed := inserted(table, instance, flow, route, solution.lateness if old else math.inf):
                    routes[flow], times[flow] = route, placed
                    break
            else:
                for (link, slot), channel in freed.items():
                    table.put(link, slot, channel, old.batch if old else 1)
        return Solution.of(instance, routes, times, table)

    def cheaper(self, flow: int, solution: Solution, other: Route | None = None) -> list[Route]:
        """Ways for the flow with fewer cells than it has, that could be in time. The cheapest comes first."""
        instance, task, route = self._instance, self._instance.tasks[flow], solution.routes[flow]
        allowance = task.allowance(solution.lateness if route else math.inf)
        known = [way for way in (instance.shortest[flow], route, other) if way]
        ways = {replace(way, batch=size) for way in known for size in instance.batches(flow, way)}
        used = solution.cells_of(flow) / instance.packets[flow] if route else math.inf
        return sorted(
            (
                way
                for way in ways
                if _cells(way) < used - 1e-9 and (way.batch - 1) * task.period + len(way.steps) <= allowance
            ),
            key=lambda way: (_cells(way), way.links, way.cells),
        )


def _cells(route: Route) -> float:
    return len(route.steps) / route.batch
