"""Choose routes with one next hop for each node and destination, so that the links need few cells in all.

Flows that share a link share its cells for retries, so a link's cost grows more slowly than its load. The routes start
as shortest paths. A local search then gives one node at a time another next hop, with all the flows that pass it.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from tdmasim.planning.clock import Clock
from tdmasim.planning.deadline.tsch.problem import Path, TschProblem

# A link is poor if it takes more than this many tries for each acknowledgement. RPL sets the same limit (RFC 6719).
POOR_ETX = 4.0
_POOR_LINK_CELLS = 1000.0
_HOPS_SHARING_THE_RISK = 5
_MOST_SWEEPS = 8


@dataclass(frozen=True)
class Preferences:
    """What the routes should avoid, beside cells. The first three are priced in cells for each flow and hop.

    Attributes
    ----------
    hop, loss, poor_link
        The price of any hop, of one that loses all that the flow may lose, and of one on a poor link.
    crowding
        The weight of the cells at the busiest nodes, beside that of all cells.
    """

    hop: float = 0.15
    loss: float = 5.0
    poor_link: float = _POOR_LINK_CELLS
    crowding: float = 0.0


class NextHops:
    """The shortest paths towards each destination that a flow may have, at given costs of the links."""

    def __init__(self, problem: TschProblem, costs: np.ndarray) -> None:
        """Find the paths. A link whose cost is infinite is not used."""
        network, links = problem.network, np.flatnonzero(np.isfinite(costs))
        self._problem, size = problem, len(network.ids)
        backwards = sparse.csr_array((costs[links], (network.receivers[links], network.senders[links])), (size, size))
        keys = network.senders * size + network.receivers
        self._distance: dict[int, np.ndarray] = {}
        self.links: dict[int, np.ndarray] = {}  # For each destination, it has each node's next link, or −1.
        for end in sorted({node for nodes in problem.destinations for node in nodes}):
            self._distance[end], towards = csgraph.dijkstra(backwards, indices=end, return_predecessors=True)
            self.links[end] = np.where(towards < 0, -1, np.searchsorted(keys, np.arange(size) * size + towards))

    def shortest_path(self, flow: int) -> Path:
        """Return the flow's path between the nearest of its sources and destinations, or no links if it has none."""
        problem, path = self._problem, []
        pairs = (
            (self._distance[end][start], start, end)
            for start in problem.sources[flow]
            for end in problem.destinations[flow]
        )
        distance, node, end = min(pairs)
        while node != end and distance < math.inf:
            path.append(self.links[end].item(node))
            node = problem.receivers[path[-1]]
        return tuple(path)


@dataclass(frozen=True)
class _Load:
    """Some flows together: their number, their packets in a slot, their tightest deadline and Σ 1/deadline."""

    flows: int
    rate: float
    deadline: float
    urgency: float


