"""Cover the airtime that links need with few sets, as first-fit decreasing packs bins."""

from typing import NamedTuple

import numpy as np

from tdmasim.planning.colgen.annealing import ConcaveWeights
from tdmasim.planning.colgen.pricing import AnyAnnealer

_NO_NOISE = np.zeros(16)
_NEGLIGIBLE = 1e-6  # A need below this share of the largest is left uncovered.


class TimedSet(NamedTuple):
    """A set's cells, the speeds of its links, and how long it runs."""

    cells: np.ndarray
    speeds: np.ndarray
    time: float


def cover(annealer: AnyAnnealer, need: np.ndarray) -> list[TimedSet]:
    """Return sets whose times give each radio link the airtime in `need`, apart from negligible needs.

    Each set takes the links in order of what they still need, and runs about as long as the neediest one needs. The
    times may add up to more than 1.
    """
    need, sets = np.maximum(need, 0) * annealer.on_air, []
    negligible, prices, flat = _NEGLIGIBLE * need.max(), np.ones(len(need)), np.zeros(len(need))
    while (most := need.max()) > negligible:
        useful, waiting = need / most, np.flatnonzero(need > negligible)
        order = waiting[np.argsort(-need[waiting], kind="stable")]
        weights = ConcaveWeights(prices, flat, useful, useful)
        cells, speeds = annealer.revise(np.zeros(0, np.int64), weights, order, 0, 0.0, _NO_NOISE)
        if not len(cells):  # Only a rate that rounding has put just below a threshold can cause this.
            break
        links = cells % len(need)
        time = min(most, float((need[links] / speeds).max()))
        need[links] = np.maximum(need[links] - time * speeds, 0)
        sets.append(TimedSet(cells, speeds, time))
    return sets
