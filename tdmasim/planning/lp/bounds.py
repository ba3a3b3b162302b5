"""Upper bounds on the objective. Each is worked out again from link prices, so no solver's word is taken for it."""

import numpy as np
from scipy import sparse

from tdmasim.planning.lp.path_lp import PathLp
from tdmasim.planning.lp.shortest_paths import ShortestPaths
from tdmasim.planning.problem import Goal, Problem


class PriceBound:
    """For any link prices ≥ 0, the airtime of a schedule is worth no more than the heaviest schedulable set.

    Each bit costs at least its flow's cheapest path, so that weight is a budget that limits the rates.
    """

    def __init__(self, problem: Problem, costs: np.ndarray) -> None:
        """`costs` has, for each flow, no more than the price of its cheapest path."""
        self._problem, self.costs = problem, costs

    @staticmethod
    def at(problem: Problem, prices: np.ndarray, finder: ShortestPaths | None = None) -> "PriceBound":
        return PriceBound(problem, (finder or ShortestPaths(problem)).distances(prices * problem.airtime_per_rate))

    def given(self, heaviest: float) -> float:
        """The bound, if no schedulable set weighs more than `heaviest`."""
        problem = self._problem
        if problem.fair:
            cost = float(problem.weights @ self.costs)
            return min(heaviest / cost if cost > 0 else np.inf, float((problem.demands / problem.weights).min()))
        total = 0.0
        for flow in np.argsort(self.costs):
            cost, demand = float(self.costs[flow]), float(problem.demands[flow])
            if cost > 0 and demand * cost >= heaviest:
                return total + heaviest / cost
            total += demand
            heaviest -= demand * cost if cost > 0 else 0
        return total

    def marginal_cost(self, total: float) -> float:
        """Under sum, the cost of the flow that would complete this total, cheapest first."""
        order = np.argsort(self.costs)
        last = np.searchsorted(np.cumsum(self._problem.demands[order]), total * (1 + 1e-6))
        return np.inf if self._problem.fair or last == len(order) else float(self.costs[order[last]])


def node_limits(problem: Problem) -> sparse.csr_array:
    """Each node's limits on average, as rows ≤ 1: out ≤ M, in ≤ K and, under half duplex, out/M + in/K ≤ 1."""
    network, links = problem.network, np.arange(problem.link_count)

    def share_of(ends: np.ndarray, most: np.ndarray) -> sparse.csr_array:
        most = np.minimum(most, np.bincount(ends, minlength=len(most)))
        return sparse.csr_array((1 / most[ends], (ends, links)), shape=(len(most), len(links)))

    out, into = share_of(network.senders, network.beams), share_of(network.receivers, network.decoders)
    half = network.half_duplex
    return sparse.vstack([out[~half], into[~half], (out + into)[half]], format="csr")


def node_bound(problem: Problem) -> tuple[float, np.ndarray]:
    """RT-LP within the nodes' limits. Returns the bound and the link prices that prove it."""
    if not problem.exact:
        from tdmasim.planning.large import solving

        found = solving.node_bound(problem)
        return found.bound, found.prices
    limits = node_limits(problem)
    lp = PathLp(problem, limits=limits)
    lp.set_airtime(np.ones(problem.link_count))
    lp.solve(problem.goals[:1])
    node_prices = np.maximum(lp.duals[lp.limit_rows], 0)
    prices = lp.prices + node_prices @ limits
    return PriceBound.at(problem, prices).given(float(lp.prices.sum() + node_prices.sum())), prices


def routing_bound(problem: Problem) -> float:
    """The optimum of RT-LP for the total or, on a large network, a bound just above it."""
    if not problem.exact:
        from tdmasim.planning.large import solving

        return solving.routed(problem.for_total(), problem.usable * 1.0).bound
    lp = PathLp(problem)
    lp.set_airtime(np.ones(problem.link_count))
    return lp.solve([Goal.TOTAL])[0]
