"""Packets, the routes that they follow, and the record of what became of each flow's."""

import math
from collections import Counter
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from tdmasim.simulation.delays import DelaySummary

SLOT_TOLERANCE = 1e-6  # In slots.

Cause = Literal[
    "collision", "half_duplex", "sinr", "rate", "channel", "queue_full", "packet_error", "node_failure",
    "link_failure", "no_route",
]  # fmt: skip
Kind = Literal["created", "sent", "received", "retried", "delivered", "dropped"]


class Event(NamedTuple):
    """Something that happened to a packet."""

    time_s: float
    slot: int  # Counted from the start of the run.
    kind: Kind
    flow: str
    packet: int  # Counted from 0 within its flow.
    node: str
    peer: str  # The other end of the link, or "".
    cause: str  # For "retried" and "dropped", else "".


EventHook = Callable[[Event], object]


class FlowRecord:
    __slots__ = ("delays", "delivered", "drops", "due", "first_drop", "generated", "id", "late", "recent", "slowest")

    def __init__(self, name: str, due: float) -> None:
        self.id = name
        self.due = due  # The deadline, in slots.
        self.generated = self.delivered = 0
        self.late = 0  # Delivered after the deadline.
        self.slowest = 0.0  # The longest delay, warm-up included.
        self.drops: Counter[tuple[Cause, str]] = Counter()  # By cause and node.
        self.first_drop: dict[tuple[Cause, str], int] = {}  # The slot of the run.
        self.recent: list[float] = []  # Delays not yet in the summary, which takes them faster in bulk.
        self.delays = DelaySummary()

    def summarise(self) -> None:
        self.delays.add(self.recent)
        self.slowest = max(self.slowest, self.delays.maximum)
        if self.due < math.inf:
            self.late += int(np.count_nonzero(np.array(self.recent) > self.due + SLOT_TOLERANCE))
        self.recent.clear()

    def forget_delays(self) -> None:
        self.summarise()
        self.delays = DelaySummary()


class Packet:
    __slots__ = ("created", "flow", "number", "retries", "route")

    def __init__(self, flow: FlowRecord, number: int, route: int, created: float) -> None:
        self.flow = flow
        self.number = number
        self.route = route
        self.created = created  # In slots.
        self.retries = 0  # On the present hop.
