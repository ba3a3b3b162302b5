"""The worst delay that a flow's kept cells allow, when every packet needs every try on every hop.

Each hop serves the flow's oldest packet first, so a packet that gets through sooner makes no other later.
"""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Hop:
    """A link's cells for one flow."""

    slots: Sequence[int]  # In order.
    length: int  # Of the frame.
    period: int  # Of the flow.
    at_once: int  # The packets that its slowest cell holds.
    pieces: int  # The cells that a try takes at that rate.

    @property
    def tries(self) -> int:
        return max(1, len(self.slots) * self.period // (self.pieces * self.length))

    @property
    def room(self) -> float:
        """The packets that it can carry for each that is made, at one try each."""
        return len(self.slots) * self.at_once * self.period / (self.pieces * self.length)


def worst_delay(hops: Sequence[Hop]) -> int | None:
    """In slots. None if a hop has too few cells, so that its queue grows without end."""
    if any(hop.room < 1 for hop in hops):
        return None
    period, cycle = hops[0].period, math.lcm(hops[0].period, hops[0].length)
    arrivals = list(range(0, cycle, period))
    for hop in hops:
        arrivals = _departures(hop, arrivals, cycle // hop.length * len(hop.slots))
    return max(arrival - k * period for k, arrival in enumerate(arrivals))


def _departures(hop: Hop, arrivals: list[int], cells: int) -> list[int]:
    """When a cycle's packets are through the hop, once those of the cycles before have built up its queue."""
    count, length, needed = len(hop.slots), hop.length, hop.tries * hop.pieces
    # Counted in the hop's cells. A packet starts once it is there, and the one `lanes` before it is done.
    ends = [time // length * count + bisect_left(hop.slots, time % length) + needed for time in arrivals]
    lanes, settled = hop.at_once, False
    while not settled:
        settled = True
        for k in range(len(ends)):
            cycles, earlier = divmod(k - lanes, len(ends))
            if (end := ends[earlier] + cycles * cells + needed) > ends[k]:
                ends[k], settled = end, False
    return [(end - 1) // count * length + hop.slots[(end - 1) % count] + 1 for end in ends]
