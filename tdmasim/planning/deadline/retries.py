"""Decide how many tries each hop of a route gets, so that the route reaches the required reliability.

With n tries, a hop that loses a share q of them delivers 1 − qⁿ of its packets. The hop's *risk* is −ln(1 − qⁿ). Risks
add up along a route, so a route is reliable enough when their sum is within the *risk budget*, −ln(reliability).
A stated `simulation.retry_limit` caps n, since the sender would leave any further cell unused.
"""

import heapq
import math
from collections.abc import Sequence

import numpy as np

from tdmasim.model.scenario import Scenario

_TOLERANCE = 1e-9  # This lets three tries at 90% reach 99.9% despite rounding error.


def max_tries(scenario: Scenario) -> float:
    """Return how often a packet may be sent on one hop, which is unlimited unless the user set a retry limit."""
    return scenario.simulation.retry_limit + 1 if scenario.states("simulation.retry_limit") else math.inf


class RetryModel:
    """The risk of each link as a function of its tries, of which no hop gets more than `try_limit`.

    Attributes
    ----------
    min_tries
        For each link, the fewest tries that keep within the budget if it is the only lossy hop of its route.
    min_tries_if_several_lossy
        For each link, the fewest tries that also leave some of the budget to another lossy hop.
    limit_binds
        Whether `try_limit` keeps any link from making its risk negligible.
    min_risk
        For each link, the risk that remains when it has all the tries that the limit allows.
    """

    def __init__(self, delivery_ratio: np.ndarray, reliability: float, try_limit: float = math.inf) -> None:
        self.lossy, self._try_limit = delivery_ratio < 1, try_limit
        self.risk_budget = -math.log(reliability) * (1 + _TOLERANCE)
        self._negligible_risk = self.risk_budget * 4 * _TOLERANCE
        self._log_loss = np.log1p(-np.where(self.lossy, delivery_ratio, 0.5))
        self.min_tries = self._tries_for_risk(self.risk_budget)
        self.min_tries_if_several_lossy = self._tries_for_risk(self.risk_budget * (1 - 3 * _TOLERANCE))
        self._max_useful_tries = self._tries_for_risk(self._negligible_risk)
        self.limit_binds = bool((self._max_useful_tries[self.lossy] >= try_limit).any())
        self.min_risk = np.zeros(len(delivery_ratio))
        if self.limit_binds:
            self.min_risk[:] = [self.risk(link, int(tries)) for link, tries in enumerate(self._max_useful_tries)]

    def flow_budgets(self, min_route_risks: np.ndarray) -> np.ndarray:
        """Return each flow's risk budget, given the risk of its most reliable route.

        A flow that the retry limit keeps from the wanted reliability must be as reliable as the limit allows.
        """
        reachable_risks = np.where(np.isfinite(min_route_risks), min_route_risks, 0)
        return np.maximum(self.risk_budget, reachable_risks * (1 + _TOLERANCE))

    def reliability_weights(self, prices: np.ndarray) -> np.ndarray:
        """Return link weights whose shortest paths are the most reliable ones, with ties broken by price."""
        return self.min_risk + prices / prices.sum() * self.risk_budget * _TOLERANCE / 2

    def risk(self, link: int, tries: int) -> float:
        """Return the risk of a hop with that many tries. On a lossy link it never falls below a negligible floor."""
        if not self.lossy[link]:
            return 0.0
        all_lost = math.exp(min(tries, self._try_limit) * self._log_loss[link])
        return max(-math.log1p(-all_lost), self._negligible_risk)

    def useful_tries(self, link: int) -> range:
        """Return the numbers of tries on the link that an optimal route might have."""
        return range(int(self.min_tries[link]), int(self._max_useful_tries[link]) + 1)

    def lagrangian_weights(self, prices: np.ndarray, multiplier: float, min_tries: np.ndarray) -> np.ndarray:
        """Return each link's minimum of price × tries + multiplier × risk, over `min_tries` or more tries."""
        if not multiplier:
            return prices * min_tries
        # One more try pays while it lowers the risk by more than price/multiplier. This solves for the last that does.
        threshold = np.expm1(np.clip(prices / multiplier, 1e-300, 50))
        tries = np.ceil(np.log(threshold / (threshold - np.expm1(self._log_loss))) / self._log_loss)
        tries = tries.clip(min_tries, self._try_limit)
        return np.where(self.lossy, prices * tries - multiplier * np.log1p(-np.exp(tries * self._log_loss)), prices)

    def allocate_tries(self, links: Sequence[int], prices: Sequence[float], risk_budget: float) -> tuple[int, ...]:
        """Return the tries of each hop of a path that bring its risk within the budget at a low total price.

        This is greedy marginal allocation: each further try goes to the hop where it removes the most risk for its
        price. At equal prices that gives the fewest tries.
        """
        tries = [int(self.min_tries[link]) for link in links]
        excess_risk = sum(map(self.risk, links, tries)) - risk_budget

        def next_gain(hop: int) -> float:
            return self.risk(links[hop], tries[hop]) - self.risk(links[hop], tries[hop] + 1)

        heap = sorted((-next_gain(hop) / prices[hop], hop) for hop, link in enumerate(links) if self.lossy[link])
        while excess_risk > 0 and heap[0][0] < 0:
            hop = heap[0][1]
            excess_risk -= next_gain(hop)
            tries[hop] += 1
            heapq.heapreplace(heap, (-next_gain(hop) / prices[hop], hop))
        # A late, expensive try may have made earlier, cheap ones unnecessary, so take back all that can be spared.
        for _, hop in sorted(heap, key=lambda entry: -prices[entry[1]]):
            while tries[hop] > 1:
                tries[hop] -= 1
                if excess_risk + next_gain(hop) > 0:
                    tries[hop] += 1
                    break
                excess_risk += next_gain(hop)
        return tuple(tries)

    def _tries_for_risk(self, risk: float) -> np.ndarray:
        """Return the fewest tries that bring each link's risk down to `risk`, or the limit if that is lower."""
        tries = np.ceil(math.log(-math.expm1(-risk)) / self._log_loss).clip(1, self._try_limit)
        return np.where(self.lossy, tries, 1)
