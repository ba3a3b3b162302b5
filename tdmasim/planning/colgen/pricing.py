"""Link prices as candidates for a proof."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from tdmasim.planning.lp.bounds import PriceBound
from tdmasim.planning.problem import Problem


@dataclass(frozen=True)
class Quote:
    """Link prices, and the heaviest set known under them. A heavier one may exist, so `hope` is not a bound."""

    prices: np.ndarray
    bound: PriceBound
    heaviest: float

    @property
    def hope(self) -> float:
        return self.bound.given(self.heaviest)


def trimmed(problem: Problem, prices: np.ndarray, enough: float) -> np.ndarray:
    """Lower each price, dearest first, as far as no flow's cheapest path falls below its cost now or `enough`.

    Sets get lighter and paths no cheaper, so the bound that the prices prove can only improve. This keeps the
    distances between all pairs of nodes, so it is for small networks only.
    """
    network, usable, lengths = problem.network, problem.usable, prices * problem.airtime_per_rate
    ends = network.senders[usable].astype(np.int32), network.receivers[usable].astype(np.int32)
    between = csgraph.dijkstra(sparse.csr_array((lengths[usable], ends), shape=(len(network.ids),) * 2))
    costs = np.minimum(between[problem.sources, problem.destinations], enough)
    for link in np.argsort(-lengths * problem.capacity)[: np.count_nonzero(lengths)]:
        a, b = network.senders[link], network.receivers[link]
        needed = max((costs - between[problem.sources, a] - between[b, problem.destinations]).max(), 0.0)
        if needed < lengths[link]:
            lengths[link] = needed
            np.minimum(between, between[:, a, None] + (needed + between[b]), out=between)
    return lengths * problem.capacity
