"""Round shares of time to counts of slots, and put those slots in order."""

import heapq
from collections.abc import Iterator

import numpy as np
from scipy import sparse

_GOLDEN = (5**0.5 - 1) / 2


def roundings(
    shares: np.ndarray, length: int, speed_matrix: sparse.csc_array, need: np.ndarray
) -> Iterator[np.ndarray]:
    """Yield three roundings of the shares to `length` slots. `need` is the airtime that each link needs."""
    yield least_starving(shares, length, speed_matrix, need)
    yield largest_remainders(shares, length)
    yield rounded_ends(shares, length)


def largest_remainders(shares: np.ndarray, length: int) -> np.ndarray:
    """Round by the largest remainder method, which gives each set a count as near to its share as can be."""
    counts = np.floor(shares * length + 1e-9).astype(int)
    counts[np.argsort(counts - shares * length, kind="stable")[: length - counts.sum()]] += 1
    return counts


def rounded_ends(shares: np.ndarray, length: int) -> np.ndarray:
    """Round the times at which sets end. A link in a run of sets, as Fig. 5 makes, is then off by under a slot."""
    return np.diff(np.round(np.cumsum(shares) * length).astype(int), prepend=0)


def least_starving(shares: np.ndarray, length: int, speed_matrix: sparse.csc_array, need: np.ndarray) -> np.ndarray:
    """Round every set up, then take slots back where the worst-hit link keeps most of the airtime it needs."""
    counts = np.ceil(shares * length - 1e-9).astype(int)
    slots, need = speed_matrix @ counts, np.maximum(need, 1e-30)
    links, speeds = (np.split(part, speed_matrix.indptr[1:-1]) for part in (speed_matrix.indices, speed_matrix.data))

    def loss(k: int) -> float:
        return -float(((slots[links[k]] - speeds[k]) / need[links[k]]).min(initial=np.inf))

    # Harm only grows as slots go, so a stale entry needs a new look only when it comes to the top.
    heap = sorted((loss(k), shares[k], k) for k in range(len(counts)) if counts[k])
    for _ in range(counts.sum() - length):
        while (now := loss(k := heap[0][2])) > heap[0][0]:
            heapq.heapreplace(heap, (now, shares[k], k))
        counts[k] -= 1
        slots[links[k]] -= speeds[k]
        if not counts[k]:
            heapq.heappop(heap)
    return counts


def spread_evenly(counts: np.ndarray, phases: np.ndarray | None = None) -> list[int]:
    """Return the set of each slot, with each set's slots evenly spaced.

    `phases` has each set's offset as a fraction of its spacing. By default, neighbouring sets start far apart.
    """
    sets, turn = _turns(counts)
    phase = (sets * _GOLDEN + 0.5) % 1 if phases is None else phases[sets]
    return sets[np.argsort((turn + phase) / counts[sets], kind="stable")].tolist()


def in_rounds(counts: np.ndarray, ranks: np.ndarray) -> np.ndarray:
    """Return the set of each slot by weighted round robin: rounds in order of rank, of the sets that are due."""
    sets, turn = _turns(counts)
    return sets[np.lexsort((ranks[sets], turn * counts.max() // counts[sets]))]


def _turns(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return, for each slot, its set and its number among that set's slots."""
    sets = np.repeat(np.arange(len(counts)), counts)
    return sets, np.arange(len(sets)) - np.repeat(np.cumsum(counts) - counts, counts)
