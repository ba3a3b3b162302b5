"""A summary of a flow's delays whose size does not grow with the number of packets."""

import math
from collections import Counter
from typing import Self

import numpy as np

_GROWTH = 1.01  # Each bucket ends 1% above the last, so its middle is within 0.5% of all that is in it.
LOG_GROWTH = math.log(_GROWTH)


class DelaySummary:
    """Delays in slots. The mean, the extremes and the jitter are exact; percentiles are within 0.5%."""

    def __init__(self) -> None:
        self.count = 0
        self.minimum, self.maximum = math.inf, 0.0
        self._sum = self._steps_sum = 0.0
        self._steps = 0
        self._last: list[float] = []
        self._buckets: Counter[int] = Counter()

    @classmethod
    def of(cls, buckets: dict[int, int], total: float, steps_total: float, least: float, most: float) -> Self:
        """For delays that were added up elsewhere."""
        summary = cls()
        summary.count, summary.minimum, summary.maximum = sum(buckets.values()), least, most
        summary._sum, summary._steps_sum, summary._steps = total, steps_total, max(summary.count - 1, 0)
        summary._buckets.update(buckets)
        return summary

    def add(self, delays: list[float]) -> None:
        """Take in delays, in the order of arrival."""
        if not delays:
            return
        values = np.array(delays)
        steps = np.abs(np.diff(np.concatenate([self._last, values])))
        self._last = delays[-1:]
        self.count += len(delays)
        self._sum = _added_in_order(self._sum, values)
        self._steps += len(steps)
        self._steps_sum = _added_in_order(self._steps_sum, steps)
        self.minimum, self.maximum = min(self.minimum, float(values.min())), max(self.maximum, float(values.max()))
        buckets, counts = np.unique(np.floor(np.log(values) / LOG_GROWTH).astype(int), return_counts=True)
        self._buckets.update(dict(zip(buckets.tolist(), counts.tolist(), strict=True)))

    def merge(self, other: "DelaySummary") -> None:
        self.count += other.count
        self._sum += other._sum
        self._steps += other._steps
        self._steps_sum += other._steps_sum
        self.minimum, self.maximum = min(self.minimum, other.minimum), max(self.maximum, other.maximum)
        self._buckets.update(other._buckets)

    @property
    def mean(self) -> float:
        return self._sum / self.count if self.count else math.nan

    @property
    def jitter(self) -> float:
        """The mean absolute difference between the delays of successive arrivals."""
        return self._steps_sum / self._steps if self._steps else math.nan

    def percentile(self, percent: float) -> float:
        """The least delay that this share of the packets did not exceed."""
        left = math.ceil(self.count * percent / 100 - 1e-9)
        for bucket in sorted(self._buckets):
            left -= self._buckets[bucket]
            if left <= 0:
                return min(max(_GROWTH ** (bucket + 0.5), self.minimum), self.maximum)
        return math.nan


def _added_in_order(total: float, values: np.ndarray) -> float:
    """So that the rounding is the same however the delays are batched, and in either engine."""
    return float(np.append(total, values).cumsum()[-1])
