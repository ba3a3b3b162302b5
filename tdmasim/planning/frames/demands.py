"""Frames that meet the demands in full, on the plan's own routes, for a plan whose shares of time meet them."""

import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from tdmasim.planning.frames import rounding
from tdmasim.planning.frames.framing import ALMOST_ALL, KEPT_SHARE
from tdmasim.planning.frames.indexed_frame import IndexedFrame
from tdmasim.planning.problem import Problem, Routing, Schedule, rates

# Past this length, a little more of a demand or a little less waste is not worth a longer frame.
LONGEST_FRAME_SLOTS = 100_000
_SPARE_KEPT = 0.9  # A frame should keep this share of the plan's ratio of airtime to need.
_NEARLY = 0.999  # This must do for demands that fill the network exactly, in shares that no whole slots give.


def stated_demands_met(problem: Problem, routing: Routing) -> bool:
    """Return whether some flows have a demand, and the routing meets all of those."""
    stated = np.isfinite(problem.demands)
    return bool(stated.any() and (rates(routing)[stated] >= problem.demands[stated] * ALMOST_ALL).all())


class DemandFrameBuilder:
    """Rounds a schedule's shares so that every demand is met.

    Flows without a demand get the airtime that is left, and the frame must still keep 99% of the total. Under
    proportional-fair it must keep 99% of each of their rates.
    """

    def __init__(self, problem: Problem, schedule: Schedule) -> None:
        self._problem, self._schedule, self._speed_matrix = problem, schedule, problem.speed_matrix(schedule.sets)
        pairs = list(zip(schedule.routing, np.isfinite(problem.demands), strict=True))
        self._with_demand = [paths if stated else {} for paths, stated in pairs]
        self._without_demand = [{} if stated else paths for paths, stated in pairs]
        self._need = problem.utilisation(self._with_demand)
        self._priority = np.maximum(problem.utilisation(schedule.routing), self._need / KEPT_SHARE**2)

    def shortest(self) -> IndexedFrame | None:
        """Return the shortest frame found that meets the demands, or None.

        If it can, it keeps most of the plan's spare time on every link, which retries and bursts use.
        """
        spare = self._capacity_ratio(self._schedule.shares) if self._problem.has_demands else 1.0
        ample = max(_SPARE_KEPT * spare, (1 + spare) / 2)
        for capacity_ratio in dict.fromkeys((ample if ample > 1 / _NEARLY else 1.0, 1.0, _NEARLY)):
            for length in self._lengths():
                if slots := self.of_length(length, capacity_ratio):
                    return slots
        return None

    def of_length(self, length: int, capacity_ratio: float = 1.0) -> IndexedFrame | None:
        """Return a frame of this length that gives each link `capacity_ratio` times what the demands need, or None."""
        problem, schedule = self._problem, self._schedule
        options = rounding.roundings(schedule.shares, length, self._speed_matrix, self._priority)
        counts = max(options, key=lambda counts: self._capacity_ratio(counts / length))
        if self._capacity_ratio(counts / length) < capacity_ratio * ALMOST_ALL:
            return None
        airtime = problem.with_wires(self._speed_matrix @ counts / length)
        asked = problem.fit_routing(self._with_demand, airtime)
        others = problem.fit_into(self._without_demand, np.maximum(airtime - problem.utilisation(asked), 0))
        routing = [first or second for first, second in zip(asked, others, strict=True)]
        served, planned = rates(routing), rates(schedule.routing)
        if served.sum() < KEPT_SHARE * planned.sum():
            return None
        if problem.is_proportional and (served < KEPT_SHARE * planned).any():
            return None
        return IndexedFrame.spread_out(problem, schedule.sets, counts, routing)

    def _capacity_ratio(self, shares: np.ndarray) -> float:
        """Return the lowest ratio, over the radio links, of the airtime from these shares to what the demands need."""
        busy = (self._need > 0) & self._problem.on_air
        return float(((self._speed_matrix @ shares)[busy] / self._need[busy]).min(initial=np.inf))

    def _lengths(self) -> Iterator[int]:
        """Yield rising lengths to try, among them the one at which all the shares are whole slots."""
        exact = math.lcm(
            *(Fraction(share).limit_denominator(LONGEST_FRAME_SLOTS).denominator for share in self._schedule.shares)
        )
        length, stride = 1, 1.04 if len(self._schedule.sets) < 100 else 1.3
        while length <= LONGEST_FRAME_SLOTS:
            yield length
            longer = max(length + 1, int(length * stride))
            length = exact if length < exact < longer else longer
