"""How many tries each hop gets.

With n tries, a hop that loses a share q of them passes 1 − qⁿ of its packets. Its *risk* is −ln of that, so a route
is reliable enough when its hops' risks add up to no more than the budget, −ln reliability.
A stated `simulation.retry_limit` caps n, since the sender would leave any further cell unused.
"""

import heapq
import math
from collections.abc import Sequence

import numpy as np

from tdmasim.model.scenario import Scenario

_TIE = 1e-9  # Three tries at 90% reach 99.9%, whatever floating point says.


def most_tries(scenario: Scenario) -> float:
    """Return how often a packet may be sent on one hop, which is unlimited unless the user set a retry limit."""
    return scenario.simulation.retry_limit + 1 if scenario.states("simulation.retry_limit") else math.inf


class Retries:
    def __init__(self, delivery_ratio: np.ndarray, reliability: float, limit: float = math.inf) -> None:
        """No hop gets more than `limit` tries."""
        self.lossy, self._limit = delivery_ratio < 1, limit
        self.budget = -math.log(reliability) * (1 + _TIE)
        self._log_loss = np.log1p(-np.where(self.lossy, delivery_ratio, 0.5))
        # The fewest tries of a hop if it is a route's only lossy one, and if it must leave some budget to another.
        self.alone = self._tries_within(self.budget)
        self.in_company = self._tries_within(self.budget * (1 - 3 * _TIE))
        self._most = self._tries_within(self.budget * 4 * _TIE)  # More gain nothing that counts.
        self.limited = bool((self._most[self.lossy] >= limit).any())
        # The risk that remains on each link when it has all the tries that the limit allows.
        self.least_risk = np.zeros(len(delivery_ratio))
        if self.limited:
            self.least_risk[:] = [self.risk(link, int(tries)) for link, tries in enumerate(self._most)]

    def budgets(self, least_risks: np.ndarray) -> np.ndarray:
        """Return each flow's risk budget, given the risk of its most reliable route.

        A flow that the retry limit keeps from the wanted reliability must be as reliable as the limit allows.
        """
        return np.maximum(self.budget, np.where(np.isfinite(least_risks), least_risks, 0) * (1 + _TIE))

    def safest_weights(self, prices: np.ndarray) -> np.ndarray:
        """Return link weights whose shortest paths are the most reliable ones, with ties broken by price."""
        return self.least_risk + prices / prices.sum() * self.budget * _TIE / 2

    def risk(self, link: int, tries: int) -> float:
        if not self.lossy[link]:
            return 0.0
        return max(-math.log1p(-math.exp(min(tries, self._limit) * self._log_loss[link])), self.budget * 4 * _TIE)

    def useful(self, link: int) -> range:
        return range(int(self.alone[link]), int(self._most[link]) + 1)

    def penalised(self, prices: np.ndarray, penalty: float, fewest: np.ndarray) -> np.ndarray:
        """For each link, the least of price × tries + penalty × risk."""
        if not penalty:
            return prices * fewest
        gain = np.expm1(np.clip(prices / penalty, 1e-300, 50))  # One more try pays while it lowers the risk by more.
        tries = np.ceil(np.log(gain / (gain - np.expm1(self._log_loss))) / self._log_loss).clip(fewest, self._limit)
        return np.where(self.lossy, prices * tries - penalty * np.log1p(-np.exp(tries * self._log_loss)), prices)

    def along(self, links: Sequence[int], prices: Sequence[float], budget: float) -> tuple[int, ...]:
        """Each further try goes where it buys most. At equal prices that gives the fewest."""
        tries = [int(self.alone[link]) for link in links]
        over = sum(map(self.risk, links, tries)) - budget

        def gain(hop: int) -> float:
            return self.risk(links[hop], tries[hop]) - self.risk(links[hop], tries[hop] + 1)

        heap = sorted((-gain(hop) / prices[hop], hop) for hop, link in enumerate(links) if self.lossy[link])
        while over > 0 and heap[0][0] < 0:
            hop = heap[0][1]
            over -= gain(hop)
            tries[hop] += 1
            heapq.heapreplace(heap, (-gain(hop) / prices[hop], hop))
        for _, hop in sorted(heap, key=lambda entry: -prices[entry[1]]):  # A dear try may have made cheap ones idle.
            while tries[hop] > 1:
                tries[hop] -= 1
                if over + gain(hop) > 0:
                    tries[hop] += 1
                    break
                over += gain(hop)
        return tuple(tries)

    def _tries_within(self, risk: float) -> np.ndarray:
        return np.where(self.lossy, np.ceil(math.log(-math.expm1(-risk)) / self._log_loss).clip(1, self._limit), 1)
