"""The pricing problem of column generation, which asks for the heaviest schedulable set at given link prices."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from tdmasim.planning.colgen.annealing import NOISE_SIZE, Annealer, ConcaveWeights
from tdmasim.planning.colgen.sinr_annealing import SinrAnnealer
from tdmasim.planning.problem import Problem
from tdmasim.planning.routing.bounds import PriceBound

AnyAnnealer = Annealer | SinrAnnealer


def annealer_for(problem: Problem) -> AnyAnnealer:
    """Return the heuristic that finds heavy sets under the problem's interference model."""
    return SinrAnnealer(problem) if problem.rules.rates_vary else Annealer(problem)


class SetReviser:
    """Anneals single sets, many times over. It draws the annealer's random numbers once, since each call is short."""

    def __init__(self, annealer: AnyAnnealer, generator: np.random.Generator) -> None:
        self._annealer, self._generator = annealer, generator
        self._noise = generator.exponential(size=2 * NOISE_SIZE)

    def revise(
        self,
        start: np.ndarray,
        weights: ConcaveWeights,
        links: np.ndarray,
        noise_offset: int,
        sweeps: int = 0,
        start_temperature: float = 0.0,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Drop the cells of `start` that weigh nothing, and try `links` in a random order. Return cells and speeds.

        `noise_offset` is any whole number, and says where to begin in the random numbers.
        """
        start = start[weights.at_full_speed[start % len(weights.prices)] > 0]
        order, noise = self._generator.permutation(links), self._noise[noise_offset % NOISE_SIZE :]
        return self._annealer.revise(start, weights, order, sweeps, start_temperature, noise)


@dataclass(frozen=True)
class CandidatePrices:
    """Link prices that are a candidate for a proof, with the weight of the heaviest set known under them.

    A heavier set may exist, so they prove nothing until a prover has bounded the weight of all sets. No set has a wire,
    so `prices` is 0 for the wires. Their own are in `wire_prices`, and `bound` allows for them.
    """

    prices: np.ndarray
    bound: PriceBound
    heaviest: float
    wire_prices: np.ndarray | float = 0.0

    @property
    def estimated_bound(self) -> float:
        """The bound that these prices would prove if no heavier set exists."""
        return self.bound.given(self.heaviest)


def trim_prices(problem: Problem, prices: np.ndarray, enough: float) -> np.ndarray:
    """Lower each price, highest first, as far as no flow's cheapest path falls below its present cost or `enough`.

    Sets get lighter and paths no cheaper, so the bound that the prices prove can only improve. This keeps the distances
    between all pairs of nodes, so it is for small networks only.
    """
    graph, lengths = problem.graph, prices * problem.airtime_per_rate
    ends = graph.tails[graph.usable].astype(np.int32), graph.heads[graph.usable].astype(np.int32)
    arcs = sparse.csr_array((graph.padded(lengths, 0.0)[graph.usable], ends), shape=(graph.node_count,) * 2)
    between = csgraph.dijkstra(arcs)
    costs = np.minimum(between[problem.sources, problem.destinations], enough)
    for link in np.argsort(-lengths * problem.capacity)[: np.count_nonzero(lengths)]:
        a, b = graph.tails[link], graph.heads[link]
        needed = max((costs - between[problem.sources, a] - between[b, problem.destinations]).max(), 0.0)
        if needed < lengths[link]:
            lengths[link] = needed
            np.minimum(between, between[:, a, None] + (needed + between[b]), out=between)
    return lengths * problem.capacity
