"""Where a packet goes next: the interface `Routing`, and routing along the plan's paths."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from itertools import repeat, zip_longest

import numpy as np

from tdmasim.model.network import LinkName
from tdmasim.simulation.network_state import LinkQueue, NetworkState, PacketQueue
from tdmasim.simulation.sources import weighted_round_robin

FirstHop = tuple[int, PacketQueue | None]  # A new packet's route and its first queue, or None if it has no route.


class Routing(ABC):
    """The choice of the queue that a packet joins, at its source and after each hop.

    A routing is made from a run's `NetworkState`, to which it adds the queues that it will use. It moves no packet
    from node to node: `Forwarding` does that, and applies the queues' limits.
    """

    @abstractmethod
    def first_hops(self, flow: int) -> Iterator[FirstHop]:
        """Yield, without end, the route and first queue of each packet that the flow creates.

        The next item is taken just as a packet is created, so a generator may look at the queues. The route is a
        position in `Sizing.route_ends`. It stays with the packet, and its delivery is counted under that route.
        """

    @abstractmethod
    def forwarding_table(self, queue: LinkQueue) -> Mapping[int, PacketQueue | None]:
        """Return, by route, the queue that a packet joins after it crosses the link of `queue`, or None to deliver it.

        The table is asked for once, and read for every packet. An adaptive routing may change it during the run.
        """

    @abstractmethod
    def backlog(self) -> np.ndarray:
        """Return a new array with the backlog of each link of the network, in packets. It is 0 for a failed link.

        It is 0 for a wire too, since no MAC has to choose one.
        """

    @abstractmethod
    def queue_to_send(self, link: LinkName, packets: float) -> LinkQueue:
        """Return the queue from which a link with a backlog sends, in a slot that carries this many packets."""

    @abstractmethod
    def fill_wires(self) -> None:
        """Put into the wires' queues what they are to send in this slot, once the radio links have been chosen."""


class SourceRouting(Routing):
    """Routing along the plan's paths. A flow's packets take its paths in turn, in proportion to the paths' rates."""

    def __init__(self, state: NetworkState) -> None:
        sizing = state.sizing
        for queue_id, limit in sizing.queue_limits.items():
            state.add_queue(queue_id, limit, sizing.retry_limits[queue_id])
        self._routes = sizing.routes
        self._first_hops: list[list[FirstHop]] = [[] for _ in state.scenario.flows]
        self._tables: dict[LinkQueue, dict[int, LinkQueue | None]] = {queue: {} for queue in state.queues.values()}
        for number, route in enumerate(sizing.routes):
            queues = [state.queues[queue_id] for queue_id in route.queues]
            self._first_hops[route.flow].append((number, queues[0]))
            for queue, onward in zip_longest(queues, queues[1:]):
                self._tables[queue][number] = onward
        self._state, link_index = state, state.scenario.network.link_index
        by_radio = [queue for queue in state.queues.values() if queue.link not in sizing.capacity.wires_bps]
        self._buffers = [queue.packets for queue in by_radio]
        self._links = np.array([link_index[queue.link] for queue in by_radio], int)

    def first_hops(self, flow: int) -> Iterator[FirstHop]:
        hops = self._first_hops[flow]
        if not hops:
            return repeat((-1, None))
        return weighted_round_robin(hops, [self._routes[number].rate for number, _ in hops])

    def forwarding_table(self, queue: LinkQueue) -> Mapping[int, PacketQueue | None]:
        return self._tables[queue]

    def backlog(self) -> np.ndarray:
        backlog = np.zeros(len(self._state.link_is_up), int)
        backlog[self._links] = list(map(len, self._buffers))
        return backlog * self._state.link_is_up

    def queue_to_send(self, link: LinkName, packets: float) -> LinkQueue:
        return self._state.queues_by_link[link][0]

    def fill_wires(self) -> None:
        """Do nothing, since each packet has joined the queue of its next wire already."""
