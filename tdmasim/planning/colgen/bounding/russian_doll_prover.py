"""Turn the search's best prices into proven bounds, by passes of Russian doll search on a growing budget."""

import time
from collections import deque
from collections.abc import Generator, Iterator

import numpy as np

from tdmasim.model.plan import CLOSED_GAP, gap
from tdmasim.planning.colgen.bounding.conflicts import ORDERS, weighted_conflicts
from tdmasim.planning.colgen.bounding.russian_doll_search import RussianDollSearch
from tdmasim.planning.colgen.bounding.shared_bounds import SharedBounds, StepwiseProver, without_lightest_links
from tdmasim.planning.colgen.pricing import CandidatePrices
from tdmasim.planning.problem import Problem

MOST_LINKS = 1000  # With more priced links this search does not beat the node bound.
_FIRST_BUDGET, _GROWTH = 1000, 4  # The budget is the number of steps for one try at one suffix bound.
_ALL_ORDERS_UP_TO = 5000  # Above this budget, only the order of links that has done best is tried.


class RussianDollProver(StepwiseProver):
    """Searches the whole network at the best prices. Every pass ends in a bound, which a larger budget improves."""

    def __init__(self, problem: Problem, shared: SharedBounds) -> None:
        self._problem, self._shared = problem, shared
        self._settled: deque[np.ndarray] = deque(maxlen=200)  # Prices whose heaviest set is known.
        super().__init__()

    def _work(self) -> Iterator[int]:
        budget, orders, exact = float(_FIRST_BUDGET), list(ORDERS), False
        while True:
            # Once passes are exact, one at any prices is worth making: it finds the sets that annealing misses.
            candidates = [
                candidate
                for candidate in self._shared.candidates
                if (exact or candidate.estimated_bound < self._shared.bound)
                and not any(candidate.prices is p for p in self._settled)
            ]
            if not candidates:
                yield 0
                continue
            candidate, proven = candidates[0], {}
            slack = np.clip(gap(self._shared.reached, self._shared.bound) / 20, CLOSED_GAP / 4, 0.002)
            links, left_out = without_lightest_links(candidate.prices, slack * candidate.heaviest)
            if len(links) > MOST_LINKS:
                self._settled.append(candidate.prices)
                continue
            conflict = weighted_conflicts(self._problem, candidate.prices, links)
            for order in orders if budget <= _ALL_ORDERS_UP_TO else orders[:1]:
                started, ordered = time.monotonic(), links[order(candidate.prices[links], conflict)]
                if (outcome := (yield from self._pass(candidate, ordered, int(budget)))) is None:
                    break
                proven[order], exact = outcome
                self._shared.prove(candidate, proven[order] + left_out, "russian-dolls")
                if exact:
                    self._settled.append(candidate.prices)
                    break
            orders.sort(key=lambda order: proven.get(order, np.inf))
            if self._outdated(candidate):  # Prices that keep changing are not worth a large budget.
                budget = max(budget / _GROWTH, min(budget, _FIRST_BUDGET))
            elif not exact:  # The next pass should end in time, and the last should not be a small one.
                fits = 0.7 * (self._shared.deadline - time.monotonic()) / (time.monotonic() - started)
                budget = max(budget * (fits if fits < 2 * _GROWTH else _GROWTH), 10)

    def _outdated(self, candidate: CandidatePrices) -> bool:
        """Return whether newer prices promise a bound that is lower by a good part of the gap."""
        shared = self._shared
        return candidate.estimated_bound - shared.candidates[0].estimated_bound > 0.2 * (shared.bound - shared.reached)

    def _pass(
        self, candidate: CandidatePrices, ordered: np.ndarray, budget: int
    ) -> Generator[int, None, tuple[float, bool] | None]:
        """Return a bound on the heaviest set and whether a set reaches it, or None if the pass was given up."""
        search = RussianDollSearch(self._problem, candidate.prices, ordered)
        for steps in search.prove(budget):
            yield steps
            if not search.is_exact and self._outdated(candidate):
                return None
        if search.heaviest > candidate.heaviest * (1 + 1e-9):
            self._shared.found.append(search.found)
        return float(search.suffix_bounds[0]), search.is_exact
