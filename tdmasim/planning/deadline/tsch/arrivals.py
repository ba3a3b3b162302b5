"""The number of packets that reach a link's queue in a window of time, as seen by one more packet at its end.

A source that makes one packet at a random moment in each period adds a Bernoulli trial for each period that the window
overlaps. A sum of such trials varies less than the binomial with the same mean and number of trials (Hoeffding, 1956),
so that binomial stands for it. A source with a fixed phase is taken to add as many packets as it ever can.
"""

import math
from functools import cached_property

import numpy as np
from scipy import special

from tdmasim.planning.deadline.tsch.problem import TschProblem

# A packet was made at one of these shares of the way back through the time in which its batch was made. They lean
# towards its end, where more packets are ahead.
_PLACES_IN_BATCH = np.array([0.08, 0.35, 0.6, 0.85])
_STANDARD_DEVIATIONS = 8  # Counts that lie further above the mean than this, and a few more packets, are left out.


class LinkTraffic:
    """The flows that cross one link, in classes that have about the same period.

    Parameters
    ----------
    flows
        Their indices.
    jitters
        For each of them, a generous measure of how much the earlier hops vary its packets' delay.
    longest_travel
        The longest mean time that any of them spends on its earlier hops.

    Attributes
    ----------
    classes
        For each flow, the number of its class.
    """

    def __init__(self, problem: TschProblem, flows: list[int], jitters: np.ndarray, longest_travel: float) -> None:
        self.periods, self._phases = problem.periods[flows], problem.phases[flows]
        self._jitters, self._longest_travel = jitters, longest_travel
        self._phased = ~np.isnan(self._phases)
        keys = np.where(self._phased, math.inf, np.round(np.log2(self.periods)))
        distinct, self.classes = np.unique(keys, return_inverse=True)
        self._random_classes = [np.flatnonzero(keys == key) for key in distinct if key < math.inf]
        self._known: dict[tuple[bytes, bytes], np.ndarray] = {}

    def packets_ahead(self, means: np.ndarray, batches: np.ndarray) -> np.ndarray:
        """Return the distribution of the number of other packets, by the class of the last packet and by window.

        `means` has a row for each window, with the mean number of packets that each flow brings in it. `batches` has
        the part of those that arrives together with the last packet.
        """
        if (key := (means.tobytes(), batches.tobytes())) not in self._known:
            self._known[key] = self._packets_ahead(means, batches)
        return self._known[key]

    def _packets_ahead(self, means: np.ndarray, batches: np.ndarray) -> np.ndarray:
        blur = self._jitters / self.periods
        spans = means + blur  # The packets were made within this many periods.
        # Delays that vary by several periods change a count by about the square root of that many packets.
        bunched = means + np.minimum(blur, np.sqrt(blur))
        total = float((means.sum(axis=1) + (bunched - means).max()).max())
        fixed = self._most_phased(means, bunched)
        most = min(
            np.ceil(spans[:, ~self._phased] + 1).sum(axis=1).max(),
            total + _STANDARD_DEVIATIONS * (math.sqrt(total) + 1),
        )
        counts = np.arange(int(most + fixed.max()) + 1)
        whole, seen_from_within = [], []
        for members in self._random_classes:
            own_means, own_spans = means[:, members], spans[:, members]
            if len(self._random_classes) > 1 or self._phased.any():
                whole.append(_random_packets(own_means, own_spans, counts))
            parts = [_own_earlier_packets(bunched[:, members].max(axis=1), batches[:, members].min(axis=1), counts)]
            if len(members) > 1:  # The flow with the fewest packets stands for the last packet's own.
                others = np.argsort(own_means, axis=1)[:, 1:]
                rest = [np.take_along_axis(values, others, axis=1) for values in (own_means, own_spans)]
                parts.append(_random_packets(rest[0], rest[1], counts))
            seen_from_within.append(parts)
        if self._phased.any():
            whole.append((counts == fixed[:, None]).astype(float))
            seen_from_within.append([(counts == np.maximum(fixed - 1, 0)[:, None]).astype(float)])
        return np.array([_sum_of([*own, *whole[:i], *whole[i + 1 :]]) for i, own in enumerate(seen_from_within)])

    def _most_phased(self, means: np.ndarray, spans: np.ndarray) -> np.ndarray:
        """Return the most packets that the flows with a fixed phase can bring in each window."""
        most = np.zeros(len(means), int)
        for period, members, spreads in self._phased_groups:
            own = np.where(means[:, members] > 1e-12, spans[:, members], 0)
            each_alone = np.ceil(own - 1e-9).sum(axis=1)
            periods, rest = np.divmod(own.max(axis=1) * period + self._longest_travel, period)
            together = periods * len(members) + np.searchsorted(spreads, rest, "right")
            most += np.minimum(each_alone, together).astype(int)
        return most

    @cached_property
    def _phased_groups(self) -> list[tuple[float, np.ndarray, np.ndarray]]:
        """Each period of the phased flows, those flows, and the least time in which they make 1, 2... packets."""
        groups = []
        for period in np.unique(self.periods[self._phased]).tolist():
            members = np.flatnonzero(self._phased & (self.periods == period))
            phases = np.sort(self._phases[members])
            later = np.append(phases, phases + period)
            spreads = [(later[k : k + len(phases)] - phases).min() for k in range(len(phases))]
            groups.append((period, members, np.array(spreads)))
        return groups


