"""Prove a lower bound on the cells that any slotframe needs to keep some flows on time, each on one route.

A link's rate of cells r must meet two needs. It must cover the mean work of the packets that cross it. And for each of
its flows, a packet must meet enough cells before its deadline: with N of them it fails with a chance of at least
(1 − p)ᴺ, which is convex, so the mean of N must reach the number at which that falls to the allowed risk.

Split each link's r into shares, one for its load and one for each flow's need, that add up to 1. The shares then price
the links for each flow, and the flows' shortest paths add up to no more than Σ r. This is a Lagrangian relaxation. Any
shares give a valid bound, and multiplicative weights find good ones.
"""

import math

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from tdmasim.planning.deadline.tsch.problem import TschProblem
from tdmasim.planning.deadline.tsch.routing import NextHops

_MOST_PAIRS = 2_000_000  # Beyond this many pairs of a flow and a link, flows are left out, which keeps it a bound.
_MOST_STEPS, _MOST_WORK = 60, 3_000_000


def cells_per_slot_bound(problem: TschProblem, flows: np.ndarray) -> float:
    """Return a rate of data cells below which no schedule keeps all these flows on time with `plan.reliability`."""
    links = np.flatnonzero(problem.usable)
    flows = flows[:: max(math.ceil(len(flows) * len(links) / _MOST_PAIRS), 1)]
    if not len(flows):
        return 0.0
    needs, loads = _deadline_needs(problem, flows, links), _loads(problem, flows, links)
    paths = _ShortestPaths(problem, flows, links)
    senders = problem.network.senders[links]
    leaves_source = np.array([np.isin(senders, problem.sources[flow]) for flow in flows.tolist()], float)
    best = max(paths.cheapest(loads)[0], paths.cheapest(needs * leaves_source / leaves_source.sum(axis=0).clip(1))[0])
    weights = np.vstack([leaves_source + 0.1 / len(flows), np.full(len(links), 0.2)])
    for step in range(min(_MOST_STEPS, _MOST_WORK // needs.size)):
        shares = weights / weights.sum(axis=0)
        value, used = paths.cheapest(shares[:-1] * needs + shares[-1] * loads)
        best, gains = max(best, value), np.vstack([needs * used, (loads * used).sum(axis=0)])
        weights = shares * np.exp(2 / math.sqrt(step + 1) * gains / gains.max(axis=0).clip(1e-300)) + 1e-9
    return best * (1 - 1e-9)


def _deadline_needs(problem: TschProblem, flows: np.ndarray, links: np.ndarray) -> np.ndarray:
    """Return the rate of cells that each flow (rows) needs on each link (columns), alone and on the best channel."""
    loss, risk = np.clip(1 - problem.forward[links].max(axis=1), 1e-300, 1 - 1e-12), problem.allowed_risk
    whole = np.floor(math.log(risk) / np.log(loss))
    cells = whole + (loss**whole - risk) / (loss**whole * (1 - loss))
    fewest_hops = NextHops(problem, np.where(problem.usable, 1.0, np.inf))
    hops = np.array([len(fewest_hops.shortest_path(flow)) for flow in flows.tolist()])
    # Each hop takes a slot, so the cell must start within this time. A packet that is made as a slot starts, as in the
    # simulator, can use the slots at both ends of it. A packet with a fixed phase may find the cells waiting for it,
    # and then only the packets whose times overlap can share them.
    window, periods = np.maximum(problem.deadlines[flows] - hops, 0) + 1, problem.periods[flows]
    window = np.where(np.isnan(problem.phases[flows]), window, periods * np.ceil(window / periods))
    return cells / window[:, None]


def _loads(problem: TschProblem, flows: np.ndarray, links: np.ndarray) -> np.ndarray:
    """Return the rate of cells that the packets of each flow (rows) use up on each link (columns)."""
    # Where channels differ, packets could be timed for the good ones. No more can arrive than the cells carry across.
    work = np.where(problem.varies_by_channel[links], 1 / problem.forward[links].mean(axis=1), problem.mean_work[links])
    return (1 - problem.allowed_risk) * work / problem.periods[flows, None]


class _ShortestPaths:
    """The shortest paths of all the flows at once, in a graph that has a copy of the network for each."""

    def __init__(self, problem: TschProblem, flows: np.ndarray, links: np.ndarray) -> None:
        network, self._nodes = problem.network, len(problem.network.ids)
        copies = np.arange(len(flows))[:, None] * self._nodes
        self._tails, self._heads = (
            (copies + network.senders[links]).ravel(),
            (copies + network.receivers[links]).ravel(),
        )
        self._size = len(flows) * self._nodes
        self._keys = self._tails * self._size + self._heads
        self._starts = np.searchsorted(self._tails, np.arange(self._size + 1))
        self._sources = [i * self._nodes + node for i, flow in enumerate(flows) for node in problem.sources[flow]]
        self._is_end = np.zeros((len(flows), self._nodes), bool)
        for i, flow in enumerate(flows):
            self._is_end[i, problem.destinations[flow]] = True

    def cheapest(self, costs: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the sum of the flows' shortest distances at their own costs, and which links each then uses."""
        layout = np.maximum(costs.ravel(), 1e-300), self._heads.astype(np.int32), self._starts.astype(np.int32)
        graph = sparse.csr_array(layout, shape=(self._size, self._size))
        distance, before, _ = csgraph.dijkstra(graph, indices=self._sources, min_only=True, return_predecessors=True)
        to_ends = np.where(self._is_end, distance.reshape(self._is_end.shape), np.inf)
        at, used = np.arange(len(to_ends)) * self._nodes + to_ends.argmin(axis=1), np.zeros(costs.size, bool)
        while len(at := at[before[at] >= 0]):
            used[np.searchsorted(self._keys, before[at].astype(np.int64) * self._size + at)] = True
            at = before[at]
        return float(to_ends.min(axis=1).sum()), used.reshape(costs.shape)
