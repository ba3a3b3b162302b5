"""Routes with their retries, as cheap as can be found at given prices, and what no route can undercut."""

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
from tdmasim.planning.deadline.retries import Retries, most_tries

Nodes = tuple[int, ...]


@dataclass(frozen=True)
class Route:
    links: tuple[int, ...]
    cells: tuple[int, ...]  # For one packet on each link, retries included.
    batch: int = 1  # So many packets in a row wait for each other, and share their cells.

    @cached_property
    def steps(self) -> list[int]:
        """The link of each cell, in order."""
        return [link for link, cells in zip(self.links, self.cells, strict=True) for _ in range(cells)]

    def cost(self, prices: np.ndarray) -> float:
        return float(prices[list(self.links)] @ self.cells)


Routes = Sequence[Route | None]  # For each flow.


class Router:
    """Prices are for one cell of each link."""

    def __init__(self, scenario: Scenario, pieces: np.ndarray) -> None:
        self._network = network = scenario.network
        self.retries = Retries(network.delivery_ratio, scenario.plan.reliability, most_tries(scenario))
        self.lossy = self.retries.lossy
        self.usable = pieces * self.retries.alone <= limits.FRAME_SLOTS
        self._pieces = np.where(self.usable, pieces, 1)
        self.fewest = self._pieces * self.retries.alone  # The cells that a packet needs on each link, at least.
        self.sources, self.destinations = (
            [tuple(network.index[name] for name in getattr(flow, end)) for flow in scenario.flows]
            for end in ("sources", "destinations")
        )
        # Flows that share an end share a search from it.
        self._backwards = len(set(self.destinations)) <= len(set(self.sources))
        self._graphs = {backwards: self._graph(backwards) for backwards in (False, True)}
        self.budgets = np.full(len(self.sources), self.retries.budget)  # The risk that each flow's route may have.
        if self.retries.limited:
            self.budgets = self.retries.budgets(self._shortest_distances(self.retries.least_risk))
            self.usable &= self.retries.least_risk <= self.budgets.max()
            self._graphs = {backwards: self._graph(backwards) for backwards in (False, True)}
        self._link_at = {
            ends: k for k, ends in enumerate(zip(network.senders.tolist(), network.receivers.tolist(), strict=True))
        }

    def distances(self, weights: np.ndarray, nodes: Nodes | np.ndarray, backwards: bool) -> np.ndarray:
        """From the nearest of `nodes`, or backwards to it."""
        return self._tree(weights, nodes, backwards)[0]

    def cheapest(self, prices: np.ndarray, flows: Iterable[int] | None = None) -> list[Route | None]:
        """Prices must be above zero."""
        flows = list(range(len(self.sources)) if flows is None else flows)
        per_try = prices * self._pieces
        paths: dict[int, dict[Nodes, None]] = defaultdict(dict)
        for root, members in self._groups(flows).items():
            trees = [tree[1:] for tree in self._trees(per_try, self.retries.alone, root, members, 3)]
            if self.retries.limited:  # Every cheap path may then be too unreliable, but this tree's paths never are.
                trees.append(self._tree(self.retries.safest_weights(per_try), root, self._backwards))
            for distance, parents in trees:
                for flow, end in zip(members, self._nearest_ends(members, distance), strict=True):
                    if distance[end] < math.inf:
                        paths[flow][self._path(parents, end)] = None
        options = (
            [self._with_retries(flow, links, per_try) for links in paths[flow] if self._can_be_reliable(flow, links)]
            for flow in flows
        )
        return [min(routes, key=lambda route: route.cost(prices), default=None) for routes in options]

    def least(self, prices: np.ndarray, finely: bool = False) -> np.ndarray:
        """For each flow, a cost that no reliable route goes below: Lagrange's bound, with a penalty on risk."""
        per_try, found = prices * self._pieces, np.zeros(len(self.sources))
        for fewest, flows in self._by_fewest_tries:
            for root, members in self._groups(flows).items():
                for penalty, distance, _ in self._trees(per_try, fewest, root, members, 1.2 if finely else 2):
                    reached = distance[self._nearest_ends(members, distance)] - penalty * self.budgets[members]
                    found[members] = np.maximum(found[members], reached)
        unit = prices[prices > 0].min(initial=1)
        return np.ceil(found / unit - 1e-6) * unit if np.array_equal(prices, np.round(prices / unit) * unit) else found

    @cached_property
    def _by_fewest_tries(self) -> list[tuple[np.ndarray, list[int]]]:
        everyone, retries = list(range(len(self.sources))), self.retries
        if np.array_equal(retries.alone, retries.in_company):
            return [(retries.alone, everyone)]
        several = self._shortest_distances(self.lossy.astype(float)) > 1  # Every route has more than one lossy hop.
        return [
            (retries.alone, np.flatnonzero(~several).tolist()),
            (retries.in_company, np.flatnonzero(several).tolist()),
        ]

    def _shortest_distances(self, weights: np.ndarray) -> np.ndarray:
        """Return the length of each flow's shortest path under those link weights."""
        found = np.zeros(len(self.sources))
        for root, members in self._groups(range(len(found))).items():
            distance = self.distances(weights, root, self._backwards)
            found[members] = distance[self._nearest_ends(members, distance)]
        return found

    def _trees(
        self, per_try: np.ndarray, fewest: np.ndarray, root: Nodes, members: list[int], ratio: float
    ) -> Iterator[tuple[float, np.ndarray, np.ndarray]]:
        """Shortest paths with no penalty on risk, then with penalties `ratio` apart over the range that can matter."""
        distance, parents = self._tree(per_try * fewest, root, self._backwards)
        yield 0.0, distance, parents
        costs = distance[self._nearest_ends(members, distance)] if self.lossy.any() else np.zeros(0)
        if len(costs := costs[(costs > 0) & (costs < math.inf)]):
            low, high = max(costs.min(), costs.max() / 1000) / 30, costs.max()
            high *= 30 if self.retries.limited else 1  # A detour may have to make up for tries that are not allowed.
            for penalty in np.geomspace(low, high, 1 + int(math.log(high / low, ratio))) / self.retries.budget:
                yield penalty, *self._tree(self.retries.penalised(per_try, penalty, fewest), root, self._backwards)

    def _groups(self, flows: Iterable[int]) -> dict[Nodes, list[int]]:
        groups = defaultdict(list)
        for flow in flows:
            groups[(self.destinations if self._backwards else self.sources)[flow]].append(flow)
        return groups

    def _nearest_ends(self, flows: list[int], distance: np.ndarray) -> list[int]:
        ends = self.sources if self._backwards else self.destinations
        return [ends[flow][0] if len(ends[flow]) == 1 else min(ends[flow], key=distance.item) for flow in flows]

    def _graph(self, backwards: bool) -> tuple[sparse.csr_array, np.ndarray]:
        """With the link of each entry, so that new weights need no new matrix."""
        links, network = np.flatnonzero(self.usable), self._network
        ends = network.senders[links].astype(np.int32), network.receivers[links].astype(np.int32)
        graph = sparse.csr_array((links + 1.0, ends[::-1] if backwards else ends), shape=(len(network.ids),) * 2)
        return graph, graph.data.astype(int) - 1

    def _tree(self, weights: np.ndarray, nodes: Nodes | np.ndarray, backwards: bool) -> tuple[np.ndarray, np.ndarray]:
        graph, links = self._graphs[backwards]
        graph.data[:] = weights[links]
        return csgraph.dijkstra(graph, indices=nodes, min_only=True, return_predecessors=True)[:2]

    def _path(self, parents: np.ndarray, end: int) -> Nodes:
        nodes = [end]
        while (parent := parents.item(nodes[-1])) >= 0:
            nodes.append(parent)
        return tuple(self._link_at[hop] for hop in pairwise(nodes if self._backwards else nodes[::-1]))

    def _can_be_reliable(self, flow: int, links: Nodes) -> bool:
        return not self.retries.limited or self.retries.least_risk[list(links)].sum() <= self.budgets[flow]

    def _with_retries(self, flow: int, links: Nodes, per_try: np.ndarray) -> Route:
        hops, budget = list(links), self.budgets.item(flow)
        tries = self.retries.along(links, per_try[hops].tolist(), budget) if self.lossy[hops].any() else 1
        return Route(links, tuple((self._pieces[hops] * tries).astype(int).tolist()))