def _random_packets(means: np.ndarray, spans: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Return the distribution of the packets of some flows in each window.

    A window of 2.3 periods overlaps 3 of them, or 4 with a chance of 0.3. The flows' periods may begin together, so
    either all flows have the extra trial or none has.
    """
    fewest = np.maximum(np.ceil(spans), 1)
    straddles = (spans - fewest + 1).max(axis=1, keepdims=True)
    trials = fewest.sum(axis=1, keepdims=True) + np.array([0, means.shape[1]])[:, None, None]
    chance = np.clip(means.sum(axis=1, keepdims=True) / trials, 1e-300, 1 - 1e-15)
    log_factorial = special.gammaln(np.arange(max(int(trials.max()) + 1, len(counts))) + 1)
    left = trials.astype(int) - counts
    log_ways = log_factorial[trials.astype(int)] - log_factorial[counts] - log_factorial[np.maximum(left, 0)]
    low, high = np.exp(np.where(left < 0, -np.inf, log_ways + counts * np.log(chance) + left * np.log1p(-chance)))
    return (1 - straddles) * low + straddles * high


def _own_earlier_packets(spans: np.ndarray, batches: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Return the distribution of the earlier packets that the last packet's own flow has in each window.

    The time back to the k-th packet before it is k periods, give or take a triangular distribution of one period.
    """
    reach = spans[:, None] - batches[:, None] * _PLACES_IN_BATCH
    fewest = np.maximum(np.floor(reach.min(axis=1, keepdims=True)).astype(int) - 1, 0)
    possible = fewest + np.arange(math.ceil(batches.max()) + 4)  # Only these counts have any chance.
    beyond = np.clip(reach[:, :, None] - (possible[:, None] + 1), -1, 1)
    more_than = np.where(beyond < 0, (1 + beyond) ** 2 / 2, 1 - (1 - beyond) ** 2 / 2).mean(axis=1)
    chances = np.zeros((len(spans), max(len(counts), possible.max() + 1)))
    np.put_along_axis(chances, possible, -np.diff(more_than, axis=1, prepend=1), axis=1)
    return chances[:, : len(counts)]


def _sum_of(parts: list[np.ndarray]) -> np.ndarray:
    """Return the distribution of the sum of independent counts, row by row, over the same range of counts."""
    if len(parts) == 1:
        return parts[0]
    size = parts[0].shape[1]
    padded = 2 ** (2 * size - 1).bit_length()
    return np.maximum(np.fft.irfft(np.fft.rfft(parts, padded).prod(axis=0), padded)[:, :size], 0)
