"""The SimPy engine, which is the readable statement of the simulator's rules.

It joins three parts. A `SlottedMac` says who sends, the `Medium` says what is received, and a `Routing` says where a
packet goes next.

SimPy's clock counts ticks, three to a slot, so that the phases of a slot keep their order and no time is a float.
A slot costs two events, however many packets move in it.
"""

import heapq
import math
from collections.abc import Callable, Generator, Iterator, Mapping
from typing import Any, cast

import numpy as np
import simpy

from tdmasim.model.scenario import directions
from tdmasim.model.settings import Failure
from tdmasim.model.streams import Stream, stream
from tdmasim.simulation.forwarding import Forwarding
from tdmasim.simulation.macs.base import SlottedMac
from tdmasim.simulation.macs.prepared_sets import PreparedSet, SetPreparer
from tdmasim.simulation.measurements import Counts, Measurements, bin_edges
from tdmasim.simulation.network_state import LinkQueue, NetworkState, Node
from tdmasim.simulation.packets import SLOT_TOLERANCE, EventHook, FlowRecord, Packet
from tdmasim.simulation.routing import Routing, SourceRouting
from tdmasim.simulation.sizing import Sizing, whole_slots
from tdmasim.simulation.sources import TrafficSource, supplied_times

# In each slot, failures and samples come first, then new packets, and then transmissions.
_TICKS = 3
_HOUSEKEEPING, _ARRIVALS, _TRANSMISSIONS = range(_TICKS)

Process = Generator[simpy.Event, None, None]


