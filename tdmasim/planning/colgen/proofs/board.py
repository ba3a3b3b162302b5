"""What all proofs have in common."""

from collections import deque
from dataclasses import dataclass, field

import numpy as np

from tdmasim.planning.colgen.pricing import Quote
from tdmasim.planning.problem import Cells


@dataclass
class Board:
    """What the search and the provers tell each other, from two threads."""

    bound: float
    deadline: float
    reached: float = 0.0  # The objective that the search has got to.
    quotes: list[Quote] = field(default_factory=list)  # The most promising first.
    found: deque[Cells] = field(default_factory=deque)  # Sets heavier than their quote knew of.
    timed_pass: tuple[float, float] | None = None  # The margin and the seconds of the tree's last long pass.
    paused: bool = False

    def prove(self, quote: Quote, heaviest: float) -> None:
        self.bound = min(self.bound, quote.bound.given(heaviest))


def worth_searching(weights: np.ndarray, slack: float) -> tuple[np.ndarray, float]:
    """All links but the lightest, and the weight of those: at most `slack`, and counted into every set."""
    lightest_first, negligible = np.argsort(weights)[:-1], np.zeros(len(weights), bool)
    negligible[lightest_first[np.cumsum(weights[lightest_first]) <= slack]] = True
    return np.flatnonzero(~negligible), float(weights[negligible].sum())
