"""Find the first-order solver's shortest paths with a compiled Dijkstra, as the columns of a sparse matrix.

That solver searches in every round. Unlike SciPy's search in `shortest_paths.py`, this one stops at a flow's leaf or
limit, releases the GIL, and builds no Python object for a path. It needs numba, which small plans do without.
"""

import numpy as np
from scipy import sparse

from tdmasim.model import limits
from tdmasim.planning.problem import Problem
from tdmasim.planning.routing.kernels import cheaper_paths


class CompiledShortestPaths:
    """Searches for the flows' shortest paths over the usable links, again and again with new lengths."""

    def __init__(self, problem: Problem) -> None:
        graph, count = problem.graph, problem.graph.node_count
        self._graph, self._link_count = graph, problem.link_count
        # Flows that are rooted at their destination are searched for on a second copy of the graph, turned round.
        forward, backward = (graph.adjacency(graph.usable, backwards) for backwards in (False, True))
        self._arcs = np.append(forward.arcs, backward.arcs)
        self._tails = np.append(forward.tails, backward.tails + count)
        self._heads = np.append(forward.heads, backward.heads + count)
        self._starts = np.append(forward.starts[:-1], backward.starts + len(forward.arcs))
        self._roots, self._leaves = (ends + count * graph.rooted_at_destination for ends in (graph.roots, graph.leaves))
        self._buffer = np.zeros(min(count * (len(graph.roots) + 1), limits.ROUTE_HOPS + count) + 2 * count, np.int64)

    def search(self, lengths: np.ndarray, most: np.ndarray) -> tuple[np.ndarray, np.ndarray, sparse.csc_array]:
        """Return each flow's distance up to its `most`, the flows that are nearer than that, and their paths.

        The paths are the columns of a matrix. A column's entries run from the flow's leaf to its root.
        """
        flows = np.flatnonzero(most > 0)
        flows = flows[np.argsort(self._roots[flows], kind="stable")]
        found, sizes, nodes = np.zeros(len(flows)), np.zeros(len(flows), np.int64), len(self._starts) - 1
        cheaper_paths(
            self._starts, self._tails, self._heads, self._graph.padded(lengths, 0.0)[self._arcs], self._roots[flows],
            self._leaves[flows], most[flows], found, sizes, self._buffer, np.zeros(nodes), np.zeros(nodes, np.int64),
            np.zeros(len(self._arcs) + 2, np.int64), np.zeros(len(self._arcs) + 2),
        )  # fmt: skip
        arcs = self._arcs[self._buffer[: sizes.sum()]]
        real = arcs < self._link_count
        starts = np.append(0, np.cumsum(real))[np.append(0, np.cumsum(sizes[sizes > 0]))]
        layout = np.ones(starts[-1]), arcs[real].astype(np.int32), starts.astype(np.int32)
        distances = np.zeros(len(most))
        distances[flows] = found
        return distances, flows[sizes > 0], sparse.csc_array(layout, shape=(self._link_count, len(starts) - 1))
