"""The SimPy processes that execute a frame.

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
from tdmasim.simulation.macs.cell_table import CellTable
from tdmasim.simulation.measurements import Counts, Measurements, bin_edges
from tdmasim.simulation.nodes import Link, Node
from tdmasim.simulation.packets import SLOT_TOLERANCE, EventHook, FlowRecord, Packet
from tdmasim.simulation.sizing import whole_slots
from tdmasim.simulation.sources import TrafficSource, supplied_times, weighted_round_robin
from tdmasim.simulation.wiring import Wiring

_TICKS = 3
_HOUSEKEEPING, _SOURCES, _AIR = range(_TICKS)

Process = Generator[simpy.Event, None, None]


class SimpyRun:
    def __init__(
        self, timetable: CellTable, replication: int, sources: Mapping[str, TrafficSource], watcher: EventHook | None
    ) -> None:
        self._sizing = sizing = timetable.sizing
        self._replication, self._supplied = replication, sources
        self._scenario = scenario = sizing.plan.scenario
        self._env = simpy.Environment()
        slot_s = sizing.plan.frame.slot_s
        self._flows = [FlowRecord(flow.id, (flow.due_s or math.inf) / slot_s) for flow in scenario.flows]
        self._wiring = Wiring(timetable, replication)
        self._queues = [link.queue for link in self._wiring.lanes.values()]
        self._next_created = 0  # The slot in which the sources will next add a packet.
        self._forwarding = Forwarding(slot_s, len(self._flows), len(sizing.routes), watcher)

    def execute(self, progress: Callable[[float], None]) -> Measurements:
        env, sizing = self._env, self._sizing
        edges = bin_edges(sizing.duration_slots, sizing.frame_slots)
        delivered: list[list[int]] = []
        warmup = env.process(self._warm_up())
        env.process(self._sample(edges[:-1], delivered, progress))
        for failure in self._scenario.simulation.failures:
            env.process(self._fail(failure))
        for process in (self._sources(), self._air()):
            env.process(process)
        env.run(until=sizing.duration_slots * _TICKS)

        for flow in self._flows:
            flow.summarise()
        at_end, links = self._counts(sizing.duration_slots), self._wiring.links
        return Measurements(
            at_warmup=cast(Counts, warmup.value),
            at_end=at_end,
            delays=[flow.delays for flow in self._flows],
            # A packet that is still queued needs another slot at least.
            max_delay_slots=np.maximum(
                [flow.slowest for flow in self._flows], (at_end.oldest + 1) * (at_end.queued > 0)
            ),
            lossless=not self._forwarding.lost_tries,
            first_drops=[flow.first_drop for flow in self._flows],
            peak_queues={name: max(max(link.peak, len(link.queue)) for link in own) for name, own in links.items()},
            link_drops={name: sum(link.dropped for link in own) for name, own in links.items()},
            packet_hops=sum(link.completed for link in self._wiring.lanes.values()),
            bin_edges=edges,
            delivered_by_bin=np.diff([*delivered, at_end.delivered], axis=0),
        )

    def _sources(self) -> Process:
        """Each packet joins its first queue in the first slot that starts at or after its creation."""
        first_hops: list[list[tuple[int, Link | None]]] = [[] for _ in self._flows]
        for number, route in enumerate(self._sizing.routes):
            first_hops[route.flow].append((number, self._wiring.lanes[route.queues[0]]))
        due = []
        for i, (flow, hops) in enumerate(zip(self._flows, first_hops, strict=True)):
            paths = weighted_round_robin(hops or [(-1, None)], [self._sizing.routes[number].rate for number, _ in hops])
            times, node = self._times(i), self._wiring.nodes[self._scenario.flows[i].sources[0]]
            due.append([next(times, math.inf), i, flow, times, paths, node])
        heapq.heapify(due)
        admit, timeout, end, now = self._forwarding.admit, self._env.timeout, self._sizing.duration_slots, 0
        feed: list[Any] = due[0]
        while feed[0] < end:
            slot = self._next_created = whole_slots(feed[0])
            tick = slot * _TICKS + _SOURCES
            yield timeout(tick - now)
            now = tick
            while feed[0] - SLOT_TOLERANCE <= slot:
                created, _, flow, times, paths, node = feed
                number, link = next(paths)
                admit(Packet(flow, flow.generated, number, created), link.sender if link else node, link, slot)
                feed[0] = next(times, math.inf)
                heapq.heapreplace(due, feed)
                feed = due[0]
        self._next_created = end

    def _air(self) -> Process:
        """Senders, then the medium, then decoders. Nothing can come between them, so they share an event."""
        timeout, forwarding, receive = self._env.timeout, self._forwarding, self._forwarding.receive
        frame, length, slot = self._wiring.frame, len(self._wiring.frame), 0
        yield timeout(_AIR)
        while True:
            cells, reception = frame[slot % length]
            on_air, awake = [], None
            for link, others, amount, listening in cells:
                if others:
                    link = min(link, *others, key=_longest_waiting)
                if link.queue:  # A beam with nothing to send stays silent.
                    on_air.append((link, link.send(amount)))
                    if link.sender is not awake:  # A node's beams are side by side, and wake it once.
                        awake = link.sender
                        awake.sending[listening] += 1
            step = 1
            if on_air:
                if forwarding.watcher:
                    forwarding.announce(on_air, slot)
                receive(on_air, reception(tuple([link.name for link, _ in on_air]), slot) if reception else None, slot)
            else:
                step = self._next_chance(slot) - slot
            slot += step
            yield timeout(step * _TICKS)

    def _next_chance(self, slot: int) -> int:
        """After a silent slot, the next in which anything may be sent. Skipping the rest makes sparse traffic cheap."""
        frame, gaps, length, created = (
            self._wiring.frame,
            self._wiring.gaps,
            len(self._wiring.frame),
            self._next_created,
        )
        if any(self._queues):
            ahead, a_frame_on = slot + gaps[slot % length], slot + length
            while ahead < created and ahead <= a_frame_on:
                for link, others, _, _ in frame[ahead % length].cells:
                    if link.queue or others:
                        return ahead
                ahead += gaps[ahead % length]
        return max(created, slot + 1)

    def _fail(self, failure: Failure) -> Process:
        slot_s = self._sizing.plan.frame.slot_s
        node, named = self._wiring.nodes.get(failure.node or ""), directions(failure)
        links = self._wiring.lanes.values()
        for link in links:
            link.may_fail |= link.name in named or link.receiver is node
        broken: list[Node | Link] = [node] if node else [link for link in links if link.name in named]
        slot = whole_slots(failure.at_s / slot_s)
        yield self._env.timeout(slot * _TICKS + _HOUSEKEEPING)
        for part in broken:
            part.faults += 1
        if node:
            self._forwarding.flush(node, slot)
        if failure.recover_s is not None:
            yield self._env.timeout((whole_slots(failure.recover_s / slot_s) - slot) * _TICKS)
            for part in broken:
                part.faults -= 1

    def _warm_up(self) -> Generator[simpy.Event, None, Counts]:
        yield self._env.timeout(self._sizing.warmup_slots * _TICKS + _HOUSEKEEPING)
        for flow in self._flows:
            flow.forget_delays()
        return self._counts(self._sizing.warmup_slots)

    def _sample(self, slots: list[int], delivered: list[list[int]], progress: Callable[[float], None]) -> Process:
        for slot in slots:
            yield self._env.timeout(slot * _TICKS + _HOUSEKEEPING - self._env.now)
            delivered.append([flow.delivered for flow in self._flows])
            progress(slot / self._sizing.duration_slots)

    def _counts(self, slot: int) -> Counts:
        ages: dict[FlowRecord, list[float]] = {flow: [] for flow in self._flows}
        for queue in self._queues:
            for packet in queue:  # Counted, not inferred, so that a packet lost without trace would show.
                ages[packet.flow].append(slot - packet.created)
        return Counts(
            generated=np.array([flow.generated for flow in self._flows]),
            delivered=np.array([flow.delivered for flow in self._flows]),
            queued=np.array([len(own) for own in ages.values()]),
            late=np.array([flow.late for flow in self._flows]),
            overdue=np.array([sum(age >= flow.due - SLOT_TOLERANCE for age in own) for flow, own in ages.items()]),
            oldest=np.array([max(own, default=0.0) for own in ages.values()]),
            delivered_by_route=np.array(self._forwarding.arrived),
            tx_slots=np.array([node.sending for node in self._wiring.nodes.values()]),
            drops=[flow.drops.copy() for flow in self._flows],
            sent={name: sum(k.completed + k.head_sent for k in own) for name, own in self._wiring.links.items()},
        )

    def _times(self, flow: int) -> Iterator[float]:
        name = self._flows[flow].id
        generator = stream(self._scenario.seed, Stream.ARRIVALS, self._replication, flow)
        if name in self._supplied:
            return supplied_times(name, self._supplied[name](generator), self._sizing.plan.frame.slot_s)
        return self._sizing.offers[flow].times(flow, generator)


def _longest_waiting(link: Link) -> float:
    return link.queue[0].created if link.queue else math.inf
