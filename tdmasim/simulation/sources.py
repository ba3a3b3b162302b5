"""When each flow's packets are created, and which of its paths each takes. Times are in slots."""

import heapq
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import TypeVar

import numpy as np

from tdmasim.errors import InputError
from tdmasim.model.elements import Arrivals
from tdmasim.model.plan import Plan
from tdmasim.simulation.packets import SLOT_TOLERANCE

# A script's own source takes the flow's generator, and yields creation times in seconds, in order.
TrafficSource = Callable[[np.random.Generator], Iterable[float]]

T = TypeVar("T")
_GOLDEN_FRACTION = (5**0.5 - 1) / 2
POISSON_BLOCK = 256  # Poisson intervals are drawn and added up this many at a time.


@dataclass(frozen=True)
class OfferedTraffic:
    """The traffic that one flow's source offers. Times are in slots.

    Attributes
    ----------
    rate
        The mean number of packets per slot, from `start` until `stop`.
    on, off
        The mean lengths of the bursts and pauses of an on-off source.
    period
        If it is set, the source creates one packet in each period, and `arrivals` plays no part.
    phase, at_random
        It does so this long after each multiple of the period, or else as a random one of the period's slots starts.
    """

    rate: float
    arrivals: Arrivals
    on: float
    off: float
    start: float
    stop: float
    period: float | None = None
    phase: float = 0.0
    at_random: bool = False

    @property
    def dispersion(self) -> float:
        """The index of dispersion: the variance of a long count of packets, over its mean."""
        if self.arrivals == "on-off":
            return 2 * self.rate * self.off**2 / (self.on + self.off)
        return 1.0 if self.arrivals == "poisson" else 0.0

    @property
    def cutoff(self) -> float:
        """The time before which packets are created. It is just short of `stop`, to allow for rounding."""
        return self.stop - 1e-9

    def expected(self, since: float, until: float) -> float:
        """Return how many packets are expected to join their first queue from slot `since` to before slot `until`."""
        if self.period and not self.at_random:
            first = max(self.first_period_from(self.start), self.first_period_from(since - 1 + 2 * SLOT_TOLERANCE))
            return max(0, self.first_period_from(min(self.stop, until - 1 + 2 * SLOT_TOLERANCE)) - first)
        return self.rate * max(0.0, min(until, self.stop) - max(since, self.start))

    def creation_times(self, flow: int, generator: np.random.Generator) -> Iterator[float]:
        """Return the times at which packets are created, in order. `flow` is the flow's position in the scenario."""
        if self.rate == 0:
            return iter(())
        endless: Iterator[float]
        if period := self.period:
            periods = itertools.count(self.first_period_from(self.start))
            if self.at_random:
                endless = (float(math.floor((k + generator.random()) * period)) for k in periods)
            else:
                endless = (k * period + self.phase for k in periods)
        elif self.arrivals == "cbr":
            first = self.first_cbr_time(flow)
            endless = (first + k / self.rate for k in itertools.count())
        else:
            endless = self._poisson(generator) if self.arrivals == "poisson" else self._on_off(generator)
        return endless if self.stop == math.inf else itertools.takewhile(self.cutoff.__gt__, endless)

    def first_cbr_time(self, flow: int) -> float:
        """Return when a `cbr` source creates its first packet.

        Slow flows start some whole slots apart, spread by the golden ratio, or all of them would send in step.
        """
        return self.start + math.floor(flow * _GOLDEN_FRACTION % 1 / self.rate)

    def first_burst(self, generator: np.random.Generator) -> tuple[float, float, float, float]:
        """Draw an on-off source's first burst.

        Return when it begins, how far into it the first packet is due, its length, and the interval between packets.
        """
        duty = self.on / (self.on + self.off)
        interval = duty / self.rate
        begins = self.start + (0.0 if generator.random() < duty else generator.exponential(self.off))
        return begins, generator.random() * interval, generator.exponential(self.on), interval

    def first_period_from(self, time: float) -> int:
        """Return the number of the first period that begins, after the phase, at or after a time."""
        assert self.period
        return math.ceil((time - self.phase - SLOT_TOLERANCE) / self.period)

    def _poisson(self, generator: np.random.Generator) -> Iterator[float]:
        now = self.start
        while True:
            block = (now + np.cumsum(generator.exponential(1 / self.rate, POISSON_BLOCK))).tolist()
            yield from block
            now = block[-1]

    def _on_off(self, generator: np.random.Generator) -> Iterator[float]:
        """Yield times in exponential bursts and pauses. The packet clock stops in pauses, so the mean rate is exact."""
        now, due, burst, interval = self.first_burst(generator)
        while True:
            while due < burst:
                yield now + due
                due += interval
            due -= burst
            now += burst + generator.exponential(self.off)
            burst = generator.exponential(self.on)


def offers(plan: Plan, load: float) -> list[OfferedTraffic]:
    """Return the traffic that each flow offers: by its period, its `offered_bps`, or the load times its frame rate."""
    settings, slot_s = plan.scenario.simulation, plan.frame.slot_s
    found = []
    for flow, routed in zip(plan.scenario.flows, plan.frame.flows, strict=True):
        bps = load * routed.rate_bps if flow.offered_bps is None else flow.offered_bps
        period = _snap_to_whole(flow.period_s / slot_s) if flow.period_s else None
        found.append(
            OfferedTraffic(
                rate=1 / period if period else bps * slot_s / (8 * settings.packet_bytes),
                period=period,
                phase=_snap_to_whole((flow.phase_s or 0) / slot_s),
                at_random=plan.scenario.tsch is not None and flow.phase_s is None,
                arrivals="cbr" if period else flow.arrivals or settings.arrivals,
                on=(flow.on_s or settings.on_s) / slot_s,
                off=(flow.off_s or settings.off_s) / slot_s,
                start=flow.start_s / slot_s,
                stop=(flow.stop_s or math.inf) / slot_s,
            )
        )
    return found


def _snap_to_whole(slots: float) -> float:
    """Round a time that is all but a whole number of slots, since its error would grow with every period."""
    return float(round(slots)) if math.isclose(slots, round(slots), rel_tol=1e-9) else slots


def supplied_times(flow: str, times_s: Iterable[float], slot_s: float) -> Iterator[float]:
    """Yield a script's own creation times in slots. Raise InputError at one that is no number, or that goes back."""
    last = 0.0
    for time_s in times_s:
        if not isinstance(time_s, Real) or not last <= float(time_s) < math.inf:
            raise InputError(
                f"sources[{flow!r}]: got {time_s!r} after {last!r}. Yield times in seconds from 0, that never go back."
            )
        last = float(time_s)
        yield last / slot_s


def weighted_round_robin(choices: Sequence[T], rates: Sequence[float]) -> Iterator[T]:
    """Yield choices without end, each in proportion to its rate and spread as evenly as can be."""
    return itertools.repeat(choices[0]) if len(choices) == 1 else _interleave(choices, rates)


def round_robin_intervals(rates: Sequence[float]) -> list[float]:
    """Return, for each rate, the mean number of picks from one of its turns to the next."""
    total = sum(rates)
    return [total / rate for rate in rates]


def _interleave(choices: Sequence[T], rates: Sequence[float]) -> Iterator[T]:
    """Yield, for ever, the choice whose next turn is due first. A first turn is due after half an interval."""
    intervals = round_robin_intervals(rates)
    turns = sorted((interval / 2, i) for i, interval in enumerate(intervals))
    while True:
        due, i = turns[0]
        heapq.heapreplace(turns, (due + intervals[i], i))
        yield choices[i]
