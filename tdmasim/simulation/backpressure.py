"""Backpressure routing (Tassiulas and Ephremides, 1992), in which packets move towards shorter queues."""

import math
from collections.abc import Iterator, Mapping
from itertools import cycle, repeat

import numpy as np

from tdmasim.model.network import LinkName
from tdmasim.simulation.network_state import LinkQueue, NetworkState, PacketQueue
from tdmasim.simulation.packets import PACKET_TOLERANCE, Packet
from tdmasim.simulation.routing import FirstHop, Routing
from tdmasim.simulation.sizing.capacity import QueueId
from tdmasim.simulation.sizing.dynamic import DynamicSizing


class _QueuesOfNode(dict[int, PacketQueue | None]):
    """A node's forwarding table, which gives each route the node's queue for its destination, filled in on demand."""

    def __init__(self, queues: list[PacketQueue | None], destination_of_route: list[int]) -> None:
        self._queues, self._destination_of_route = queues, destination_of_route

    def __missing__(self, route: int) -> PacketQueue | None:
        queue = self[route] = self._queues[self._destination_of_route[route]]
        return queue


class Backpressure(Routing):
    """Routing by the differences between the lengths of queues, over any link.

    Each node has a queue for each destination. A link's backlog is the largest positive difference across it, and if
    the link is chosen it carries that destination's packets. They pass through the link's own queue, where a packet
    stays only while it is partly sent or waits for a retry. The backlog is at least the number of those.

    A wire needs no choosing, and in each slot evens out the queues at its ends as far as its capacity allows. Where a
    destination lies behind an uplink, the gateway's queue for it is the uplink's own.
    """

    def __init__(self, state: NetworkState) -> None:
        sizing, network = state.sizing, state.scenario.network
        assert isinstance(sizing, DynamicSizing)
        self._state, self._network, self._destinations = state, network, sizing.destinations
        self._route_ends = sizing.route_ends
        self._route_numbers = {ends: number for number, ends in enumerate(sizing.route_ends)}
        self._destination_of_flow = sizing.destination_of_flow
        wires = {queue: state.add_queue(queue, sizing.queue_limit, sizing.retry_limit) for queue in sizing.wires}
        self._down = {name.link[0]: queue for name, queue in wires.items() if name.uplink == "down"}
        self._up = {name.link[0]: queue for name, queue in wires.items() if name.uplink == "up"}
        # A destination has no queue for itself, since its packets have arrived.
        self._queues = {
            name: [
                self._up.get(nodes[name] or "") if name in nodes else PacketQueue(node, sizing.queue_limit)
                for nodes in sizing.destinations
            ]
            for name, node in state.nodes.items()
        }
        self._may_leave = np.array([[name not in nodes for nodes in sizing.destinations] for name in state.nodes])
        self._buffers = [queue.packets if queue else () for queues in self._queues.values() for queue in queues]
        destination_of_route = [self._destination_of_flow[flow] for flow, _, _ in sizing.route_ends]
        self._tables = {name: _QueuesOfNode(queues, destination_of_route) for name, queues in self._queues.items()}
        self._link_queues = {
            link: state.add_queue(QueueId(link, None), sizing.queue_limit, sizing.retry_limit) for link in sizing.links
        }
        self._wires = [(queue, sizing.capacity.wire_packets(k.link)) for k, queue in wires.items() if not k.uplink]
        self._link_queues |= {queue.link: queue for queue, _ in self._wires}
        self._link_buffers = [queue.packets for queue in self._link_queues.values()]
        self._links = np.array([network.link_index[link] for link in self._link_queues], int)
        self._senders, self._receivers = network.senders[self._links], network.receivers[self._links]
        self._position = {link: position for position, link in enumerate(self._link_queues)}
        self._differences = np.zeros((len(self._links), len(self._destinations)), int)

    def first_hops(self, flow: int) -> Iterator[FirstHop]:
        """Yield the first hops. A flow with several sources starts each packet at the one with the shortest queue."""
        spec, destination = self._state.scenario.flows[flow], self._destination_of_flow[flow]
        hops: list[tuple[FirstHop, set[PacketQueue]]] = []  # Each has the queues that a packet passes at its source.
        for source in spec.sources:
            if queue := self._queues[source][destination]:
                first = self._down.get(self._state.scenario.uplinks.crossed(spec.source, source) or "", queue)
                hops.append(((self._route_numbers[flow, source, spec.destinations[0]], first), {first, queue}))
        if len(hops) == 1:
            return repeat(hops[0][0])
        # The sources take turns at winning a tie.
        orders = cycle([hops[i:] + hops[:i] for i in range(len(hops))])
        return (min(order, key=lambda hop: _failures_and_packets(hop[1]))[0] for order in orders)

    def forwarding_table(self, queue: LinkQueue) -> Mapping[int, PacketQueue | None]:
        if queue is self._up.get(queue.sender.id):
            return dict.fromkeys(range(len(self._route_ends)))
        return self._tables[queue.receiver.id]

    def backlog(self) -> np.ndarray:
        is_up = self._state.link_is_up
        if not is_up.all():
            self._take_back_packets_of_failed_links()
        lengths = np.fromiter(map(len, self._buffers), int, len(self._buffers)).reshape(-1, len(self._destinations))
        self._differences = (lengths * self._may_leave)[self._senders] - lengths[self._receivers]
        backlog = np.zeros(len(is_up), int)
        backlog[self._links] = np.maximum(self._differences.max(axis=1), list(map(len, self._link_buffers)))
        return backlog * (is_up & ~self._network.wired)

    def queue_to_send(self, link: LinkName, packets: float) -> LinkQueue:
        """Fill the link's queue for one slot, from the destination that `backlog` last found the best for it."""
        queue, differences = self._link_queues[link], self._differences[self._position[link]].tolist()
        largest = max(differences)
        if largest > 0:
            self._take(queue, differences.index(largest), _room(queue, packets))
        return queue

    def fill_wires(self) -> None:
        """Let each wire take half of each difference, the largest first. Towards a destination it takes all of it."""
        for queue, packets in self._wires:
            position = self._position[queue.link]
            differences, onward = self._differences[position], self._queues[queue.receiver.id]
            if self._state.link_is_up[self._links[position]] and len(waiting := np.flatnonzero(differences > 0)):
                for destination in waiting[np.argsort(-differences[waiting], kind="stable")].tolist():
                    wanted = differences.item(destination) // (2 if onward[destination] else 1)
                    self._take(queue, destination, min(wanted, _room(queue, packets)))

    def _take(self, queue: LinkQueue, destination: int, most: int) -> None:
        """Move up to `most` packets for one destination from the sender's queue to the link's."""
        if waiting := self._queues[queue.sender.id][destination]:
            queue.peak = max(queue.peak, len(waiting.packets))
            taken = [waiting.packets.popleft() for _ in range(min(most, len(waiting.packets)))]
            if len(nodes := self._destinations[destination]) > 1 and queue.receiver.id in nodes:
                self._end_routes_at(taken, queue.receiver.id)
            queue.packets.extend(taken)

    def _end_routes_at(self, packets: list[Packet], node: str) -> None:
        """Note which of their several destinations these packets are about to reach."""
        for packet in packets:
            flow, source, _ = self._route_ends[packet.route]
            packet.route = self._route_numbers[flow, source, node]

    def _take_back_packets_of_failed_links(self) -> None:
        """Return the packets that wait at a failed link to their node's queues, so that they can go another way."""
        for position in np.flatnonzero(~self._state.link_is_up[self._links]).tolist():
            if self._link_buffers[position]:
                queue = self._link_queues[self._network.links[self._links[position]]]
                for packet in reversed(queue.flush()):
                    waiting = self._tables[queue.sender.id][packet.route]
                    assert waiting is not None
                    packet.retries = 0
                    waiting.packets.appendleft(packet)


def _room(queue: LinkQueue, packets: float) -> int:
    """Return how many more packets the queue needs to fill a slot that carries this many."""
    return math.ceil(queue.head_sent + packets - PACKET_TOLERANCE) - len(queue.packets)


def _failures_and_packets(queues: set[PacketQueue]) -> tuple[bool, int]:
    return any(queue.sender.failures for queue in queues), sum(len(queue.packets) for queue in queues)
