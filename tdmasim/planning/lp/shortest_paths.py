"""Every flow's shortest path under given link lengths, with one search per shared end."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from tdmasim.model import limits
from tdmasim.planning.problem import Links, Problem

_ROOTS_AT_ONCE = 256  # A search returns a row of all nodes per root.


class ShortestPaths:
    def __init__(self, problem: Problem, allowed: np.ndarray | None = None) -> None:
        self._arcs = graph = problem.graph
        self._backwards, self._link_count = graph.rooted_at_destinations, problem.link_count
        tails, heads = graph.tails, graph.heads
        roots, self._leaves = graph.sources, graph.destinations
        if self._backwards:
            tails, heads, roots, self._leaves = heads, tails, self._leaves, roots
        self._roots, self._tree_of = np.unique(roots, return_inverse=True)
        links = np.flatnonzero(graph.usable if allowed is None else graph.usable & graph.padded(allowed, True))
        self._links = links = links[np.lexsort((heads[links], tails[links]))]
        starts = np.searchsorted(tails[links], np.arange(graph.node_count + 1))
        layout = np.ones(len(links)), heads[links].astype(np.int32), starts.astype(np.int32)
        self._graph = sparse.csr_array(layout, shape=(graph.node_count,) * 2)
        ends = zip(tails[links].tolist(), heads[links].tolist(), strict=True)
        self._link_between = dict(zip(ends, links.tolist(), strict=True))

    def distances(self, lengths: np.ndarray) -> np.ndarray:
        """Per flow; infinite where there is no path."""
        found = np.empty(len(self._leaves))
        for flows, trees, distance, _ in self._searches(lengths):
            found[flows] = distance[trees, self._leaves[flows]]
        return found

    def shorter_than(self, lengths: np.ndarray, most: np.ndarray | float = np.inf) -> list[tuple[int, Links]]:
        """(flow, path) for each flow whose shortest path is under its limit."""
        most = np.broadcast_to(most, self._leaves.shape)
        found, hops = [], 0
        for flows, trees, distance, before in self._searches(lengths):
            short = distance[trees, self._leaves[flows]] < most[flows]
            for flow, tree in zip(flows[short].tolist(), trees[short], strict=True):
                node, parents, path = int(self._leaves[flow]), before[tree], []
                while (parent := int(parents[node])) >= 0:
                    if (link := self._link_between[parent, node]) < self._link_count:
                        path.append(link)
                    node = parent
                hops += len(path)
                limits.enforce(
                    hops, limits.ROUTE_HOPS, "hops on the flows' routes", "Use fewer flows, or a longer range."
                )
                found.append((flow, tuple(path if self._backwards else path[::-1])))
        return found

    def _searches(self, lengths: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]]:
        self._graph.data[:] = self._arcs.padded(lengths, 0.0)[self._links]  # Stored zeros stay links, of no length.
        for first in range(0, len(self._roots), _ROOTS_AT_ONCE):
            roots = self._roots[first : first + _ROOTS_AT_ONCE]
            distance, before = csgraph.dijkstra(self._graph, indices=roots, return_predecessors=True)
            flows = np.flatnonzero((self._tree_of >= first) & (self._tree_of < first + _ROOTS_AT_ONCE))
            yield flows, self._tree_of[flows] - first, distance, before
