"""Routes that spread the load, from prices that rise steeply on the busiest resources."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from tdmasim.planning.clock import Clock
from tdmasim.planning.deadline.bounds.resources import cells_by_link, urgency
from tdmasim.planning.deadline.instance import Instance
from tdmasim.planning.deadline.routes import Routes

_STEEPNESS = 6


class Balancer:
    def __init__(self, instance: Instance, rows: sparse.csr_array, routes: Routes) -> None:
        self._instance, self._rows, self._by_link, self.routes = instance, rows, rows.T, list(routes)
        self._urgency = urgency(instance)
        self._load = cells_by_link(instance, routes) @ self._urgency

    def balanced(self, toll: float, clock: Clock) -> Routes:
        """A cell costs 1, and up to `toll` more on the busiest resource."""
        for _ in range(2):
            before = list(self.routes)
            for flow in range(len(before)):
                if clock.should_stop():
                    break
                self.reroute(flow, toll)
            if self.routes == before:
                break
        return list(self.routes)

    def others(self, toll: float, clock: Clock) -> Routes:
        """For each flow, the route that it would take if all the others stayed."""
        found = list(self.routes)
        for flow, route in enumerate(self.routes):
            if route and not clock.should_stop():
                self.reroute(flow, toll)
                self._count(flow, -1)
                found[flow], self.routes[flow] = self.routes[flow], route
                self._count(flow, 1)
        return found

    def reroute(self, flow: int, toll: float, noise: np.ndarray | float = 1.0) -> None:
        instance, old = self._instance, self.routes[flow]
        peak = (self._rows @ self._load).max(initial=0) + self._urgency[flow]
        self._count(flow, -1)
        crowding = ((self._rows @ self._load + self._urgency[flow]) / peak) ** _STEEPNESS
        route = instance.router.cheapest((1 + toll * (self._by_link @ crowding)) * noise, [flow])[0]
        if old and route and old.batch in instance.batches(flow, route):
            route = replace(route, batch=old.batch)
        self.routes[flow] = route
        self._count(flow, 1)

    def _count(self, flow: int, sign: int) -> None:
        if route := self.routes[flow]:
            self._load[list(route.links)] += sign * self._urgency[flow] / route.batch * np.array(route.cells)
