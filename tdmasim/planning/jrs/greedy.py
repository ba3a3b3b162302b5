"""JRS step 2: the scheduler of Fig. 5."""

import numpy as np

from tdmasim.planning.interference.base import Interference
from tdmasim.planning.problem import Links


def greedy_sets(rules: Interference, utilisation: np.ndarray) -> tuple[list[Links], list[float]]:
    """Maximal schedulable sets, and the time τ_k of each, that give every link its utilisation.

    The paper leaves the order of the links open. Here the busiest go first, and ties by their ends.
    """
    used = np.flatnonzero(utilisation > 0)
    rank = np.round(utilisation[used] / utilisation.max(), 9)  # So that a solver's rounding breaks no tie.
    waiting = used[np.argsort(-rank, kind="stable")].tolist()
    residual = {link: float(utilisation[link]) for link in waiting}  # Line 3
    active = rules.open_slot()
    sets, times = [], []
    while waiting or active.links:  # Line 5
        for link in waiting:  # Lines 8 to 11
            if active.fits(link):
                active.add(link)
        waiting = [link for link in waiting if link not in active.links]
        sets.append(tuple(sorted(active.links)))  # Line 12
        times.append(min(residual[link] for link in active.links))  # (27)
        for link in sets[-1]:
            residual[link] -= times[-1]  # (26)
            if residual[link] <= 1e-9 * utilisation[link]:  # Line 16, for all that run out together
                active.remove(link)
    return sets, times
