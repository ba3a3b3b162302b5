"""Turns the search's best prices into proven bounds, by passes of branch and bound at falling thresholds."""

import math
import time
from collections import deque

import numpy as np

from tdmasim.model.plan import CLOSED_GAP
from tdmasim.planning.colgen.bounding.branch_and_bound import BranchAndBound
from tdmasim.planning.colgen.bounding.shared_bounds import SharedBounds
from tdmasim.planning.colgen.pricing import Quote
from tdmasim.planning.problem import Cells, Links, Problem

_SMALL_PASS = 20_000  # Pivots.
_TIMED_PASS_S = 1.0
_STEP_PER_DOUBLING = 0.045  # Lowering the threshold by this share about doubles a pass's work.


class TreeProver:
    """A pass proves nothing until it ends, so each is sized from the last to end in good time."""

    def __init__(self, problem: Problem, board: SharedBounds) -> None:
        self._problem, self._board = problem, board
        self._margin = 1.0  # How far above the heaviest known set the next threshold is.
        self._pass: tuple[BranchAndBound, Quote, float] | None = None
        self._settled: deque[tuple[np.ndarray, float]] = deque(maxlen=200)  # The prices and margins of past passes.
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
            if heavier is not None:
                self._board.found.append(self._what_fits(heavier, quote))
            if tree.proven is not None:
                self._board.prove(quote, tree.proven, "branch-and-bound")
                self._end(tree, quote, started)
            elif tree.pivots > 4 * self._affordable(self._pivots - tree.pivots):  # Misjudged: step back.
                self._pass = None
                self._shift(-2)
        return True

    def _begin(self) -> bool:
        # Once passes are tight, one at any prices is worth making: it finds the sets that annealing misses.
        quotes = [
            quote for quote in self._board.quotes if self._margin < 0.01 or quote.estimated_bound < self._board.bound
        ]
        for quote in quotes:
            # Going much closer than the plan is to the quote's hope would cost more than it tells.
            margin = max(
                self._margin,
                (1 - self._board.reached / quote.estimated_bound) / 10
                if quote.estimated_bound < self._board.bound
                else 0.003,
                CLOSED_GAP / 4,
            )
            done = [earlier for prices, earlier in self._settled if prices is quote.prices]
            if margin < 0.9 * min(done, default=math.inf) and BranchAndBound.suits(self._problem, quote.prices):
                self._margin = min(margin, 1.0)
                self._pass = (
                    BranchAndBound(
                        self._problem, quote.prices, quote.heaviest * (1 + margin), quote.heaviest * min(margin, 0.002)
                    ),
                    quote,
                    time.monotonic(),
                )
                return True
        return False

    def _end(self, tree: BranchAndBound, quote: Quote, started: float) -> None:
        self._pass = None
        self._settled.append((quote.prices, self._margin))
        now = time.monotonic()
        if now - started > _TIMED_PASS_S and self._problem.network.channels == 1:
            self._board.timed_pass = self._margin, now - started
        in_time = 0.6 * max(self._board.deadline - now, 0.01) * tree.pivots / max(now - started, 1e-6)
        self._shift(min(math.log2(min(self._affordable(self._pivots), in_time) / tree.pivots), 4))

    def _shift(self, doublings: float) -> None:
        """Move the margin to where a pass should take 2**doublings as much work. Near 0, ties make that steeper."""
        by_share = (1 + self._margin) * (1 - _STEP_PER_DOUBLING) ** doublings - 1
        by_ratio = self._margin / 2.5**doublings
        self._margin = max(by_share, by_ratio) if doublings > 0 else min(by_share, by_ratio)

    @staticmethod
    def _affordable(so_far: int) -> float:
        return max(so_far / 2, _SMALL_PASS)

    def _what_fits(self, links: Links, quote: Quote) -> Cells:
        """On several channels the tree takes it that no beam meets another, and its set may not fit whole."""
        slot = self._problem.rules.open_slot()
        slot.fill(sorted(links, key=lambda link: -quote.prices[link]), self._problem.speeds)
        return self._problem.cells_of(slot.links)