class SimpyRun:
    """One replication of a simulation under SimPy.

    Parameters
    ----------
    sizing
        The plan, with the traffic, the sizes of the queues and the length of the run.
    make_mac, make_routing
        These make the MAC and the routing from the run's state. The routing is made first, and adds the queues.
    replication
        The number of the replication, which selects its random streams.
    sources
        A script's own traffic sources, by the id of the flow whose traffic each replaces.
    on_event
        A function to call with each `Event`.
    """

    def __init__(
        self,
        sizing: Sizing,
        make_mac: Callable[[NetworkState], SlottedMac],
        replication: int = 0,
        sources: Mapping[str, TrafficSource] | None = None,
        on_event: EventHook | None = None,
        make_routing: Callable[[NetworkState], Routing] = SourceRouting,
    ) -> None:
        self._sizing, self._scenario, self._slot_s = sizing, sizing.plan.scenario, sizing.plan.frame.slot_s
        self._supplied = sources or {}
        self._env = simpy.Environment()
        self._flows = [FlowRecord(flow.id, (flow.due_s or math.inf) / self._slot_s) for flow in self._scenario.flows]
        self._state = NetworkState(sizing, replication)
        self._routing = make_routing(self._state)
        self._mac = make_mac(self._state)
        self._forwarding = Forwarding(self._state, self._routing, on_event)
        self._next_arrival_slot = 0  # The sources will add no packet before this slot.

    def execute(self, progress: Callable[[float], None]) -> Measurements:
        """Run to the end, and return what was measured. `progress` is called with the share that is done."""
        env, sizing = self._env, self._sizing
        edges = bin_edges(sizing.duration_slots, sizing.frame_slots)
        delivered: list[list[int]] = []
        warmup = env.process(self._warm_up())
        env.process(self._sample_deliveries(edges[:-1], delivered, progress))
        for failure in self._scenario.simulation.failures:
            env.process(self._fail_and_recover(failure))
        env.process(self._create_packets())
        env.process(self._run_slots())
        env.run(until=sizing.duration_slots * _TICKS)

        for flow in self._flows:
            flow.summarise_delays()
        at_end, queues, by_link = self._counts(sizing.duration_slots), self._state.queues, self._state.queues_by_link
        return Measurements(
            at_warmup=cast(Counts, warmup.value),
            at_end=at_end,
            delays=[flow.delays for flow in self._flows],
            max_delay_slots=np.maximum([flow.max_delay for flow in self._flows], at_end.least_queued_delay_slots),
            lossless=not any(queue.lost_tries for queue in queues.values()),
            first_drops=[flow.first_drop_slots for flow in self._flows],
            peak_queues={link: max(max(q.peak, len(q.packets)) for q in own) for link, own in by_link.items()},
            link_drops={link: sum(queue.dropped for queue in own) for link, own in by_link.items()},
            packet_hops=sum(queue.tries for queue in queues.values()),
            bin_edges=edges,
            delivered_by_bin=np.diff([*delivered, at_end.delivered], axis=0),
        )

    def _create_packets(self) -> Process:
        """Put each packet into its first queue, in the first slot that starts at or after its creation."""
        heap = []  # It has an entry for each flow, which begins with the time of the flow's next packet.
        for i, flow in enumerate(self._flows):
            times, node = self._creation_times(i), self._state.nodes[self._scenario.flows[i].sources[0]]
            heap.append([next(times, math.inf), i, flow, times, self._routing.first_hops(i), node])
        heapq.heapify(heap)
        admit, timeout, end, now = self._forwarding.admit, self._env.timeout, self._sizing.duration_slots, 0
        earliest: list[Any] = heap[0]
        while earliest[0] < end:
            slot = self._next_arrival_slot = whole_slots(earliest[0])
            tick = slot * _TICKS + _ARRIVALS
            yield timeout(tick - now)
            now = tick
            while earliest[0] - SLOT_TOLERANCE <= slot:
                created, _, flow, times, first_hops, node = earliest
                route, queue = next(first_hops)
                admit(Packet(flow, flow.generated, route, created), queue.sender if queue else node, queue, slot)
                earliest[0] = next(times, math.inf)
                heapq.heapreplace(heap, earliest)
                earliest = heap[0]
        self._next_arrival_slot = end

    def _run_slots(self) -> Process:
        """In each slot, let the MAC choose, the queues send, the medium judge and the receivers forward.

        Nothing can come between these steps, so they share one SimPy event.
        """
        timeout, mac, forwarding, preparer = self._env.timeout, self._mac, self._forwarding, SetPreparer(self._state)
        slot = 0
        yield timeout(_TRANSMISSIONS)
        while True:
            chosen = mac.select(slot)
            prepared = chosen if isinstance(chosen, PreparedSet) else preparer.prepare(chosen)
            on_air, last_sender = [], None
            for queue, others, capacity, listening in prepared.grants:
                if others:  # A shared cell serves the link's queue with the oldest packet.
                    queue = min(queue, *others, key=_head_creation_time)
                if queue.packets:  # A beam with nothing to send stays silent.
                    on_air.append((queue, queue.send(capacity)))
                    if queue.sender is not last_sender:  # A node's grants are side by side, so it is counted once.
                        last_sender = queue.sender
                        last_sender.tx_slots[listening] += 1
            step = 1
            if on_air:
                if forwarding.on_event:
                    forwarding.report_sent(on_air, slot)
                reception = prepared.reception
                lost = reception(tuple([queue.link for queue, _ in on_air]), slot) if reception else None
                forwarding.receive(on_air, lost, slot)
            else:
                step = mac.next_active_slot(slot, self._next_arrival_slot) - slot
            slot += step
            yield timeout(step * _TICKS)

    def _fail_and_recover(self, failure: Failure) -> Process:
        """Take a node or link down at the time of the failure, and bring it back if it recovers."""
        node, links = self._state.nodes.get(failure.node or ""), directions(failure)
        queues = self._state.queues.values()
        for queue in queues:
            queue.may_fail |= queue.link in links or queue.receiver is node
        failing: list[Node | LinkQueue] = [node] if node else [queue for queue in queues if queue.link in links]
        slot = whole_slots(failure.at_s / self._slot_s)
        yield self._env.timeout(slot * _TICKS + _HOUSEKEEPING)
        for part in failing:
            part.failures += 1
        if node:
            self._forwarding.flush(node, slot)
        if failure.recover_s is not None:
            yield self._env.timeout((whole_slots(failure.recover_s / self._slot_s) - slot) * _TICKS)
            for part in failing:
                part.failures -= 1

    def _warm_up(self) -> Generator[simpy.Event, None, Counts]:
        """Wait for the end of the warm-up, discard its delays, and return the counts at that moment."""
        yield self._env.timeout(self._sizing.warmup_slots * _TICKS + _HOUSEKEEPING)
        for flow in self._flows:
            flow.reset_delays()
        return self._counts(self._sizing.warmup_slots)

    def _sample_deliveries(
        self, slots: list[int], delivered: list[list[int]], progress: Callable[[float], None]
    ) -> Process:
        """At the start of each of `slots`, append the flows' deliveries so far to `delivered`, and report progress."""
        for slot in slots:
            yield self._env.timeout(slot * _TICKS + _HOUSEKEEPING - self._env.now)
            delivered.append([flow.delivered for flow in self._flows])
            progress(slot / self._sizing.duration_slots)

    def _counts(self, slot: int) -> Counts:
        """Return a copy of the running totals, at the start of `slot`."""
        state = self._state
        ages: dict[FlowRecord, list[float]] = {flow: [] for flow in self._flows}
        for queue in state.queues.values():
            for packet in queue.packets:  # They are counted, not inferred, so that a packet that vanished would show.
                ages[packet.flow].append(slot - packet.created)
        return Counts(
            generated=np.array([flow.generated for flow in self._flows]),
            delivered=np.array([flow.delivered for flow in self._flows]),
            queued=np.array([len(own) for own in ages.values()]),
            late=np.array([flow.late for flow in self._flows]),
            overdue=np.array([sum(age >= flow.deadline - SLOT_TOLERANCE for age in own) for flow, own in ages.items()]),
            oldest_age_slots=np.array([max(own, default=0.0) for own in ages.values()]),
            delivered_by_route=np.array(self._forwarding.delivered_by_route),
            tx_slots=np.array([node.tx_slots for node in state.nodes.values()]),
            drops=[flow.drops.copy() for flow in self._flows],
            sent={link: sum(q.tries + q.head_sent for q in own) for link, own in state.queues_by_link.items()},
        )

    def _creation_times(self, flow: int) -> Iterator[float]:
        """Return the times, in slots, at which a flow creates its packets."""
        name = self._flows[flow].id
        generator = stream(self._scenario.seed, Stream.ARRIVALS, self._state.replication, flow)
        if name in self._supplied:
            return supplied_times(name, self._supplied[name](generator), self._slot_s)
        return self._sizing.offers[flow].creation_times(flow, generator)


def _head_creation_time(queue: LinkQueue) -> float:
    """Return when the queue's first packet was created, or infinity if the queue is empty."""
    return queue.packets[0].created if queue.packets else math.inf
