"""JRS step 2: the greedy scheduler of the paper's Fig. 5."""

import numpy as np

from tdmasim.planning.problem import CellSet, Problem

_MOST_COARSE_SETS = 100  # So many sets at most may share the time that the busiest sender needs.


def greedy_sets(problem: Problem, utilisation: np.ndarray, coarse: bool = False) -> tuple[list[CellSet], list[float]]:
    """Return schedulable sets, and the time τ_k of each, that give every link its utilisation.

    The paper leaves the order of the links open. Here the busiest go first, and ties by their ends. Its sets are
    maximal; under summed interference a link joins only if the load is then served sooner. With `coarse` no set
    is very short, since a large network would otherwise get thousands, each with thousands of links.
    Wires need no set. If the routing uses nothing else, there is one empty set.
    """
    if not (utilisation := utilisation * problem.on_air).any():
        return [()], [1.0]
    used = np.flatnonzero(utilisation > 0)
    rank = np.round(utilisation[used] / utilisation.max(), 9)  # Rounding keeps a solver's noise from breaking ties.
    residual = {link: float(utilisation[link]) for link in used[np.argsort(-rank, kind="stable")].tolist()}  # Line 3
    least = coarse * float(np.bincount(problem.network.senders, utilisation).max()) / _MOST_COARSE_SETS
    active = problem.rules.open_slot()
    sets, times = [], []
    while residual:  # Line 5
        active.fill(list(residual), problem.speeds)  # Lines 8 to 11
        sets.append(problem.cells_of(active.links))  # Line 12
        speeds = dict(zip(*(part.tolist() for part in problem.cached_speeds_in(sets[-1])), strict=True))
        times.append(max(least, min(residual[link] / speed for link, speed in speeds.items() if speed)))  # (27)
        for link, speed in speeds.items():
            residual[link] -= times[-1] * speed  # (26)
            if residual[link] <= 1e-9 * utilisation[link]:  # Line 16, for all that run out together
                active.remove(link)
                del residual[link]
    return sets, times
