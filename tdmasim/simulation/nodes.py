"""Nodes, and the queue that each keeps for every outgoing link."""

from collections import deque
from collections.abc import Callable
from itertools import repeat, starmap

from tdmasim.model.network import LinkName
from tdmasim.simulation.packets import Cause, Packet

ROUNDING = 1e-9  # In packets.


class Node:
    __slots__ = ("faults", "id", "links", "sending")

    def __init__(self, name: str) -> None:
        self.id = name
        self.sending = [0, 0]  # Slots in which it sent: while not due to receive, and while it was.
        self.faults = 0  # Failures under way; they may overlap.
        self.links: list[Link] = []


class Link:
    """A first-in, first-out queue and the beam that empties it. Amounts are in packets.

    A link of the network has one of these for each flow that has cells kept for it, and one for all other flows.
    """

    __slots__ = (
        "completed", "draw", "dropped", "error_rate", "faults", "head_sent", "limit", "may_fail", "name",
        "onward", "peak", "queue", "receiver", "retry_limit", "sender", "spoiled",
    )  # fmt: skip

    def __init__(self, sender: Node, receiver: Node, limit: int, retry_limit: int) -> None:
        self.sender, self.receiver = sender, receiver
        self.name: LinkName = sender.id, receiver.id
        self.limit, self.retry_limit = limit, retry_limit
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

    def send(self, amount: float) -> list[Packet]:
        """Use a cell that carries this amount, and return the packets whose last piece went in it."""
        queue = self.queue
        waiting = len(queue)
        if waiting > self.peak:  # The queue only grows between sends, so its peaks are all seen here.
            self.peak = waiting
        room = self.head_sent + amount
        whole = int(room + ROUNDING)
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
        return self.head_sent > ROUNDING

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


class PacketByPacketLink(Link):
    """The rest of the cell in which a packet ends is left unused, so that every try starts in a cell of its own."""

    __slots__ = ()

    def send(self, amount: float) -> list[Packet]:
        batch = super().send(amount)
        if batch:
            self.head_sent = 0.0
        return batch
