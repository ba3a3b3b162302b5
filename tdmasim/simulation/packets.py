"""Packets, the events that happen to them, and the record of what became of each flow's packets."""

import math
from collections import Counter
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from tdmasim.simulation.delays import DelaySummary

SLOT_TOLERANCE = 1e-6  # A time that is within this many slots of a slot's boundary counts as being on it.
PACKET_TOLERANCE = 1e-9  # An amount that is within this many packets of a whole number counts as whole.

# These are the causes for which a try is lost or a packet is dropped.
Cause = Literal[
    "collision", "half_duplex", "sinr", "rate", "channel", "queue_full", "packet_error", "node_failure",
    "link_failure", "no_route", "ack_lost",
]  # fmt: skip
Kind = Literal["created", "sent", "received", "retried", "delivered", "dropped"]


class Event(NamedTuple):
    """Something that happened to a packet, as `simulate` passes it to `on_event` and writes it to a trace.

    Attributes
    ----------
    time_s : float
        When it happened, in seconds from the start of the run.
    slot : int
        The slot in which it happened, counted from the start of the run.
    kind : str
        One of "created", "sent" (its last fragment), "received" (at a relay), "retried", "delivered" and "dropped".
    flow : str
        The id of the packet's flow.
    packet : int
        The packet's number within its flow, from 0.
    node : str
        The node at which it happened.
    peer : str
        The other end of the link, or "" if no link is involved.
    cause : str
        Why the packet was retried or dropped, and "" for the other kinds.
    """

    time_s: float
    slot: int
    kind: Kind
    flow: str
    packet: int
    node: str
    peer: str
    cause: str


EventHook = Callable[[Event], object]


class FlowRecord:
    """The running counts and delays of one flow's packets. Times are in slots."""

    __slots__ = (
        "deadline", "delays", "delivered", "drops", "first_drop_slots", "generated", "id", "late", "max_delay",
        "recent_delays",
    )  # fmt: skip

    def __init__(self, name: str, deadline: float) -> None:
        self.id = name
        self.deadline = deadline
        self.generated = self.delivered = 0
        self.late = 0  # This counts the packets that were delivered after the deadline.
        self.max_delay = 0.0  # Unlike `delays`, this includes the warm-up.
        self.drops: Counter[tuple[Cause, str]] = Counter()  # The keys of these two are a cause and a node.
        self.first_drop_slots: dict[tuple[Cause, str], int] = {}
        self.recent_delays: list[float] = []  # These wait for the summary, which takes them faster in bulk.
        self.delays = DelaySummary()

    def summarise_delays(self) -> None:
        """Move the recent delays into the summary, and bring `late` and `max_delay` up to date."""
        self.delays.add(self.recent_delays)
        self.max_delay = max(self.max_delay, self.delays.maximum)
        if self.deadline < math.inf:
            self.late += int(np.count_nonzero(np.array(self.recent_delays) > self.deadline + SLOT_TOLERANCE))
        self.recent_delays.clear()

    def reset_delays(self) -> None:
        """Start a new summary of delays, as the warm-up ends."""
        self.summarise_delays()
        self.delays = DelaySummary()


class Packet:
    """One packet on its way. `route` is a position in `Sizing.route_ends`, and `created` is a time in slots."""

    __slots__ = ("created", "flow", "number", "retries", "route")

    def __init__(self, flow: FlowRecord, number: int, route: int, created: float) -> None:
        self.flow = flow
        self.number = number
        self.route = route
        self.created = created
        self.retries = 0  # This counts the retries on the present hop only.


class Duplicate(Packet):
    """A sender's copy of a packet that has got across, and whose acknowledgement was lost. No total counts it."""

    __slots__ = ()
