"""The nodes and queues of one run under SimPy. Amounts are in packets."""

from collections import Counter, deque
from collections.abc import Callable, Mapping
from itertools import repeat, starmap

import numpy as np

from tdmasim.model.network import LinkName
from tdmasim.model.scenario import directions
from tdmasim.model.settings import Failure
from tdmasim.model.streams import Stream, stream
from tdmasim.simulation.air_log import AirLog
from tdmasim.simulation.media.fading import fades_of
from tdmasim.simulation.media.link_losses import LinkChance, burst_memory, error_generator
from tdmasim.simulation.packets import PACKET_TOLERANCE, Cause, Packet
from tdmasim.simulation.sizing.base import Sizing
from tdmasim.simulation.sizing.capacity import QueueId
from tdmasim.simulation.sizing.frame import FrameSizing


class Node:
    """A node of the network, with its outgoing queues."""

    __slots__ = ("failures", "id", "queues", "tx_slots")

    def __init__(self, name: str) -> None:
        self.id = name
        # This counts the slots in which it sent while not due to receive, and those while it was.
        self.tx_slots: list[float] = [0, 0]
        self.failures = 0  # Failures may overlap, so this counts those under way. The node is down unless it is 0.
        self.queues: list[PacketQueue] = []


class PacketQueue:
    """A first-in, first-out queue of up to `limit` packets at the node `sender`.

    Attributes
    ----------
    receiver
        The node to which its packets go next, or None if that is still open.
    dropped, peak
        The packets dropped at this queue so far, and its greatest length at any send.
    """

    __slots__ = ("dropped", "limit", "packets", "peak", "receiver", "sender")

    def __init__(self, sender: Node, limit: int) -> None:
        self.sender, self.limit = sender, limit
        self.receiver: Node | None = None
        self.packets: deque[Packet] = deque()
        self.dropped = self.peak = 0
        sender.queues.append(self)

    def flush(self) -> list[Packet]:
        """Empty the queue, and return the packets that it held."""
        packets = list(self.packets)
        self.peak = max(self.peak, len(packets))
        self.packets.clear()
        return packets


class LinkQueue(PacketQueue):
    """The queue of the packets that wait to cross one link.

    A link has one of these for each flow with dedicated cells on it, and one for all other flows. A packet may be
    split into fragments over several slots, and stays at the head of the queue until its last fragment is sent.

    Attributes
    ----------
    next_queues
        The routing's forwarding table for the packets that cross the link from this queue.
    head_sent
        The share of the first packet that has been sent already.
    head_received
        Under a MAC without a frame, what that share was before the latest slot.
    head_loss
        The cause for which a fragment of the first packet was lost, if any was. The whole packet is then lost.
    may_fail
        Whether a try may be lost although the medium carries it. If not, forwarding skips the checks for losses.
    failures
        The number of failures of the link that are under way.
    error_rate, draw
        The chance that a try is lost at random, and the function that gives the link's level at a time.
    tries
        The number of tries that have ended so far.
    last_loss, last_loss_end
        The cause for which a transmission was last lost, in whole or in part, and the time at which it ended.
    """

    __slots__ = (
        "draw", "error_rate", "failures", "head_loss", "head_received", "head_sent", "last_loss", "last_loss_end",
        "link", "may_fail", "next_queues", "retry_limit", "tries",
    )  # fmt: skip
    receiver: Node

    def __init__(self, sender: Node, receiver: Node, limit: int, retry_limit: int) -> None:
        super().__init__(sender, limit)
        self.receiver, self.retry_limit = receiver, retry_limit
        self.link: LinkName = sender.id, receiver.id
        self.next_queues: Mapping[int, PacketQueue | None] = {}
        self.head_sent = self.head_received = 0.0
        self.head_loss: Cause | None = None
        self.may_fail = False
        self.failures = 0
        self.error_rate = 0.0
        self.draw: Callable[[float], float] = float
        self.tries = 0
        self.last_loss: Cause | None = None
        self.last_loss_end = -1.0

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
        self.head_sent, self.head_loss = 0.0, None
        return super().flush()


