"""Group flows into commodities, state their flow conservation, and decompose their arc flows into paths."""

from collections import defaultdict

import numpy as np
from scipy import sparse

from tdmasim.planning.problem import Links, Problem, Routing


class Commodities:
    """The commodities of an arc formulation, each made of the flows that have one root.

    Where the root is their source, the links are turned round here, so that a commodity always runs from its flows'
    leaves to its root. An arc is a link as used by one commodity, and `links` has the link of each arc.
    """

    def __init__(self, problem: Problem, support: np.ndarray | Routing) -> None:
        """List the arcs. `support` is a mask of the links that all flows may use, or the paths that each may use."""
        self._problem = problem
        graph = problem.graph
        keys, self._of_flow = np.unique(2 * graph.roots + graph.rooted_at_destination, return_inverse=True)
        self._leaves, self._roots, self._forwards = graph.leaves, keys // 2, keys % 2 == 1
        if isinstance(support, np.ndarray):
            tails = np.where(self._forwards[:, None], graph.tails, graph.heads)
            commodity, link = np.nonzero(graph.padded(support, True) & (tails != self._roots[:, None]))
        else:
            pairs = {
                (self._of_flow[i], k)
                for i, paths in enumerate(support)
                for path in paths
                for k in graph.arcs_of(i, path)
            }
            commodity, link = np.array(sorted(pairs)).T
        self.count, self.links, self._of_arc = len(self._roots), link, commodity
        self._tails = np.where(self._forwards[commodity], graph.tails[link], graph.heads[link])
        self._heads = np.where(self._forwards[commodity], graph.heads[link], graph.tails[link])

    def balance(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Return the matrices of conservation: outflow less inflow, by arc, and what starts at a node, by flow.

        Each has a row for each commodity and node. A root's row is empty, since it follows from the others.
        """
        nodes, arcs = self._problem.graph.node_count, np.arange(len(self.links))
        inner = self._heads != self._roots[self._of_arc]
        rows = np.append(self._of_arc * nodes + self._tails, (self._of_arc * nodes + self._heads)[inner])
        signs = np.repeat([1.0, -1.0], [len(arcs), inner.sum()])
        leaving = sparse.csr_array((signs, (rows, np.append(arcs, arcs[inner]))), shape=(self.count * nodes, len(arcs)))
        flows = np.arange(len(self._leaves))
        starts = np.ones(len(flows)), (self._of_flow * nodes + self._leaves, flows)
        return leaving, sparse.csr_array(starts, shape=(self.count * nodes, len(flows)))

    def load(self) -> sparse.csr_array:
        """Return the matrix that adds up each link's arcs."""
        real = np.flatnonzero(self.links < self._problem.link_count)
        layout = np.ones(len(real)), (self.links[real], real)
        return sparse.csr_array(layout, shape=(self._problem.link_count, len(self.links)))

    def paths(self, amounts: np.ndarray, rates: np.ndarray, negligible: float) -> Routing:
        """Decompose the arcs' amounts into paths without cycles. Amounts up to `negligible` count as rounding."""
        left: list[float] = amounts.tolist()
        heads, leaving = self._heads.tolist(), defaultdict(list)
        for arc in np.flatnonzero(amounts > negligible).tolist():
            leaving[int(self._of_arc[arc]), int(self._tails[arc])].append(arc)
        routing: Routing = []
        for leaf, commodity, rate in zip(self._leaves.tolist(), self._of_flow.tolist(), rates.tolist(), strict=True):
            paths: dict[Links, float] = defaultdict(float)
            arcs: list[int] = []
            while rate > negligible:
                nodes = [leaf, *(heads[arc] for arc in arcs)]
                onward = max(leaving[commodity, nodes[-1]], key=left.__getitem__, default=None)
                if nodes[-1] == self._roots[commodity]:
                    links = [link for link in self.links[arcs].tolist() if link < self._problem.link_count]
                    amount = _take(left, arcs, rate)
                    paths[tuple(links if self._forwards[commodity] else links[::-1])] += amount
                    rate, arcs = rate - amount, []
                elif nodes[-1] in nodes[:-1]:  # A cycle, which carries nothing anywhere.
                    _take(left, arcs[nodes.index(nodes[-1]) :], np.inf)
                    arcs = []
                elif onward is not None and left[onward] > negligible:
                    arcs.append(onward)
                elif arcs:  # A dead end, which only rounding makes.
                    left[arcs.pop()] = 0.0
                else:
                    break
            routing.append(dict(paths))
        return routing


def _take(left: list[float], arcs: list[int], most: float) -> float:
    """Subtract from these arcs the most that all have left, up to `most`, and return that amount."""
    amount = min(most, *(left[arc] for arc in arcs))
    for arc in arcs:
        left[arc] -= amount
    return amount
