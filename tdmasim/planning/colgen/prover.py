"""Turns the search's best prices into proven bounds, by passes of branch and bound at falling thresholds."""

import math
import time
from collections import deque

import numpy as np

from tdmasim.model.schedulable import SchedulableSet
from tdmasim.planning.colgen.pricing import Quote
from tdmasim.planning.colgen.tree import Tree
from tdmasim.planning.problem import Links, Problem

_SMALL_PASS = 20_000  # Pivots.
_STEP_PER_DOUBLING = 0.045  # Lowering the threshold by this share about doubles a pass's work.


class Prover:
    """A pass proves nothing until it ends, so each is sized from the last to end in good time.

    One thread may set `quotes` and read `bound` and `found` while another calls `work`.
    """

    def __init__(self, problem: Problem, bound: float, deadline: float) -> None:
        self.quotes: list[Quote] = []  # The most promising first.
        self.bound = bound
        self.found: deque[Links] = deque()  # Sets heavier than their quote knew of.
        self._problem, self._deadline = problem, deadline
        self._margin = 1.0  # How far above the heaviest known set the next threshold is.
        self._pass: tuple[Tree, Quote, float] | None = None
        self._settled: deque[np.ndarray] = deque(maxlen=50)  # Prices whose heaviest set is known.
        self._pivots = 0

    def work(self, pivots: int) -> bool:
        """Go on for about this many pivots. False if there is nothing to prove for now."""
        until = self._pivots + pivots
        while self._pivots < until:
            if self._pass is None and not self._begin():
                return False
            assert self._pass is not None
            tree, quote, started = self._pass
            before = tree.pivots
            heavier = tree.advance(until - self._pivots)
            self._pivots += tree.pivots - before
            if heavier is not None and self._is_schedulable(heavier):
                self.found.append(heavier)
            if tree.proven is not None:
                self.bound = min(self.bound, quote.bound.given(tree.proven))
                self._end(tree, quote, started)
            elif tree.pivots > 8 * self._affordable(self._pivots - tree.pivots):  # Misjudged: step back.
                self._margin, self._pass = (1 + self._margin) * (1 + 2 * _STEP_PER_DOUBLING) - 1, None
        return True

    def _begin(self) -> bool:
        # Once passes are exact, one at any prices is worth making: it finds the sets that annealing misses.
        quotes = self.quotes if self._margin == 0 else [q for q in self.quotes if q.hope < self.bound]
        quote = next((q for q in quotes if not any(q.prices is prices for prices in self._settled)), None)
        if quote is None or not Tree.suits(self._problem, quote.prices):
            return False
        threshold = quote.heaviest * (1 + self._margin + 5e-7)
        self._pass = Tree(self._problem, quote.prices, threshold), quote, time.monotonic()
        return True

    def _end(self, tree: Tree, quote: Quote, started: float) -> None:
        self._pass = None
        if self._margin == 0:
            self._settled.append(quote.prices)
        now = time.monotonic()
        in_time = 0.6 * max(self._deadline - now, 0.01) * tree.pivots / max(now - started, 1e-6)
        doublings = min(math.log2(min(self._affordable(self._pivots), in_time) / tree.pivots), 4)
        self._margin = (1 + self._margin) * (1 - _STEP_PER_DOUBLING) ** doublings - 1
        if self._margin < 0.005:
            self._margin = 0.0

    @staticmethod
    def _affordable(so_far: int) -> float:
        return max(so_far / 2, _SMALL_PASS)

    def _is_schedulable(self, links: Links) -> bool:
        built = SchedulableSet(self._problem.rules)
        for link in links:
            if not built.fits(link):
                return False
            built.add(link)
        return True
