"""Nodes, and the queue that each keeps for every outgoing link."""

from collections import deque
from collections.abc import Callable
from itertools import repeat, starmap

from tdmasim.simulation.packets import Cause, Packet

_ROUNDING = 1e-9  # In packets.


class Node:
    __slots__ = ("decoders", "faults", "id", "links")

    def __init__(self, name: str, decoders: int) -> None:
        self.id = name
        self.decoders = decoders
        self.faults = 0  # Failures under way; they may overlap.
        self.links: list[Link] = []


class Link:
    """A first-in, first-out queue and the beam that empties it. Amounts are in packets."""

    __slots__ = (
        "completed", "draw", "dropped", "error_rate", "faults", "head_sent", "limit", "may_fail",
        "onward", "peak", "per_slot", "queue", "receiver", "sender", "spoiled",
    )  # fmt: skip

    def __init__(self, sender: Node, receiver: Node, per_slot: float, limit: int) -> None:
        self.sender, self.receiver = sender, receiver
        self.per_slot, self.limit = per_slot, limit
        self.queue: deque[Packet] = deque()
        self.onward: dict[int, Link | None] = {}  # Per route, the receiver's next link; None at the destination.
        self.head_sent = 0.0  # The part of the first packet that has gone already.
        self.spoiled: Cause | None = None  # Why a piece of it was lost.
        self.may_fail = False
        self.faults = 0
        self.error_rate = 0.0
        self.draw: Callable[[], float] = float
        self.completed = self.dropped = self.peak = 0
        sender.links.append(self)

    def send(self) -> list[Packet]:
        """Use one slot, and return the packets whose last piece went in it."""
        queue = self.queue
        waiting = len(queue)
        if waiting > self.peak:  # The queue only grows between sends, so its peaks are all seen here.
            self.peak = waiting
        room = self.head_sent + self.per_slot
        whole = int(room + _ROUNDING)
        if waiting <= whole:
            whole, self.head_sent = waiting, 0.0
        else:
            self.head_sent = room - whole
        self.completed += whole
        if whole == 1:  # Spelt out, because a loop over so few takes longer than all the rest of a slot.
            return [queue.popleft()]
        if whole == 2:
            return [queue.popleft(), queue.popleft()]
        return list(starmap(queue.popleft, repeat((), whole)))

    @property
    def mid_packet(self) -> bool:
        return self.head_sent > _ROUNDING

    def put_back(self, packets: list[Packet]) -> None:
        """Retries go first, after any packet that is half sent."""
        head = [self.queue.popleft()] if self.mid_packet else []
        self.queue.extendleft(reversed(head + packets))

    def empty(self) -> list[Packet]:
        packets = list(self.queue)
        self.peak = max(self.peak, len(packets))
        self.queue.clear()
        self.head_sent, self.spoiled = 0.0, None
        return packets
