"""What the search and the provers tell each other, and what all provers have in common.

A prover is an algorithm that lowers the proven upper bound on the objective while the search goes on.
"""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from tdmasim.model.plan import Proof
from tdmasim.planning.colgen.pricing import CandidatePrices
from tdmasim.planning.problem import CellSet


@dataclass
class SharedBounds:
    """The best proven bound, and the messages that pass between the search's thread and the provers'."""

    bound: float
    deadline: float
    proof: Proof | None = None  # What gave the bound.
    reached: float = 0.0  # The objective that the search has got to.
    candidates: list[CandidatePrices] = field(default_factory=list)  # The search's prices, the most promising first.
    found: deque[CellSet] = field(default_factory=deque)  # Sets that are heavier than any that the search knew.
    timed_pass: tuple[float, float] | None = None  # Branch and bound's last long pass: its margin and seconds.
    paused: bool = False  # The provers wait while the last pass uses both cores.
    is_over: bool = False  # The search has ended, so the provers should too.

    def lower(self, bound: float, proof: Proof) -> None:
        """Take this proven bound if it is the best so far."""
        if bound < self.bound:
            self.bound, self.proof = bound, proof

    def prove(self, candidate: CandidatePrices, heaviest: float, proof: Proof) -> None:
        """Take the bound that follows from a proof that no set weighs more than `heaviest` at these prices."""
        self.lower(candidate.bound.given(heaviest), proof)


class Prover(Protocol):
    """Lowers the shared bound, a little work at a time."""

    def work(self, steps: int) -> bool:
        """Go on for about this many steps of a search. Return False if there is nothing to prove for now."""
        ...


class StepwiseProver(ABC):
    """A prover that is written as a generator, which yields the steps that it has made, or 0 while it is idle."""

    def __init__(self) -> None:
        self._steps, self._credit = self._work(), 0

    def work(self, steps: int) -> bool:
        """Go on for about this many steps. Return False if there is nothing to prove for now."""
        self._credit += steps
        while self._credit > 0:
            if not (done := next(self._steps, 0)):
                self._credit = 0
                return False
            self._credit -= done
        return True

    @abstractmethod
    def _work(self) -> Iterator[int]: ...


def without_lightest_links(weights: np.ndarray, slack: float) -> tuple[np.ndarray, float]:
    """Return all links but the lightest, and the summed weight of those left out, which is at most `slack`.

    A bound on the heaviest set of the other links must have that weight added to it.
    """
    lightest_first, negligible = np.argsort(weights)[:-1], np.zeros(len(weights), bool)
    negligible[lightest_first[np.cumsum(weights[lightest_first]) <= slack]] = True
    return np.flatnonzero(~negligible), float(weights[negligible].sum())
