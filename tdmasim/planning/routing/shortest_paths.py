"""Find every flow's shortest path under given link lengths, with one run of SciPy's Dijkstra for each root.

This search needs no compiling, so a small plan never loads numba. The first-order solver, which searches thousands of
times, has its own in `compiled_paths.py`.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from tdmasim.model import limits
from tdmasim.planning.flow_graph import FlowGraph
from tdmasim.planning.problem import Links, Problem

_ROOTS_AT_ONCE = 256  # A search returns a row of all nodes per root.


class ShortestPaths:
    """Searches for the flows' shortest paths over the usable links, or over the wires and the mask `allowed`."""

    def __init__(self, problem: Problem, allowed: np.ndarray | None = None) -> None:
        self._graph, self._link_count = problem.graph, problem.link_count
        usable = self._graph.usable
        if allowed is not None:
            usable = usable & self._graph.padded(allowed | problem.wired, True)
        rooted = self._graph.rooted_at_destination
        self._directions = [
            _OneDirection(self._graph, usable, backwards) for backwards in (False, True) if backwards in rooted
        ]

    def distances(self, lengths: np.ndarray) -> np.ndarray:
        """Return the length of each flow's shortest path, which is infinite if it has none."""
        leaves = self._graph.leaves
        found = np.empty(len(leaves))
        for direction in self._directions:
            for flows, trees, distance, _ in direction.searches(lengths):
                found[flows] = distance[trees, leaves[flows]]
        return found

    def shorter_than(self, lengths: np.ndarray, most: np.ndarray | float = np.inf) -> list[tuple[int, Links]]:
        """Return (flow, path) for each flow whose shortest path is shorter than its entry of `most`."""
        leaves = self._graph.leaves
        most = np.broadcast_to(most, leaves.shape)
        found, hops = [], 0
        for direction in self._directions:
            for flows, trees, distance, before in direction.searches(lengths):
                short = distance[trees, leaves[flows]] < most[flows]
                for flow, tree in zip(flows[short].tolist(), trees[short], strict=True):
                    node, parents, path = int(leaves[flow]), before[tree], []
                    while (parent := int(parents[node])) >= 0:
                        if (link := direction.arc_between[parent, node]) < self._link_count:
                            path.append(link)
                        node = parent
                    hops += len(path)
                    limits.enforce(
                        hops, limits.ROUTE_HOPS, "hops on the flows' routes", "Use fewer flows, or a longer range."
                    )
                    found.append((flow, tuple(path if direction.backwards else path[::-1])))
        return found


class _OneDirection:
    """The search for the flows that are rooted at their source or, if `backwards`, at their destination."""

    def __init__(self, graph: FlowGraph, usable: np.ndarray, backwards: bool) -> None:
        self.backwards, self._graph = backwards, graph
        self._flows = np.flatnonzero(graph.rooted_at_destination == backwards)
        self._roots, self._tree_of = np.unique(graph.roots[self._flows], return_inverse=True)
        self._arcs, tails, heads, starts = graph.adjacency(usable, backwards)
        layout = np.ones(len(heads)), heads.astype(np.int32), starts.astype(np.int32)
        self._matrix = sparse.csr_array(layout, shape=(graph.node_count,) * 2)
        ends = zip(tails.tolist(), heads.tolist(), strict=True)
        self.arc_between = dict(zip(ends, self._arcs.tolist(), strict=True))

    def searches(self, lengths: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]]:
        """Yield, for each batch of roots: the flows, the row of each one's root, the distances and the predecessors."""
        self._matrix.data[:] = self._graph.padded(lengths, 0.0)[self._arcs]  # Stored zeros stay links, of no length.
        for first in range(0, len(self._roots), _ROOTS_AT_ONCE):
            roots = self._roots[first : first + _ROOTS_AT_ONCE]
            distance, before = csgraph.dijkstra(self._matrix, indices=roots, return_predecessors=True)
            chosen = (self._tree_of >= first) & (self._tree_of < first + _ROOTS_AT_ONCE)
            yield self._flows[chosen], self._tree_of[chosen] - first, distance, before
