"""Work out the worst delay that a flow's dedicated cells allow, which is when every packet needs every try.

Each hop serves the flow's oldest packet first, so a packet that gets through sooner makes no other later.
"""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class DedicatedHop:
    """The cells that one link has for one flow. The sizes of a cell and a try are those at its slowest cell's rate."""

    slots: Sequence[int]  # These are in rising order.
    frame_slots: int
    period_slots: int
    packets_per_cell: int
    cells_per_try: int

    @property
    def tries(self) -> int:
        """The number of tries for which each packet has cells, and at least 1."""
        return max(1, len(self.slots) * self.period_slots // (self.cells_per_try * self.frame_slots))

    @property
    def capacity_ratio(self) -> float:
        """The packets that the hop can carry, at one try each, for each packet that the flow makes."""
        return len(self.slots) * self.packets_per_cell * self.period_slots / (self.cells_per_try * self.frame_slots)


@dataclass(frozen=True)
class WireHop:
    """A flow's hop over a wire, whose one queue it shares with other flows. `wire_delays.py` works out its figures."""

    frame_slots: int
    period_slots: int
    capacity_ratio: float = math.inf  # The packets that the wire can carry, for each packet that its flows make.
    delay_slots: int | None = 1  # The longest that a packet spends there, or None if no limit is known.
    tries: int = 1


Hop = DedicatedHop | WireHop


def worst_delay_slots(hops: Sequence[Hop], release_slot: int) -> int | None:
    """Return the longest delay of any packet over the hops, or None if a hop's queue would grow without end.

    The first packet can leave in `release_slot`, and the delay counts from the start of that slot.
    """
    if any(hop.capacity_ratio < 1 for hop in hops):
        return None
    period = hops[0].period_slots
    hyperperiod = math.lcm(period, hops[0].frame_slots)
    arrivals = list(range(release_slot, hyperperiod, period))
    for hop in hops:
        if isinstance(hop, DedicatedHop):
            arrivals = _departure_times(hop, arrivals, hyperperiod // hop.frame_slots * len(hop.slots))
        elif hop.delay_slots is None:
            return None
        else:
            arrivals = [arrival + hop.delay_slots for arrival in arrivals]
    return max(arrival - release_slot - k * period for k, arrival in enumerate(arrivals))


def _departure_times(hop: DedicatedHop, arrivals: list[int], cells_per_hyperperiod: int) -> list[int]:
    """Return when each packet of a hyperperiod has crossed the hop, in the steady state of the hop's queue.

    This is Lindley's recursion, repeated round the hyperperiod until it settles. A packet starts once it has arrived
    and the packet `packets_per_cell` places ahead of it has finished.
    """
    per_frame, frame_slots, needed = len(hop.slots), hop.frame_slots, hop.tries * hop.cells_per_try
    # Until the last line, time is counted in the hop's own cells.
    ends = [time // frame_slots * per_frame + bisect_left(hop.slots, time % frame_slots) + needed for time in arrivals]
    settled = False
    while not settled:
        settled = True
        for k in range(len(ends)):
            hyperperiods, ahead = divmod(k - hop.packets_per_cell, len(ends))
            if (end := ends[ahead] + hyperperiods * cells_per_hyperperiod + needed) > ends[k]:
                ends[k], settled = end, False
    return [(end - 1) // per_frame * frame_slots + hop.slots[(end - 1) % per_frame] + 1 for end in ends]
