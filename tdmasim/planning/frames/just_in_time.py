"""Choose which of its slots one link keeps, for traffic that comes in batches at known times in the frame.

`speeds` has the link's speed in each slot, or 0 where it is not active. The batches' `sizes` are in slots at full
speed. Both functions return the slots to keep, and the slots that each batch then takes to get across.
"""

import math

import numpy as np

from tdmasim.planning.frames.framing import ALMOST_ALL


def fewest_slots(
    speeds: np.ndarray, arrivals: np.ndarray, sizes: np.ndarray, need: float
) -> tuple[np.ndarray, np.ndarray]:
    """Select the fewest slots whose capacity covers `need`.

    Each slot clears an equal part of the batches, as soon as that part has arrived.
    """
    length, own, by_time = len(speeds), np.flatnonzero(speeds), np.argsort(arrivals, kind="stable")
    reached = np.cumsum(sizes[by_time]) / sizes.sum()
    count = min(max(math.ceil(need / speeds.max() * ALMOST_ALL), 1), len(own))
    while True:
        turns = np.arange(count)
        ready = arrivals[by_time][np.searchsorted(reached, (turns + 1) / count * ALMOST_ALL)]
        # Each takes the first of the link's slots that is free, also of those that the frame before ran over into.
        ahead = np.maximum.accumulate(np.searchsorted(own, ready) - turns)
        frames, chosen = np.divmod(np.maximum(ahead, ahead[-1] + count - len(own)) + turns, len(own))
        short = need * ALMOST_ALL - speeds[own[chosen]].sum()
        if short <= 0 or count == len(own):
            break
        count = min(count + math.ceil(short / speeds.max()), len(own))
    departures = np.empty(len(arrivals))
    departures[by_time] = (frames * length + own[chosen] + 1)[np.ceil(reached * count * ALMOST_ALL).astype(int) - 1]
    return own[chosen], departures - arrivals


def first_slots(speeds: np.ndarray, arrivals: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Select every slot that the batches use if they are served in order of arrival, each as early as possible."""
    length, by_time = len(speeds), np.argsort(arrivals, kind="stable")
    served = np.append(0, np.cumsum(np.tile(speeds, 3)))  # What the link can send before each slot of three frames.
    sizes = sizes[by_time] * min(1, served[length] / sizes.sum())
    before = np.cumsum(sizes) - sizes
    ahead = np.maximum.accumulate(served[arrivals[by_time].astype(int)] - before)
    starts = np.maximum(ahead, ahead[-1] + sizes.sum() - served[length]) + before
    negligible = sizes.min() * 1e-6
    first, end = np.searchsorted(served, starts + negligible) - 1, np.searchsorted(served, starts + sizes - negligible)
    busy = np.cumsum(np.bincount(first, minlength=len(served)) - np.bincount(end, minlength=len(served)))
    departures = np.empty(len(arrivals))
    departures[by_time] = end
    return np.flatnonzero(busy[:-1].reshape(3, length).any(axis=0) & (speeds > 0)), departures - arrivals