class CellAlignedQueue(LinkQueue):
    """A queue that leaves the rest of a cell unused once a packet ends in it, so that every try starts a new cell."""

    __slots__ = ()

    def send(self, capacity: float) -> list[Packet]:
        batch = super().send(capacity)
        if batch:
            self.head_sent = 0.0
        return batch


class SelectiveRepeatQueue(LinkQueue):
    """A queue that, when a slot is lost, sends again only the fragments that were in that slot.

    A MAC that loses slots as a matter of course needs this, or a packet that spans several would seldom get through.
    """

    __slots__ = ()


class NetworkState:
    """All that the MAC, the routing and the engine share in one replication.

    It starts without queues. The routing adds those that it needs before the MAC is made.

    Attributes
    ----------
    queues, queues_by_link
        The queues of the links. A routing may give the nodes others as well.
    link_is_up
        For each link of the network, whether it and both of its nodes are working.
    air_log
        The record of the transmissions, for a MAC that has no frame to tell of them.
    """

    def __init__(self, sizing: Sizing, replication: int) -> None:
        self.sizing, self.replication, self.scenario = sizing, replication, sizing.plan.scenario
        self.medium, network = sizing.medium, self.scenario.network
        self.fades = fades_of(sizing.plan, replication)
        self.nodes = {name: Node(name) for name in network.ids}
        self.queues: dict[QueueId, LinkQueue] = {}
        self.queues_by_link: dict[LinkName, list[LinkQueue]] = {}
        self.link_is_up = np.ones(len(network.senders), bool)
        self.link_failures: Counter[LinkName] = Counter()  # Failures may overlap, so this counts those under way.
        self._chances: dict[LinkName, LinkChance] = {}
        self.air_log = AirLog(network, sizing.warmup_slots)

    def add_queue(self, queue_id: QueueId, limit: int, retry_limit: int) -> LinkQueue:
        """Create a queue for up to `limit` packets on any link of the network, and return it."""
        link, sizing = queue_id.link, self.sizing
        kind: type[LinkQueue] = LinkQueue if link in sizing.capacity.wires_bps else SelectiveRepeatQueue
        if isinstance(sizing, FrameSizing):
            kind = CellAlignedQueue if sizing.capacity.is_cell_aligned(queue_id) else LinkQueue
        queue = self.queues[queue_id] = kind(self.nodes[link[0]], self.nodes[link[1]], limit, retry_limit)
        on_link = self.queues_by_link.setdefault(link, [])
        if error_rate := sizing.capacity.error_rate(link):
            queue.may_fail, queue.error_rate, queue.draw = True, error_rate, self.chance_of(link).level
        on_link.append(queue)
        return queue

    def chance_of(self, link: LinkName) -> LinkChance:
        """Return the chance that decides a link's losses, which all that is sent on the link shares."""
        if link not in self._chances:
            memory = burst_memory(self.sizing.plan, self.sizing.capacity.error_rate(link), self.sizing.in_slots)
            self._chances[link] = LinkChance(error_generator(self.scenario, link, self.replication), memory)
        return self._chances[link]

    def buffers(self) -> list[deque[Packet]]:
        """Return every container in which packets wait, each once. Several queues of a node may share one."""
        return list(
            {id(queue.packets): queue.packets for node in self.nodes.values() for queue in node.queues}.values()
        )

    def mac_generator(self) -> np.random.Generator:
        """Return a new generator at the start of the MAC's own stream of random numbers."""
        return stream(self.scenario.seed, Stream.MAC, self.replication)

    def change_failure(self, failure: Failure, change: int) -> None:
        """Begin a failure if `change` is 1, or end it if `change` is −1. No packet is moved."""
        network, node = self.scenario.network, self.nodes.get(failure.node or "")
        if node:
            node.failures += change
        for link in directions(failure):
            self.link_failures[link] += change
        for queue in self.queues.values():
            queue.failures = self.link_failures[queue.link]
            queue.may_fail |= bool(queue.failures) or queue.receiver is node
        node_is_up = np.array([not each.failures for each in self.nodes.values()])
        self.link_is_up[:] = node_is_up[network.senders] & node_is_up[network.receivers]
        self.link_is_up[[network.link_index[link] for link in +self.link_failures if link in network.link_index]] = (
            False
        )
