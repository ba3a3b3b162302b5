"""Find cheap routes that are reliable enough, and lower bounds on their cost, at given prices for each link's cells.

This is a resource-constrained shortest path problem, whose resource is the risk of `retries.py`. It is solved by
Lagrangian relaxation: Dijkstra's algorithm runs on price + multiplier × risk, for a geometric grid of multipliers.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from tdmasim.model import limits
from tdmasim.model.scenario import Scenario
from tdmasim.planning.deadline.retries import RetryModel, max_tries

_Nodes = tuple[int, ...]
_Links = tuple[int, ...]


@dataclass(frozen=True)
class PacketRoute:
    """A flow's path, with the cells that each of its packets gets on each hop."""

    links: tuple[int, ...]
    cells_per_hop: tuple[int, ...]  # These include the cells for retries and for fragments.
    batch_size: int = 1  # This many packets in a row wait for each other at the source, and then share their cells.

    @cached_property
    def cell_links(self) -> list[int]:
        """The link of each of a packet's cells, in the order of travel."""
        return [link for link, cells in zip(self.links, self.cells_per_hop, strict=True) for _ in range(cells)]

    @property
    def cells_per_packet(self) -> float:
        """The cells that the route takes for each packet, where the packets of a batch share theirs."""
        return len(self.cell_links) / self.batch_size

    def cost(self, prices: np.ndarray) -> float:
        """Return the total price of the route's cells, given the price of one cell of each link."""
        return float(prices[list(self.links)] @ self.cells_per_hop)


FlowRoutes = Sequence[PacketRoute | None]  # This has one entry for each flow, which is None if the flow has no route.


