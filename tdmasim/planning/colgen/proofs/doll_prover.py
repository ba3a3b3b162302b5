"""Turns the search's best prices into proven bounds, by passes of Russian dolls on a growing budget."""

import time
from collections import deque
from collections.abc import Generator, Iterator

import numpy as np

from tdmasim.model.plan import CLOSED_GAP, gap
from tdmasim.planning.colgen.pricing import Quote
from tdmasim.planning.colgen.proofs.board import Board, worth_searching
from tdmasim.planning.colgen.proofs.dolls import DollSearch
from tdmasim.planning.colgen.proofs.orders import ORDERS, clashes
from tdmasim.planning.problem import Problem

MOST_LINKS = 1000  # With more priced links the dolls do not beat the node bound.
_FIRST_BUDGET, _GROWTH = 1000, 4  # Steps for one try at one doll.
_ALL_ORDERS_UP_TO = 5000
_TRIES = 6
_STEPS_AT_ONCE = 2000


class DollProver:
    """A doll that its budget does not settle gets the lowest threshold that can be proven, found by halving.

    So every pass ends in a bound, and a larger budget gives a better one.
    """

    def __init__(self, problem: Problem, board: Board) -> None:
        self._problem, self._board = problem, board
        self._settled: deque[np.ndarray] = deque(maxlen=200)  # Prices whose heaviest set is known.
        self._passes = self._one_after_another()

    def work(self, steps: int) -> bool:
        """Go on for about this many steps. False if there is nothing to prove for now."""
        while steps > 0:
            if not (done := next(self._passes)):
                return False
            steps -= done
        return True

    def _one_after_another(self) -> Iterator[int]:
        budget, orders, exact = float(_FIRST_BUDGET), list(ORDERS), False
        while True:
            # Once passes are exact, one at any prices is worth making: it finds the sets that annealing misses.
            quotes = [
                quote
                for quote in self._board.quotes
                if (exact or quote.hope < self._board.bound) and not any(quote.prices is p for p in self._settled)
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
            clash = clashes(self._problem, quote.prices, links)
            for order in orders if budget <= _ALL_ORDERS_UP_TO else orders[:1]:
                started, row = time.monotonic(), links[order(quote.prices[links], clash)]
                if (outcome := (yield from self._pass(quote, row, int(budget)))) is None:
                    break
                proven[order], exact = outcome
                self._board.prove(quote, proven[order] + left_out)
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
        return quote.hope - board.quotes[0].hope > 0.2 * (board.bound - board.reached)

    def _pass(self, quote: Quote, row: np.ndarray, budget: int) -> Generator[int, None, tuple[float, bool] | None]:
        """Returns a bound on the heaviest set, and whether a set reaches it; or None if it was given up."""
        search, exact = DollSearch(self._problem, quote.prices, row), True
        for first in reversed(range(len(row))):
            if not exact and self._outdated(quote):
                return None
            low = threshold = search.dolls[first + 1]
            high = low + quote.prices[row[first]]
            for attempt in range(_TRIES):
                search.begin(first, threshold)
                until, over = search.steps + budget, False
                while not over and search.steps < until:
                    before, over = search.steps, search.advance(min(until - search.steps, _STEPS_AT_ONCE))
                    yield 1 + search.steps - before
                if over:
                    high = search.threshold
                    if attempt == 0 or search.raised:
                        break
                else:
                    low, exact = search.threshold, False
                threshold = (low + high) / 2
            search.dolls[first] = high
        if search.heaviest > quote.heaviest * (1 + 1e-9):
            self._board.found.append(search.found)
        return float(search.dolls[0]), exact
