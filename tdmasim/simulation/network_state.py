"""The nodes and queues of one run under SimPy. Amounts are in packets."""

import random
from collections import deque
from collections.abc import Callable, Mapping
from itertools import repeat, starmap

from tdmasim.model.network import LinkName
from tdmasim.model.scenario import Scenario
from tdmasim.model.streams import Stream, stream
from tdmasim.simulation.frame_capacity import QueueId
from tdmasim.simulation.media.evaluations import slot_evaluations
from tdmasim.simulation.media.fading import fades_of
from tdmasim.simulation.packets import PACKET_TOLERANCE, Cause, Packet
from tdmasim.simulation.sizing import Sizing


class Node:
    """A node of the network, with its outgoing queues."""

    __slots__ = ("failures", "id", "queues", "tx_slots")

    def __init__(self, name: str) -> None:
        self.id = name
        self.tx_slots = [0, 0]  # It counts the slots in which it sent while not due to receive, and while it was.
        self.failures = 0  # Failures may overlap, so this counts those under way. The node is down unless it is 0.
        self.queues: list[LinkQueue] = []


class LinkQueue:
    """A first-in, first-out queue of the packets that wait to cross one link.

    A link has one of these for each flow with dedicated cells on it, and one for all other flows. A packet may be
    split into fragments over several slots, and stays at the head of the queue until its last fragment is sent.

    Attributes
    ----------
    next_queues
        The routing's forwarding table for the packets that cross the link from this queue.
    head_sent
        The share of the first packet that has been sent already.
    head_loss
        The cause for which a fragment of the first packet was lost, if any was. The whole packet is then lost.
    may_fail
        Whether a try may be lost although the medium carries it. If not, forwarding skips the checks for losses.
    failures
        The number of failures of the link that are under way.
    error_rate, draw
        The chance that a try is lost at random, and the link's source of uniform random numbers.
    tries, lost_tries
        The tries that have ended so far, and those of them that were lost. A MAC can learn its outcomes from these.
    dropped, peak
        The packets dropped at this queue so far, and its greatest length at any send.
    """

    __slots__ = (
        "draw", "dropped", "error_rate", "failures", "head_loss", "head_sent", "limit", "link", "lost_tries",
        "may_fail", "next_queues", "packets", "peak", "receiver", "retry_limit", "sender", "tries",
    )  # fmt: skip

    def __init__(self, sender: Node, receiver: Node, limit: int, retry_limit: int) -> None:
        self.sender, self.receiver = sender, receiver
        self.link: LinkName = sender.id, receiver.id
        self.limit, self.retry_limit = limit, retry_limit
        self.packets: deque[Packet] = deque()
        self.next_queues: Mapping[int, LinkQueue | None] = {}
        self.head_sent = 0.0
        self.head_loss: Cause | None = None
        self.may_fail = False
        self.failures = 0
        self.error_rate = 0.0
        self.draw: Callable[[], float] = float
        self.tries = self.lost_tries = self.dropped = self.peak = 0

    def send(self, capacity: float) -> list[Packet]:
        """Use a cell that carries `capacity` packets, and return the packets whose last fragment went in it."""
        packets = self.packets
        waiting = len(packets)
        if waiting > self.peak:  # The queue only grows between sends, so its peaks are all seen here.
            self.peak = waiting
        room = self.head_sent + capacity
        whole = int(room + PACKET_TOLERANCE)
        if waiting <= whole:
            whole, self.head_sent = waiting, 0.0
        else:
            self.head_sent = room - whole
        self.tries += whole
        if whole == 1:  # These cases are spelt out, because a loop over so few takes longer than the rest of a slot.
            return [packets.popleft()]
        if whole == 2:
            return [packets.popleft(), packets.popleft()]
        return list(starmap(packets.popleft, repeat((), whole)))

    @property
    def mid_packet(self) -> bool:
        """Whether the first packet is partly sent."""
        return self.head_sent > PACKET_TOLERANCE

    def put_back(self, packets: list[Packet]) -> None:
        """Return packets to the front of the queue for another try, behind any packet that is partly sent."""
        head = [self.packets.popleft()] if self.mid_packet else []
        self.packets.extendleft(reversed(head + packets))

    def flush(self) -> list[Packet]:
        """Empty the queue, and return the packets that it held."""
        packets = list(self.packets)
        self.peak = max(self.peak, len(packets))
        self.packets.clear()
        self.head_sent, self.head_loss = 0.0, None
        return packets


class CellAlignedQueue(LinkQueue):
    """A queue that leaves the rest of a cell unused once a packet ends in it, so that every try starts a new cell."""

    __slots__ = ()

    def send(self, capacity: float) -> list[Packet]:
        batch = super().send(capacity)
        if batch:
            self.head_sent = 0.0
        return batch


class NetworkState:
    """All that the MAC, the routing and the engine share in one replication.

    It starts without queues. The routing adds those that it needs before the MAC is made.
    """

    def __init__(self, sizing: Sizing, replication: int) -> None:
        self.sizing, self.replication, self.scenario = sizing, replication, sizing.plan.scenario
        self.medium = slot_evaluations(sizing.plan).medium
        self.fades = fades_of(sizing.plan, replication)
        self.nodes = {name: Node(name) for name in self.scenario.network.ids}
        self.queues: dict[QueueId, LinkQueue] = {}
        self.queues_by_link: dict[LinkName, list[LinkQueue]] = {}

    def add_queue(self, queue_id: QueueId, limit: int, retry_limit: int) -> LinkQueue:
        """Create a queue for up to `limit` packets on any link of the network, and return it."""
        link, capacity = queue_id.link, self.sizing.capacity
        kind = CellAlignedQueue if capacity.is_cell_aligned(queue_id) else LinkQueue
        queue = self.queues[queue_id] = kind(self.nodes[link[0]], self.nodes[link[1]], limit, retry_limit)
        on_link = self.queues_by_link.setdefault(link, [])
        if error_rate := capacity.error_rate(link):
            queue.may_fail, queue.error_rate = True, error_rate
            # A link's queues share one stream of random numbers.
            queue.draw = on_link[0].draw if on_link else error_generator(self.scenario, link, self.replication).random
        on_link.append(queue)
        queue.sender.queues.append(queue)
        return queue

    def queues_served(self, link: LinkName, flow: str | None) -> list[LinkQueue]:
        """Return the queues that a cell may serve: the flow's own if it is dedicated, or else all of the link's."""
        if flow is None:
            return self.queues_by_link.get(link, [])
        queue = self.queues.get(QueueId(link, flow))
        return [queue] if queue else []


def error_generator(scenario: Scenario, link: LinkName, replication: int) -> random.Random:
    """Return the generator that decides which of a link's tries are lost at random.

    It is Python's own, which is quicker than numpy's for one number at a time.
    """
    ends = (scenario.network.index[node] for node in link)
    return random.Random(stream(scenario.seed, Stream.PACKET_ERRORS, replication, *ends).bytes(16))
