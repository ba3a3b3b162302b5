"""Order a frame's slots for low delay. Each set keeps its number of slots, so no rate changes."""

from collections import defaultdict
from itertools import pairwise

import numpy as np
from scipy import sparse

from tdmasim.planning.frames.indexed_frame import IndexedFrame
from tdmasim.planning.frames.rounding import in_rounds, spread_evenly
from tdmasim.planning.problem import Links, Problem

_WORK = 10_000_000  # This limits hops × slots, summed over all the orders that are tried.
_MOVES_PER_SLOT = 12
_WORTH_IT = 0.97  # A new order must cut the backlog to this share, since the fluid model is only approximate.


def order_slots(problem: Problem, slots: IndexedFrame, improve: bool = True) -> IndexedFrame:
    """Return the frame in the best of a few orders. With `improve`, a local search then moves single slots."""
    paths: dict[Links, float] = defaultdict(float)
    for path, rate in (entry for flow in slots.routing for entry in flow.items()):
        if by_radio := tuple(link for link in path if problem.on_air[link]):  # No order matters to a wire.
            paths[by_radio] += rate
    length = len(slots.order)
    tries = min(_WORK // max(length * sum(map(len, paths)), 1), _MOVES_PER_SLOT * length, 600)
    if len(slots.sets) < 2 or not paths or tries < 3:
        return slots
    queues = _FluidQueues(problem, slots, paths)
    given, ranks = np.array(slots.order), queues.ranks()
    counts, before = np.bincount(given), queues.backlog(given)
    tours = np.array(spread_evenly(counts, (ranks + 0.5) / len(counts))), in_rounds(counts, ranks)
    options = [(queues.backlog(order), order) for order in tours]
    least, best = min([(before, given), *options], key=lambda option: option[0])
    random = np.random.default_rng(0)
    for _ in range(tries if improve and len(slots.sets) > 2 else 0):
        taken = int(random.integers(length))
        put = (taken + int(random.integers(-len(counts), len(counts) + 1))) % length
        order = np.insert(np.delete(best, taken), put, best[taken])
        if (backlog := queues.backlog(order)) < least * (1 - 1e-9):
            least, best = backlog, order
    if least >= _WORTH_IT * before:
        best = given
        if len(paths) > 1 and not any(flow.period_s for flow in problem.scenario.flows):
            return slots  # Several flows that are not periodic have no best first slot.
    return IndexedFrame(slots.sets, np.roll(best, -queues.best_start(best)).tolist(), slots.routing)


class _FluidQueues:
    """A fluid model of the queues, in which each path is a steady stream with its own part of each link's slots."""

    def __init__(self, problem: Problem, slots: IndexedFrame, paths: dict[Links, float]) -> None:
        self._paths = sorted(paths, key=len, reverse=True)
        self._rates = np.array([paths[path] for path in self._paths], float)
        links = np.unique(np.concatenate(self._paths))
        need = problem.utilisation(slots.routing)[links]
        # For each link and set: the slots' worth of its traffic that one slot clears.
        self._clears = problem.speed_matrix(slots.sets).tocsr()[links].toarray() / need[:, None]
        self._links = links
        self._hops = [
            np.searchsorted(links, [path[hop] for path in self._paths if hop < len(path)])
            for hop in range(len(self._paths[0]))
        ]

    def backlog(self, order: np.ndarray) -> float:
        """Return the mean traffic under way in the steady state. By Little's law it goes with the mean delay."""
        length = len(order)
        served = np.cumsum(self._clears[:, order], axis=1)  # By the end of each slot.
        spare = np.maximum(served[:, -1:] - length, 0)
        made = np.arange(1.0, length + 1)
        through = np.tile(made, (len(self._paths), 1))
        for hop, links in enumerate(self._hops):
            own, before = served[links], through[: len(links)]
            arrived = np.hstack([before[:, -1:] - length, before[:, :-1]]) if hop else before - 1
            least = np.minimum.accumulate(arrived - own, axis=1)
            through[: len(links)] = own + np.minimum(least, least[:, -1:] + spare[links])
        return float(self._rates @ (made - through).mean(axis=1))

    def ranks(self) -> np.ndarray:
        """Rank the sets in a greedy tour, in which each is followed by the one that forwards most of its traffic."""
        member = sparse.csr_array(self._clears / self._clears.sum(axis=1, keepdims=True))
        turns = np.array([(*pair, k) for k, path in enumerate(self._paths) for pair in pairwise(path)], int).reshape(
            -1, 3
        )
        places = tuple(np.searchsorted(self._links, turns[:, :2]).T)
        onward = sparse.csr_array((self._rates[turns[:, 2]], places), shape=(len(self._links),) * 2)
        follows, wanted = (member.T @ onward @ member).toarray(), self._rates @ member[self._hops[0]]
        ranks = np.full(len(wanted), -1)
        for rank in range(len(ranks)):
            chosen = int(np.where(ranks < 0, wanted, -1).argmax())
            ranks[chosen], wanted = rank, follows[chosen] + wanted / 2
        return ranks

    def best_start(self, order: np.ndarray) -> int:
        """Return the slot to begin with, so that packets made as the frame begins wait least for their first hop."""
        active, times = self._clears[self._hops[0]][:, np.tile(order, 2)] > 0, np.arange(2 * len(order))
        following = np.minimum.accumulate(np.where(active, times, len(times))[:, ::-1], axis=1)[:, ::-1]
        return int((self._rates @ (following - times))[: len(order)].round(9).argmin())