class Router:
    """A finder of routes for a scenario's flows. Every price is that of one cell of a link.

    Attributes
    ----------
    usable
        For each link, whether a packet can cross it reliably enough within the longest frame.
    min_link_cells
        For each link, the fewest cells that a packet needs on it.
    sources, destinations
        For each flow, the nodes at which it may begin and end.
    risk_budgets
        For each flow, the risk that its route may have.
    """

    def __init__(self, scenario: Scenario, cells_per_try: np.ndarray) -> None:
        self._network = network = scenario.network
        self.retries = RetryModel(network.delivery_ratio, scenario.plan.reliability, max_tries(scenario))
        self.lossy = self.retries.lossy
        self.usable = cells_per_try * self.retries.min_tries <= limits.FRAME_SLOTS
        self._cells_per_try = np.where(self.usable, cells_per_try, 1)
        self.min_link_cells = self._cells_per_try * self.retries.min_tries
        self.sources, self.destinations = (
            [tuple(network.index[name] for name in getattr(flow, end)) for flow in scenario.flows]
            for end in ("sources", "destinations")
        )
        # Flows that share an end share a shortest-path tree, so trees grow from the side with fewer distinct ends.
        self._backwards = len(set(self.destinations)) <= len(set(self.sources))
        self._graphs = {backwards: self._usable_graph(backwards) for backwards in (False, True)}
        self.risk_budgets = np.full(len(self.sources), self.retries.risk_budget)
        if self.retries.limit_binds:
            self.risk_budgets = self.retries.flow_budgets(self._flow_distances(self.retries.min_risk))
            self.usable &= self.retries.min_risk <= self.risk_budgets.max()
            self._graphs = {backwards: self._usable_graph(backwards) for backwards in (False, True)}
        self._link_between = {
            ends: k for k, ends in enumerate(zip(network.senders.tolist(), network.receivers.tolist(), strict=True))
        }

    def min_cells_to(self, nodes: _Nodes | np.ndarray) -> list[float]:
        """Return, for every node, a lower bound on the cells that take a packet from it to any of `nodes`."""
        return self._shortest_path_tree(self.min_link_cells, nodes, backwards=True)[0].tolist()

    def min_cells_from(self, nodes: _Nodes | np.ndarray) -> list[float]:
        """Return, for every node, a lower bound on the cells that bring a packet to it from any of `nodes`."""
        return self._shortest_path_tree(self.min_link_cells, nodes, backwards=False)[0].tolist()

    def cheapest_routes(self, prices: np.ndarray, flows: Iterable[int] | None = None) -> list[PacketRoute | None]:
        """Return the cheapest reliable route found for each of `flows`, or for every flow. Prices must be positive."""
        flows = list(range(len(self.sources)) if flows is None else flows)
        try_prices, retries = prices * self._cells_per_try, self.retries
        paths: dict[int, dict[_Links, None]] = defaultdict(dict)  # The inner dicts serve as ordered sets.
        for root, members in self._group_by_root(flows).items():
            trees = [tree[1:] for tree in self._lagrangian_trees(try_prices, retries.min_tries, root, members, 3)]
            if retries.limit_binds:  # Every cheap path may then be too unreliable, but this tree's paths never are.
                trees.append(self._shortest_path_tree(retries.reliability_weights(try_prices), root, self._backwards))
            for distance, parents in trees:
                for flow, end in zip(members, self._nearest_ends(members, distance), strict=True):
                    if distance[end] < math.inf:
                        paths[flow][self._trace_path(parents, end)] = None
        candidates = (
            [self._add_retries(flow, links, try_prices) for links in paths[flow] if self._can_be_reliable(flow, links)]
            for flow in flows
        )
        return [min(routes, key=lambda route: route.cost(prices), default=None) for routes in candidates]

    def cost_lower_bounds(self, prices: np.ndarray, fine_grid: bool = False) -> np.ndarray:
        """Return, for each flow, the Lagrangian lower bound on the cost of any reliable route.

        With `fine_grid`, more multipliers are tried, which takes longer and may give a higher bound.
        """
        try_prices, bounds = prices * self._cells_per_try, np.zeros(len(self.sources))
        grid_ratio = 1.2 if fine_grid else 2
        for min_tries, flows in self._flows_by_min_tries:
            for root, members in self._group_by_root(flows).items():
                for multiplier, distance, _ in self._lagrangian_trees(try_prices, min_tries, root, members, grid_ratio):
                    dual = distance[self._nearest_ends(members, distance)] - multiplier * self.risk_budgets[members]
                    bounds[members] = np.maximum(bounds[members], dual)
        # If every price is a multiple of the smallest, so is every route's cost, and the bounds can be rounded up.
        unit = prices[prices > 0].min(initial=1)
        if np.array_equal(prices, np.round(prices / unit) * unit):
            return np.ceil(bounds / unit - 1e-6) * unit
        return bounds

    @cached_property
    def _flows_by_min_tries(self) -> list[tuple[np.ndarray, list[int]]]:
        """Groups of flows, each with the fewest tries that its routes need on each link.

        A flow whose every path has several lossy hops cannot spend its whole risk budget on one of them.
        """
        retries = self.retries
        if np.array_equal(retries.min_tries, retries.min_tries_if_several_lossy):
            return [(retries.min_tries, list(range(len(self.sources))))]
        several_lossy = self._flow_distances(self.lossy.astype(float)) > 1
        return [
            (retries.min_tries, np.flatnonzero(~several_lossy).tolist()),
            (retries.min_tries_if_several_lossy, np.flatnonzero(several_lossy).tolist()),
        ]

    def _flow_distances(self, weights: np.ndarray) -> np.ndarray:
        """Return the length of each flow's shortest path under those link weights."""
        lengths = np.zeros(len(self.sources))
        for root, members in self._group_by_root(range(len(lengths))).items():
            distance, _ = self._shortest_path_tree(weights, root, self._backwards)
            lengths[members] = distance[self._nearest_ends(members, distance)]
        return lengths

    def _lagrangian_trees(
        self, try_prices: np.ndarray, min_tries: np.ndarray, root: _Nodes, flows: list[int], grid_ratio: float
    ) -> Iterator[tuple[float, np.ndarray, np.ndarray]]:
        """Yield each multiplier on risk with the distances and parents of its shortest-path tree.

        The first multiplier is 0. The others lie about `grid_ratio` apart, over the range in which the whole risk
        budget is worth about as much as the routes of `flows` cost.
        """
        distance, parents = self._shortest_path_tree(try_prices * min_tries, root, self._backwards)
        yield 0.0, distance, parents
        costs = distance[self._nearest_ends(flows, distance)] if self.lossy.any() else np.zeros(0)
        if len(costs := costs[(costs > 0) & (costs < math.inf)]):
            low, high = max(costs.min(), costs.max() / 1000) / 30, costs.max()
            if self.retries.limit_binds:  # A detour may have to make up for tries that are not allowed.
                high *= 30
            points = 1 + int(math.log(high / low, grid_ratio))
            for multiplier in np.geomspace(low, high, points) / self.retries.risk_budget:
                weights = self.retries.lagrangian_weights(try_prices, multiplier, min_tries)
                yield multiplier, *self._shortest_path_tree(weights, root, self._backwards)

    def _group_by_root(self, flows: Iterable[int]) -> dict[_Nodes, list[int]]:
        """Group flows by the end from which their shortest-path tree grows."""
        groups = defaultdict(list)
        for flow in flows:
            groups[(self.destinations if self._backwards else self.sources)[flow]].append(flow)
        return groups

    def _nearest_ends(self, flows: list[int], distance: np.ndarray) -> list[int]:
        """Return, for each flow, the node of its other end that is nearest to the tree's root."""
        ends = self.sources if self._backwards else self.destinations
        return [ends[flow][0] if len(ends[flow]) == 1 else min(ends[flow], key=distance.item) for flow in flows]

    def _usable_graph(self, backwards: bool) -> tuple[sparse.csr_array, np.ndarray]:
        """Return the adjacency matrix of the usable links, and the link of each entry, for setting weights in place."""
        links, network = np.flatnonzero(self.usable), self._network
        ends = network.senders[links].astype(np.int32), network.receivers[links].astype(np.int32)
        graph = sparse.csr_array((links + 1.0, ends[::-1] if backwards else ends), shape=(len(network.ids),) * 2)
        return graph, graph.data.astype(int) - 1

    def _shortest_path_tree(
        self, weights: np.ndarray, roots: _Nodes | np.ndarray, backwards: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return each node's distance from the nearest root, or to it if `backwards`, and its parent in the tree."""
        graph, links = self._graphs[backwards]
        graph.data[:] = weights[links]
        return csgraph.dijkstra(graph, indices=roots, min_only=True, return_predecessors=True)[:2]

    def _trace_path(self, parents: np.ndarray, end: int) -> _Links:
        """Return the links between `end` and the tree's root, in the order in which a packet crosses them."""
        nodes = [end]
        while (parent := parents.item(nodes[-1])) >= 0:
            nodes.append(parent)
        return tuple(self._link_between[hop] for hop in pairwise(nodes if self._backwards else nodes[::-1]))

    def _can_be_reliable(self, flow: int, links: _Links) -> bool:
        """Return whether the path keeps within the flow's risk budget when every hop has all its allowed tries."""
        return not self.retries.limit_binds or self.retries.min_risk[list(links)].sum() <= self.risk_budgets[flow]

    def _add_retries(self, flow: int, links: _Links, try_prices: np.ndarray) -> PacketRoute:
        """Turn a path into a route, by giving each hop the cells for the tries that it needs."""
        hops, budget = list(links), self.risk_budgets.item(flow)
        tries = self.retries.allocate_tries(links, try_prices[hops].tolist(), budget) if self.lossy[hops].any() else 1
        return PacketRoute(links, tuple((self._cells_per_try[hops] * tries).astype(int).tolist()))