class Router:
    """The local search over routes. Its costs are estimates of the cells in a slot that each link needs."""

    def __init__(self, problem: TschProblem, deadlines: np.ndarray, preferences: Preferences) -> None:
        self._problem, self._deadlines, self._rates = problem, deadlines.tolist(), (1 / problem.periods).tolist()
        log_loss = np.log(np.clip(1 - problem.forward, 1e-9, 1 - 1e-9))
        # Dead channels come round in turn, so they cost their share of the tries and no more.
        log_loss = np.log(np.exp(log_loss).mean(axis=1))
        tries = np.maximum(math.log(problem.allowed_risk / _HOPS_SHARING_THE_RISK) / log_loss, 1)
        lost = -np.log1p(-np.exp(log_loss * problem.tsch.max_tries))
        penalties = preferences.hop + preferences.loss * lost / problem.allowed_risk
        penalties += preferences.poor_link * (problem.acknowledged * POOR_ETX < 1)
        tries = np.minimum(tries, problem.tsch.max_tries)
        self._tries, self._work, self._penalties = tries.tolist(), problem.mean_work.tolist(), penalties.tolist()
        self._next_hops = NextHops(problem, np.where(problem.usable, tries / 2 + problem.mean_work + penalties, np.inf))
        self._leaving: dict[int, list[int]] = defaultdict(list)
        for link in np.flatnonzero(problem.usable).tolist():
            self._leaving[problem.senders[link]].append(link)

        self.paths: list[Path] = [()] * len(deadlines)
        self._link_of: dict[tuple[int, int], int] = {}  # These two are by node and destination.
        self._passing: dict[tuple[int, int], set[int]] = defaultdict(set)
        self._link_deadlines: dict[int, Counter[float]] = defaultdict(Counter)
        self._link_rates, self._link_cells = [0.0] * len(self._work), [0.0] * len(self._work)
        self._node_cells = [0.0] * len(problem.network.ids)
        for flow in range(len(deadlines)):
            self._add(flow, self._next_hops.shortest_path(flow))
        # A node's cells cost `crowding` times their number to the fourth, scaled so that the busiest node's cost is
        # that share of all the links' cells.
        self._crowding = preferences.crowding * sum(self._link_cells) / (max(self._node_cells) or 1) ** 4

    def improve(self, clock: Clock) -> list[Path]:
        """Move flows until no move lowers the cost, or the clock stops, and return their paths."""
        for _ in range(_MOST_SWEEPS):
            before = list(self.paths)
            for key in sorted(self._link_of):
                if self._passing[key] and not clock.should_stop():
                    self._choose_next_hop(key[0], sorted(self._passing[key]))
            for flow, sources in enumerate(self._problem.sources):
                if len(sources) > 1 and self.paths[flow] and not clock.should_stop():
                    self._choose_source(flow)
            if self.paths == before:
                break
        return self.paths

    def _choose_next_hop(self, node: int, flows: list[int]) -> None:
        """Give the flows that pass a node towards one destination their cheapest way on, to any that all allow."""
        problem = self._problem
        cuts = [problem.nodes_of(self.paths[flow]).index(node) for flow in flows]
        heads = [self.paths[flow][:cut] for flow, cut in zip(flows, cuts, strict=True)]
        tails = [self.paths[flows[0]][cuts[0] :]]
        for flow in flows:
            self._remove(flow)
        earlier_links = {link for head in heads for link in head}
        visited = {node, *(problem.senders[link] for link in earlier_links)}
        for end in sorted(set.intersection(*(set(problem.destinations[flow]) for flow in flows))):
            if any(self._link_of.get((problem.senders[link], end), link) != link for link in earlier_links):
                continue
            first_links = [self._link_of[node, end]] if (node, end) in self._link_of else self._leaving[node]
            for link in first_links:
                if (rest := self._follow(problem.receivers[link], end, visited)) is not None:
                    tails.append((link, *rest))
        best = self._cheapest(tails, flows)
        for flow, head in zip(flows, heads, strict=True):
            self._add(flow, head + best)

    def _choose_source(self, flow: int) -> None:
        """Start a flow at the cheapest of its sources."""
        options = [self.paths[flow]]
        self._remove(flow)
        for source in self._problem.sources[flow]:
            options += filter(None, (self._follow(source, end, set()) for end in self._problem.destinations[flow]))
        self._add(flow, self._cheapest(options, [flow]))

    def _follow(self, node: int, end: int, visited: set[int]) -> Path | None:
        """Return the links from a node to a destination, by the next hops in use or else the shortest path's.

        The result is None if they lead nowhere, to a node in `visited`, or round a loop.
        """
        links, seen = list[int](), set[int]()
        while node not in visited and node not in seen:
            if node == end:
                return tuple(links)
            seen.add(node)
            if (link := self._link_of.get((node, end), self._next_hops.links[end].item(node))) < 0:
                break
            links.append(link)
            node = self._problem.receivers[link]
        return None

    def _cheapest(self, options: Sequence[Path], flows: list[int]) -> Path:
        """Return the links that cost the flows least. The first option wins unless another is clearly cheaper."""
        deadlines = [self._deadlines[flow] for flow in flows]
        rate, urgency = sum(self._rates[flow] for flow in flows), sum(1 / deadline for deadline in deadlines)
        load = _Load(len(flows), rate, min(deadlines), urgency)
        costs = [self._added_cost(links, load) for links in options]
        return options[costs.index(min(costs))] if min(costs) < costs[0] * (1 - 1e-6) else options[0]

    def _added_cost(self, links: Iterable[int], load: _Load) -> float:
        cost, at_nodes = 0.0, defaultdict[int, float](float)
        for link in links:
            present = self._link_deadlines[link]
            tightest = min(load.deadline, min(present, default=math.inf))
            cells = self._cells(link, present.total() + load.flows, self._link_rates[link] + load.rate, tightest)
            more = cells - self._link_cells[link]
            cost += more + self._penalties[link] * load.urgency
            at_nodes[self._problem.senders[link]] += more
            at_nodes[self._problem.receivers[link]] += more
        held = self._node_cells
        return cost + self._crowding * sum(
            (held[node] + more) ** 4 - held[node] ** 4 for node, more in at_nodes.items()
        )

    def _cells(self, link: int, flows: int, rate: float, deadline: float) -> float:
        """Estimate a link's cells in a slot: within a deadline it needs a packet's tries and the work ahead of it."""
        work, packets = self._work[link], rate * deadline * 0.85
        ahead = max(packets * (flows - 1) / flows, packets - 0.5, 0)
        variance = ahead * work * (work - 1) + 0.7 * work**2 * min(ahead, flows / 2)
        return (self._tries[link] + work * ahead + 2.5 * math.sqrt(max(variance, 0))) / deadline

    def _add(self, flow: int, path: Path) -> None:
        self.paths[flow] = path
        for link in path:
            key = self._problem.senders[link], self._problem.receivers[path[-1]]
            self._link_of[key] = link
            self._passing[key].add(flow)
            self._change_load(link, flow, 1)

    def _remove(self, flow: int) -> None:
        for link in self.paths[flow]:
            key = self._problem.senders[link], self._problem.receivers[self.paths[flow][-1]]
            self._passing[key].remove(flow)
            if not self._passing[key]:
                del self._link_of[key]
            self._change_load(link, flow, -1)

    def _change_load(self, link: int, flow: int, step: int) -> None:
        deadlines, deadline = self._link_deadlines[link], self._deadlines[flow]
        deadlines[deadline] += step
        if not deadlines[deadline]:
            del deadlines[deadline]
        self._link_rates[link] += step * self._rates[flow]
        cells = self._cells(link, deadlines.total(), self._link_rates[link], min(deadlines)) if deadlines else 0.0
        for node in (self._problem.senders[link], self._problem.receivers[link]):
            self._node_cells[node] += cells - self._link_cells[link]
        self._link_cells[link] = cells
