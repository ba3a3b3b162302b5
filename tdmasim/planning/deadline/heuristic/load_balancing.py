"""Spread the load by rerouting one flow at a time, at prices that rise steeply on the busiest resources."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from tdmasim.planning.clock import Clock
from tdmasim.planning.deadline.bounds.resources import link_route_matrix, task_densities
from tdmasim.planning.deadline.instance import Instance
from tdmasim.planning.deadline.routes import FlowRoutes

_CONGESTION_EXPONENT = 6


class LoadBalancer:
    """A set of routes that can be changed flow by flow, with the load that they put on each link.

    `resources` holds the rows of `bounds/resources.py`. A cell costs 1, and each resource that it uses adds up to
    `congestion_weight`, in proportion to a power of the resource's load relative to the busiest one.
    """

    def __init__(self, instance: Instance, resources: sparse.csr_array, routes: FlowRoutes) -> None:
        self._instance, self.routes = instance, list(routes)
        self._resources, self._resources_by_link = resources, resources.T
        self._densities = task_densities(instance)
        self._load = link_route_matrix(instance, routes) @ self._densities

    def balance(self, congestion_weight: float, clock: Clock) -> FlowRoutes:
        """Reroute every flow in turn, in up to two sweeps, and return the routes."""
        for _ in range(2):
            before = list(self.routes)
            for flow in range(len(before)):
                if clock.should_stop():
                    break
                self.reroute(flow, congestion_weight)
            if self.routes == before:
                break
        return list(self.routes)

    def best_responses(self, congestion_weight: float, clock: Clock) -> FlowRoutes:
        """Return the route that each flow would take if all the others kept theirs. No route is changed."""
        responses = list(self.routes)
        for flow, route in enumerate(self.routes):
            if route and not clock.should_stop():
                self.reroute(flow, congestion_weight)
                self._add_load(flow, -1)
                responses[flow], self.routes[flow] = self.routes[flow], route
                self._add_load(flow, 1)
        return responses

    def reroute(self, flow: int, congestion_weight: float, noise: np.ndarray | float = 1.0) -> None:
        """Move a flow to its cheapest route under the others' load. `noise` multiplies each link's price."""
        instance, old, density = self._instance, self.routes[flow], self._densities[flow]
        peak_load = (self._resources @ self._load).max(initial=0) + density
        self._add_load(flow, -1)
        congestion = ((self._resources @ self._load + density) / peak_load) ** _CONGESTION_EXPONENT
        prices = (1 + congestion_weight * (self._resources_by_link @ congestion)) * noise
        route = instance.router.cheapest_routes(prices, [flow])[0]
        if old and route and old.batch_size in instance.batch_sizes(flow, route):
            route = replace(route, batch_size=old.batch_size)
        self.routes[flow] = route
        self._add_load(flow, 1)

    def _add_load(self, flow: int, sign: int) -> None:
        """Add the flow's load to the links of its route, or take it off if `sign` is −1."""
        if route := self.routes[flow]:
            batches_per_slot = sign * self._densities[flow] / route.batch_size
            self._load[list(route.links)] += batches_per_slot * np.array(route.cells_per_hop)
