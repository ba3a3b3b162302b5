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

TrafficSource = Callable[[np.random.Generator], Iterable[float]]  # Yields creation times in seconds, in order.

T = TypeVar("T")
_GOLDEN = (5**0.5 - 1) / 2
POISSON_BLOCK = 256


@dataclass(frozen=True)
class OfferedTraffic:
    """What a flow's source puts in."""

    rate: float  # Packets per slot, on average, from start to stop.
    arrivals: Arrivals
    on: float
    off: float
    start: float
    stop: float
    period: float | None = None  # If it makes one packet at each multiple of this, and `arrivals` plays no part.

    @property
    def dispersion(self) -> float:
        """The variance of a long count of packets, over its mean."""
        if self.arrivals == "on-off":
            return 2 * self.rate * self.off**2 / (self.on + self.off)
        return 1.0 if self.arrivals == "poisson" else 0.0

    @property
    def last(self) -> float:
        """Packets are created before this time."""
        return self.stop - 1e-9

    def expected(self, since: float, until: float) -> float:
        """The packets that join their first queue from slot `since` to before slot `until`."""
        if self.period:
            first = max(self.first_from(self.start), self.first_from(since - 1 + 2 * SLOT_TOLERANCE))
            return max(0, self.first_from(min(self.stop, until - 1 + 2 * SLOT_TOLERANCE)) - first)
        return self.rate * max(0.0, min(until, self.stop) - max(since, self.start))

    def times(self, flow: int, generator: np.random.Generator) -> Iterator[float]:
        if self.rate == 0:
            return iter(())
        endless: Iterator[float]
        if period := self.period:
            endless = (k * period for k in itertools.count(self.first_from(self.start)))
        elif self.arrivals == "cbr":
            first = self.first_time(flow)
            endless = (first + k / self.rate for k in itertools.count())
        else:
            endless = self._poisson(generator) if self.arrivals == "poisson" else self._on_off(generator)
        return endless if self.stop == math.inf else itertools.takewhile(self.last.__gt__, endless)

    def first_time(self, flow: int) -> float:
        """Under `cbr`. Slow flows start some whole slots apart, or all of them would send in step."""
        return self.start + math.floor(flow * _GOLDEN % 1 / self.rate)

    def first_burst(self, generator: np.random.Generator) -> tuple[float, float, float, float]:
        """When it begins, how far into it a packet is due, how long it is, and the interval within bursts."""
        duty = self.on / (self.on + self.off)
        interval = duty / self.rate
        begins = self.start + (0.0 if generator.random() < duty else generator.exponential(self.off))
        return begins, generator.random() * interval, generator.exponential(self.on), interval

    def first_from(self, time: float) -> int:
        """The number of the first period that begins at or after a time."""
        assert self.period
        return math.ceil((time - SLOT_TOLERANCE) / self.period)

    def _poisson(self, generator: np.random.Generator) -> Iterator[float]:
        now = self.start
        while True:
            block = (now + np.cumsum(generator.exponential(1 / self.rate, POISSON_BLOCK))).tolist()
            yield from block
            now = block[-1]

    def _on_off(self, generator: np.random.Generator) -> Iterator[float]:
        """Exponential bursts and pauses. The packet clock runs only in bursts, so the mean rate is exact."""
        now, due, burst, interval = self.first_burst(generator)
        while True:
            while due < burst:
                yield now + due
                due += interval
            due -= burst
            now += burst + generator.exponential(self.off)
            burst = generator.exponential(self.on)


def offers(plan: Plan) -> list[OfferedTraffic]:
    settings, slot_s = plan.scenario.simulation, plan.frame.slot_s
    found = []
    for flow, routed in zip(plan.scenario.flows, plan.frame.flows, strict=True):
        bps = settings.load * routed.rate_bps if flow.offered_bps is None else flow.offered_bps
        period = _on_a_boundary(flow.period_s / slot_s) if flow.period_s else None
        found.append(
            OfferedTraffic(
                rate=1 / period if period else bps * slot_s / (8 * settings.packet_bytes),
                period=period,
                arrivals="cbr" if period else flow.arrivals or settings.arrivals,
                on=(flow.on_s or settings.on_s) / slot_s,
                off=(flow.off_s or settings.off_s) / slot_s,
                start=flow.start_s / slot_s,
                stop=(flow.stop_s or math.inf) / slot_s,
            )
        )
    return found


def _on_a_boundary(slots: float) -> float:
    """Without the rounding of a division, which would otherwise grow with every period."""
    return float(round(slots)) if math.isclose(slots, round(slots), rel_tol=1e-9) else slots


def supplied_times(flow: str, times_s: Iterable[float], slot_s: float) -> Iterator[float]:
    """A script's own creation times, checked as they come."""
    last = 0.0
    for time_s in times_s:
        if not isinstance(time_s, Real) or not last <= float(time_s) < math.inf:
            raise InputError(
                f"sources[{flow!r}]: got {time_s!r} after {last!r}. Yield times in seconds from 0, that never go back."
            )
        last = float(time_s)
        yield last / slot_s


def weighted_round_robin(choices: Sequence[T], rates: Sequence[float]) -> Iterator[T]:
    """Choices without end, each as often as its rate says and as evenly as can be."""
    return itertools.repeat(choices[0]) if len(choices) == 1 else _in_turn(choices, rates)


def intervals_between_turns(rates: Sequence[float]) -> list[float]:
    total = sum(rates)
    return [total / rate for rate in rates]


def _in_turn(choices: Sequence[T], rates: Sequence[float]) -> Iterator[T]:
    intervals = intervals_between_turns(rates)
    turns = sorted((interval / 2, i) for i, interval in enumerate(intervals))
    while True:
        due, i = turns[0]
        heapq.heapreplace(turns, (due + intervals[i], i))
        yield choices[i]
