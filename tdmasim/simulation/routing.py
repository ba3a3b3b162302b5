"""Where a packet goes next: the interface `Routing`, and routing along the plan's paths."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from itertools import repeat, zip_longest

from tdmasim.simulation.network_state import LinkQueue, NetworkState
from tdmasim.simulation.sources import weighted_round_robin

FirstHop = tuple[int, LinkQueue | None]  # A new packet's route and its first queue, or None if it has no route.


class Routing(ABC):
    """The choice of the queue that a packet joins, at its source and after each hop.

    A routing is made from a run's `NetworkState`, to which it adds the queues that it will use. It moves no packet
    itself: `Forwarding` does that, and applies the queues' limits.
    """

    @abstractmethod
    def first_hops(self, flow: int) -> Iterator[FirstHop]:
        """Yield, without end, the route and first queue of each packet that the flow creates.

        The next item is taken just as a packet is created, so a generator may look at the queues. The route is a
        position in `Sizing.routes`. It stays with the packet, and its delivery is counted under that route.
        """

    @abstractmethod
    def forwarding_table(self, queue: LinkQueue) -> Mapping[int, LinkQueue | None]:
        """Return, by route, the queue that a packet joins after it crosses the link of `queue`, or None to deliver it.

        The table is asked for once, and read for every packet. An adaptive routing may change it during the run.
        """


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

    def first_hops(self, flow: int) -> Iterator[FirstHop]:
        hops = self._first_hops[flow]
        if not hops:
            return repeat((-1, None))
        return weighted_round_robin(hops, [self._routes[number].rate for number, _ in hops])

    def forwarding_table(self, queue: LinkQueue) -> Mapping[int, LinkQueue | None]:
        return self._tables[queue]
