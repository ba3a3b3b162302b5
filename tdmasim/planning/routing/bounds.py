"""Upper bounds on the objective. Each is worked out from link prices, so none rests on a solver's accuracy."""

import numpy as np
from scipy import sparse

from tdmasim.planning.problem import Problem
from tdmasim.planning.routing.shortest_paths import ShortestPaths


class PriceBound:
    """The Lagrangian bound on the objective that a vector of link prices gives.

    For any prices ≥ 0, the airtime of a schedule is worth no more than the heaviest schedulable set. Each bit costs at
    least its flow's cheapest path, so that weight and the prices of the wires are a budget that limits the rates.
    """

    def __init__(self, problem: Problem, costs: np.ndarray, wires_worth: float = 0.0) -> None:
        """Take a lower bound on the price of a unit of rate on each flow's cheapest path, and all the wires' prices."""
        self._problem, self.costs, self._wires_worth = problem, costs, wires_worth

    @staticmethod
    def at(problem: Problem, prices: np.ndarray, finder: ShortestPaths | None = None) -> "PriceBound":
        """Return the bound for these link prices, by finding each flow's cheapest path."""
        costs = (finder or ShortestPaths(problem)).distances(prices * problem.airtime_per_rate)
        return PriceBound(problem, costs, float(prices[problem.wired].sum()))

    def given(self, heaviest: float) -> float:
        """Return the bound on the objective, given that no schedulable set weighs more than `heaviest`."""
        problem, heaviest = self._problem, heaviest + self._wires_worth
        if problem.is_max_min:
            cost = float(problem.weights @ self.costs)
            return min(heaviest / cost if cost > 0 else np.inf, float((problem.demands / problem.weights).min()))
        if problem.is_proportional:
            return problem.objective_at(self._fairest_rates(heaviest))
        total = 0.0
        for flow in np.argsort(self.costs):
            cost, demand = float(self.costs[flow]), float(problem.demands[flow])
            if cost > 0 and demand * cost >= heaviest:
                return total + heaviest / cost
            total += demand
            heaviest -= demand * cost if cost > 0 else 0
        return total

    def marginal_cost(self, total: float) -> float:
        """Return the cost of the flow that completes this total if the cheapest flows are served first.

        It is infinite unless the objective is sum, and if the demands do not add up to more than the total.
        """
        order = np.argsort(self.costs)
        last = np.searchsorted(np.cumsum(self._problem.demands[order]), total * (1 + 1e-6))
        return np.inf if self._problem.needs_every_flow or last == len(order) else float(self.costs[order[last]])

    def _fairest_rates(self, budget: float) -> np.ndarray:
        """Return the rates with the largest geometric mean that cost at most `budget`, by water-filling.

        The flows share the budget in proportion to their weights. One whose demand costs less than its part takes just
        its demand, and leaves the rest to the others. A flow that costs nothing gets its demand, even an infinite one.
        """
        problem, costs = self._problem, self.costs
        served = np.where(costs > 0, 0, problem.demands)
        paying = np.flatnonzero((costs > 0) & (costs < np.inf) & (problem.weights > 0))
        if len(paying):
            paying = paying[np.argsort(costs[paying] * problem.demands[paying] / problem.weights[paying])]
            weights, in_full = problem.weights[paying], costs[paying] * problem.demands[paying]
            # Each entry is the budget for a unit of weight if just the flows before it get their demands.
            levels = (budget - np.append(0, np.cumsum(in_full[:-1]))) / np.cumsum(weights[::-1])[::-1]
            served[paying] = np.minimum(problem.demands[paying], levels.max() * weights / costs[paying])
        return served


def node_limits(problem: Problem) -> sparse.csr_array:
    """Return the nodes' limits on utilisation as rows ≤ 1: out ≤ M and in ≤ K or, at half duplex, out/M + in/K ≤ 1."""
    network, links = problem.network, np.flatnonzero(~problem.network.wired)

    def share_of(ends: np.ndarray, most: np.ndarray) -> sparse.csr_array:
        most = np.minimum(most, np.bincount(ends, minlength=len(most)))
        return sparse.csr_array((1 / most[ends], (ends, links)), shape=(len(most), problem.link_count))

    out, into = share_of(network.senders[links], network.beams), share_of(network.receivers[links], network.decoders)
    half = network.half_duplex
    return sparse.vstack([out[~half], into[~half], (out + into)[half]], format="csr")


def source_bound(problem: Problem, beams_count: bool = True) -> float:
    """Return a bound that costs next to nothing: no flow gets more than can leave its sources."""
    network, sources = problem.network, {name for flow in problem.scenario.flows for name in flow.sources}
    leaving = np.isin(network.senders, [network.index[name] for name in sources])
    most = np.bincount(network.senders[leaving & ~network.wired], minlength=len(network.ids))
    heaviest = np.minimum(most, network.beams).sum() if beams_count else most.sum()
    return PriceBound.at(problem, leaving * 1.0).given(float(heaviest))
