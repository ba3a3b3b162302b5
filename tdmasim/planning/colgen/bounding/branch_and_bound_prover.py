"""Turn the search's best prices into proven bounds, by passes of branch and bound at falling thresholds."""

import math
import time
from collections import deque

import numpy as np

from tdmasim.model.plan import CLOSED_GAP
from tdmasim.planning.colgen.bounding.branch_and_bound import BranchAndBound
from tdmasim.planning.colgen.bounding.shared_bounds import SharedBounds
from tdmasim.planning.colgen.pricing import CandidatePrices
from tdmasim.planning.problem import CellSet, Links, Problem

_SMALL_PASS = 20_000  # A pass may always take so many pivots.
_TIMED_PASS_S = 1.0  # A pass that takes longer than this is a fair guide to the length of the last pass.
_STEP_PER_DOUBLING = 0.045  # Lowering the threshold by this share about doubles a pass's work.


class BranchAndBoundProver:
    """Runs passes that each prove that no set outweighs the heaviest known one by more than a margin.

    A pass proves nothing until it ends, so its margin is chosen from the work of the last one, to end in good time.
    """

    def __init__(self, problem: Problem, shared: SharedBounds) -> None:
        self._problem, self._shared = problem, shared
        self._margin = 1.0  # How far above the heaviest known set the next threshold is.
        self._pass: tuple[BranchAndBound, CandidatePrices, float] | None = None
        self._settled: deque[tuple[np.ndarray, float]] = deque(maxlen=200)  # The prices and margins of past passes.
        self._pivots = 0

    def work(self, pivots: int) -> bool:
        """Go on for about this many pivots. Return False if there is nothing to prove for now."""
        until = self._pivots + pivots
        while self._pivots < until:
            if self._pass is None and not self._begin():
                return False
            assert self._pass is not None
            tree, candidate, started = self._pass
            before = tree.pivots
            heavier = tree.advance(until - self._pivots)
            self._pivots += tree.pivots - before
            if heavier is not None:
                self._shared.found.append(self._what_fits(heavier, candidate))
            if tree.proven is not None:
                self._shared.prove(candidate, tree.proven, "branch-and-bound")
                self._end(tree, candidate, started)
            elif tree.pivots > 4 * self._affordable(self._pivots - tree.pivots):  # The margin was too small.
                self._pass = None
                self._shift(-2)
        return True

    def _begin(self) -> bool:
        """Start a pass at the first candidate prices that are worth one, and return whether there were any."""
        # Once passes are tight, one at any prices is worth making: it finds the sets that annealing misses.
        candidates = [
            candidate
            for candidate in self._shared.candidates
            if self._margin < 0.01 or candidate.estimated_bound < self._shared.bound
        ]
        for candidate in candidates:
            # A margin far below the gap between the plan and the estimated bound would cost more than it gains.
            margin = max(
                self._margin,
                (1 - self._shared.reached / candidate.estimated_bound) / 10
                if candidate.estimated_bound < self._shared.bound
                else 0.003,
                CLOSED_GAP / 4,
            )
            done = [earlier for prices, earlier in self._settled if prices is candidate.prices]
            if margin < 0.9 * min(done, default=math.inf) and BranchAndBound.suits(self._problem, candidate.prices):
                self._margin = min(margin, 1.0)
                self._pass = (
                    BranchAndBound(
                        self._problem,
                        candidate.prices,
                        candidate.heaviest * (1 + margin),
                        candidate.heaviest * min(margin, 0.002),
                    ),
                    candidate,
                    time.monotonic(),
                )
                return True
        return False

    def _end(self, tree: BranchAndBound, candidate: CandidatePrices, started: float) -> None:
        """Record a finished pass, and choose the margin of the next."""
        self._pass = None
        self._settled.append((candidate.prices, self._margin))
        now = time.monotonic()
        if now - started > _TIMED_PASS_S and self._problem.network.channels == 1:
            self._shared.timed_pass = self._margin, now - started
        in_time = 0.6 * max(self._shared.deadline - now, 0.01) * tree.pivots / max(now - started, 1e-6)
        self._shift(min(math.log2(min(self._affordable(self._pivots), in_time) / tree.pivots), 4))

    def _shift(self, doublings: float) -> None:
        """Move the margin to where a pass should take 2**doublings as much work. Near 0, ties make that steeper."""
        by_share = (1 + self._margin) * (1 - _STEP_PER_DOUBLING) ** doublings - 1
        by_ratio = self._margin / 2.5**doublings
        self._margin = max(by_share, by_ratio) if doublings > 0 else min(by_share, by_ratio)

    @staticmethod
    def _affordable(so_far: int) -> float:
        """Return the pivots that a pass may take, after so many in all the earlier ones."""
        return max(so_far / 2, _SMALL_PASS)

    def _what_fits(self, links: Links, candidate: CandidatePrices) -> CellSet:
        """Return the heaviest links of a set that fit in one slot, taken greedily.

        On several channels the branch and bound assumes that no beam meets another, so its set may not fit whole.
        """
        slot = self._problem.rules.open_slot()
        slot.fill(sorted(links, key=lambda link: -candidate.prices[link]), self._problem.speeds)
        return self._problem.cells_of(slot.links)
