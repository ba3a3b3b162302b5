"""A summary of a flow's delays whose size does not grow with the number of packets."""

import math
from collections import Counter
from typing import Self

import numpy as np

_GROWTH = 1.01  # Each bucket ends 1% above the last, so its middle is within 0.5% of all that is in it.
LOG_GROWTH = math.log(_GROWTH)


class DelaySummary:
    """The statistics of some delays, in slots.

    The mean, the extremes and the jitter are exact. Percentiles come from a histogram with logarithmic buckets, and
    are within 0.5%.
    """

    def __init__(self) -> None:
        self.count = 0
        self.minimum, self.maximum = math.inf, 0.0
        self._sum = self._jitter_sum = 0.0
        self._jitter_count = 0
        self._last: list[float] = []
        self._buckets: Counter[int] = Counter()

    @classmethod
    def from_totals(
        cls, buckets: dict[int, int], total: float, jitter_total: float, minimum: float, maximum: float
    ) -> Self:
        """Build a summary from the histogram and sums that the compiled engine keeps.

        `jitter_total` is the sum of the absolute differences between successive delays.
        """
        summary = cls()
        summary.count, summary.minimum, summary.maximum = sum(buckets.values()), minimum, maximum
        summary._sum, summary._jitter_sum, summary._jitter_count = total, jitter_total, max(summary.count - 1, 0)
        summary._buckets.update(buckets)
        return summary

    def add(self, delays: list[float]) -> None:
        """Add the delays of more packets, in the order in which they arrived."""
        if not delays:
            return
        values = np.array(delays)
        steps = np.abs(np.diff(np.concatenate([self._last, values])))
        self._last = delays[-1:]
        self.count += len(delays)
        self._sum = _add_in_order(self._sum, values)
        self._jitter_count += len(steps)
        self._jitter_sum = _add_in_order(self._jitter_sum, steps)
        self.minimum, self.maximum = min(self.minimum, float(values.min())), max(self.maximum, float(values.max()))
        buckets, counts = np.unique(np.floor(np.log(values) / LOG_GROWTH).astype(int), return_counts=True)
        self._buckets.update(dict(zip(buckets.tolist(), counts.tolist(), strict=True)))

    def merge(self, other: "DelaySummary") -> None:
        """Add another summary's delays. No jitter is counted between the two."""
        self.count += other.count
        self._sum += other._sum
        self._jitter_count += other._jitter_count
        self._jitter_sum += other._jitter_sum
        self.minimum, self.maximum = min(self.minimum, other.minimum), max(self.maximum, other.maximum)
        self._buckets.update(other._buckets)

    @property
    def mean(self) -> float:
        return self._sum / self.count if self.count else math.nan

    @property
    def jitter(self) -> float:
        """The mean absolute difference between the delays of successive arrivals."""
        return self._jitter_sum / self._jitter_count if self._jitter_count else math.nan

    def percentile(self, percent: float) -> float:
        """Return the least delay that `percent` of the packets did not exceed, or NaN if there are none."""
        left = math.ceil(self.count * percent / 100 - 1e-9)
        for bucket in sorted(self._buckets):
            left -= self._buckets[bucket]
            if left <= 0:
                return min(max(_GROWTH ** (bucket + 0.5), self.minimum), self.maximum)
        return math.nan


def _add_in_order(total: float, values: np.ndarray) -> float:
    """Add values to a total one by one, so that the rounding is the same in any batches and in either engine."""
    return float(np.append(total, values).cumsum()[-1])
