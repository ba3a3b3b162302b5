"""Turns the search's best prices into proven bounds, by passes of Russian dolls on a growing budget."""

import time
from collections import deque
from collections.abc import Generator, Iterator

import numpy as np

from tdmasim.model.plan import CLOSED_GAP, gap
from tdmasim.planning.colgen.bounding.conflicts import ORDERS, weighted_conflicts
from tdmasim.planning.colgen.bounding.russian_doll_search import RussianDollSearch
from tdmasim.planning.colgen.bounding.shared_bounds import SharedBounds, StepwiseProver, worth_searching
from tdmasim.planning.colgen.pricing import Quote
from tdmasim.planning.problem import Problem

MOST_LINKS = 1000  # With more priced links the dolls do not beat the node bound.
_FIRST_BUDGET, _GROWTH = 1000, 4  # Steps for one try at one doll.
_ALL_ORDERS_UP_TO = 5000


class DollProver(StepwiseProver):
    """Searches the whole network at the best prices. Every pass ends in a bound, which its budget improves."""

    def __init__(self, problem: Problem, board: SharedBounds) -> None:
        self._problem, self._board = problem, board
        self._settled: deque[np.ndarray] = deque(maxlen=200)  # Prices whose heaviest set is known.
        super().__init__()

    def _work(self) -> Iterator[int]:
        budget, orders, exact = float(_FIRST_BUDGET), list(ORDERS), False
        while True:
            # Once passes are exact, one at any prices is worth making: it finds the sets that annealing misses.
            quotes = [
                quote
                for quote in self._board.quotes
                if (exact or quote.estimated_bound < self._board.bound)
                and not any(quote.prices is p for p in self._settled)
            ]
            if not quotes:
                yield 0
                continue
            quote, proven = quotes[0], {}
            slack = np.clip(gap(self._board.reached, self._board.bound) / 20, CLOSED_GAP / 4, 0.002)
            links, left_out = worth_searching(quote.prices, slack * quote.heaviest)
            if len(links) > MOST_LINKS:
                self._settled.append(quote.prices)
                continue
            conflict = weighted_conflicts(self._problem, quote.prices, links)
            for order in orders if budget <= _ALL_ORDERS_UP_TO else orders[:1]:
                started, row = time.monotonic(), links[order(quote.prices[links], conflict)]
                if (outcome := (yield from self._pass(quote, row, int(budget)))) is None:
                    break
                proven[order], exact = outcome
                self._board.prove(quote, proven[order] + left_out, "russian-dolls")
                if exact:
                    self._settled.append(quote.prices)
                    break
            orders.sort(key=lambda order: proven.get(order, np.inf))
            if self._outdated(quote):  # Effort is for prices that last.
                budget = max(budget / _GROWTH, min(budget, _FIRST_BUDGET))
            elif not exact:  # The next pass should end in time, and the last should not be a small one.
                fits = 0.7 * (self._board.deadline - time.monotonic()) / (time.monotonic() - started)
                budget = max(budget * (fits if fits < 2 * _GROWTH else _GROWTH), 10)

    def _outdated(self, quote: Quote) -> bool:
        """Whether newer prices promise a bound that is lower by a good part of the gap."""
        board = self._board
        return quote.estimated_bound - board.quotes[0].estimated_bound > 0.2 * (board.bound - board.reached)

    def _pass(self, quote: Quote, row: np.ndarray, budget: int) -> Generator[int, None, tuple[float, bool] | None]:
        """Return a bound on the heaviest set and whether a set reaches it, or None if the pass was given up."""
        search = RussianDollSearch(self._problem, quote.prices, row)
        for steps in search.prove(budget):
            yield steps
            if not search.is_exact and self._outdated(quote):
                return None
        if search.heaviest > quote.heaviest * (1 + 1e-9):
            self._board.found.append(search.found)
        return float(search.dolls[0]), search.is_exact
