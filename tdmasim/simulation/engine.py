"""The SimPy processes that execute a frame.

SimPy's clock counts ticks, three to a slot, so that the phases of a slot keep their order and no time is a float.
A slot costs two events, however many packets move in it.
"""

import heapq
import math
import random
from collections.abc import Callable, Generator, Iterator, Mapping
from typing import Any, NamedTuple, cast

import numpy as np
import simpy

from tdmasim.model.network import LinkName
from tdmasim.model.scenario import directions
from tdmasim.model.settings import Failure
from tdmasim.model.streams import Stream, stream
from tdmasim.simulation.forwarding import Forwarding
from tdmasim.simulation.measurements import Counts, Measurements
from tdmasim.simulation.medium import Medium
from tdmasim.simulation.nodes import Link, Node
from tdmasim.simulation.packets import Cause, FlowRecord, Packet, Watcher
from tdmasim.simulation.sizing import ON_THE_BOUNDARY, Sizing, whole_slots
from tdmasim.simulation.sources import TrafficSource, dealt, supplied_times

_TICKS = 3
_HOUSEKEEPING, _SOURCES, _AIR = range(_TICKS)
_BINS = 100

Process = Generator[simpy.Event, None, None]


class _Slot(NamedTuple):
    beams: list[Link]
    deaf: list[Link]  # Beams whose receiver is not listening.
    contested: list[tuple[Node, list[Link]]]  # Receivers that too many beams reach, if all of those have packets.


def _losses(
    on_air: list[tuple[Link, list[Packet]]], deaf: list[Link], contested: list[tuple[Node, list[Link]]]
) -> dict[Link, Cause]:
    """The beams that their receivers do not decode, given which beams really have something to send."""
    active = {link for link, _ in on_air}
    lost: dict[Link, Cause] = {}
    for node, beams in contested:
        if len(active.intersection(beams)) > node.decoders:
            lost.update((link, "collision") for link in beams if link.receiver is node)
    lost.update((link, "half_duplex") for link in deaf)
    return lost


class Run:
    def __init__(
        self, sizing: Sizing, replication: int, sources: Mapping[str, TrafficSource], watcher: Watcher | None
    ) -> None:
        self._sizing, self._replication, self._supplied = sizing, replication, sources
        self._scenario = scenario = sizing.plan.scenario
        self._env = simpy.Environment()
        self._flows = [FlowRecord(flow.id) for flow in scenario.flows]
        network = scenario.network
        self._nodes = {name: Node(name, int(k)) for name, k in zip(network.ids, network.decoders, strict=True)}
        self._links = {
            name: Link(self._nodes[name[0]], self._nodes[name[1]], per_slot, sizing.queue_limits[name])
            for name, per_slot in sizing.per_slot.items()
        }
        for number, route in enumerate(sizing.routes):
            hops = [self._links[name] for name in route.links]
            for link, onward in zip(hops, [*hops[1:], None], strict=True):
                link.onward[number] = onward
        self._set_error_rates()
        medium = Medium(network)
        slots = [self._slot(medium, links) for links in sizing.plan.frame.sets]
        self._frame = [slots[number] for number in sizing.plan.frame.slots]
        self._last_created = self._next_created = 0  # The slots in which the sources did and will add a packet.
        self._forwarding = Forwarding(
            sizing.plan.frame.slot_s, scenario.simulation.retry_limit, len(self._flows), watcher
        )

    def execute(self, progress: Callable[[float], None]) -> Measurements:
        env, sizing = self._env, self._sizing
        width = math.ceil(sizing.duration / _BINS)
        if sizing.frame_slots <= 4 * width:  # Bins of whole frames show the throughput, not the frame's rhythm.
            width = math.ceil(width / sizing.frame_slots) * sizing.frame_slots
        edges = [0, *range(width, sizing.duration - width + 1, width), sizing.duration]
        delivered: list[list[int]] = []
        warmup = env.process(self._warm_up())
        env.process(self._sample(edges[:-1], delivered, progress))
        for failure in self._scenario.simulation.failures:
            env.process(self._fail(failure))
        for process in (self._sources(), self._air()):
            env.process(process)
        env.run(until=sizing.duration * _TICKS)

        for flow in self._flows:
            flow.summarise()
        at_end = self._counts()
        return Measurements(
            at_warmup=cast(Counts, warmup.value),
            at_end=at_end,
            delays=[flow.delays for flow in self._flows],
            first_drops=[flow.first_drop for flow in self._flows],
            peak_queues={name: max(link.peak, len(link.queue)) for name, link in self._links.items()},
            link_drops={name: link.dropped for name, link in self._links.items()},
            packet_hops=sum(link.completed for link in self._links.values()),
            bin_edges=edges,
            delivered_by_bin=np.diff([*delivered, at_end.delivered], axis=0),
        )

    def _sources(self) -> Process:
        """Each packet joins its first queue in the first slot that starts at or after its creation."""
        first_hops: list[list[tuple[int, Link | None]]] = [[] for _ in self._flows]
        for number, route in enumerate(self._sizing.routes):
            first_hops[route.flow].append((number, self._links[route.links[0]]))
        due = []
        for i, (flow, hops) in enumerate(zip(self._flows, first_hops, strict=True)):
            paths = dealt(hops or [(-1, None)], [self._sizing.routes[number].rate for number, _ in hops])
            times, node = self._times(i), self._nodes[self._scenario.flows[i].source]
            due.append([next(times, math.inf), i, flow, times, paths, node])
        heapq.heapify(due)
        admit, timeout, end, now = self._forwarding.admit, self._env.timeout, self._sizing.duration, 0
        feed: list[Any] = due[0]
        while feed[0] < end:
            slot = self._next_created = whole_slots(feed[0])
            tick = slot * _TICKS + _SOURCES
            yield timeout(tick - now)
            now, self._last_created = tick, slot
            while feed[0] - ON_THE_BOUNDARY <= slot:
                created, _, flow, times, paths, node = feed
                number, link = next(paths)
                admit(Packet(flow, flow.generated, number, created), node, link, slot)
                feed[0] = next(times, math.inf)
                heapq.heapreplace(due, feed)
                feed = due[0]
        self._next_created = end

    def _air(self) -> Process:
        """Senders, then the medium, then decoders. Nothing can come between them, so they share an event."""
        timeout, forwarding, receive = self._env.timeout, self._forwarding, self._forwarding.receive
        frame, length, slot, last_busy = self._frame, len(self._frame), 0, 0
        yield timeout(_AIR)
        while True:
            beams, deaf, contested = frame[slot % length]
            on_air = []
            for link in beams:
                if link.queue:  # A beam with nothing to send stays silent.
                    on_air.append((link, link.send()))
            step = 1
            if on_air:
                if forwarding.watcher:
                    forwarding.announce(on_air, slot)
                receive(on_air, _losses(on_air, deaf, contested) if deaf or contested else None, slot)
                last_busy = slot
            elif slot - max(last_busy, self._last_created) >= length:
                # After a whole silent frame nothing moves until the next packet, so sparse traffic is cheap.
                step = max(self._next_created - slot, 1)
            slot += step
            yield timeout(step * _TICKS)

    def _fail(self, failure: Failure) -> Process:
        slot_s = self._sizing.plan.frame.slot_s
        node = self._nodes.get(failure.node or "")
        named = directions(failure)
        for name, link in self._links.items():
            link.may_fail |= name in named or link.receiver is node
        broken: list[Node | Link] = [node] if node else [self._links[name] for name in named if name in self._links]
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
        yield self._env.timeout(self._sizing.warmup * _TICKS + _HOUSEKEEPING)
        for flow in self._flows:
            flow.forget_delays()
        return self._counts()

    def _sample(self, slots: list[int], delivered: list[list[int]], progress: Callable[[float], None]) -> Process:
        for slot in slots:
            yield self._env.timeout(slot * _TICKS + _HOUSEKEEPING - self._env.now)
            delivered.append([flow.delivered for flow in self._flows])
            progress(slot / self._sizing.duration)

    def _counts(self) -> Counts:
        queued = dict.fromkeys(self._flows, 0)
        for link in self._links.values():
            for packet in link.queue:  # Counted, not inferred, so that a packet lost without trace would show.
                queued[packet.flow] += 1
        return Counts(
            generated=np.array([flow.generated for flow in self._flows]),
            delivered=np.array([flow.delivered for flow in self._flows]),
            queued=np.array(list(queued.values())),
            drops=[flow.drops.copy() for flow in self._flows],
            sent={name: link.completed + link.head_sent for name, link in self._links.items()},
        )

    def _slot(self, medium: Medium, links: tuple[LinkName, ...]) -> _Slot:
        picture, routed = medium.picture(links), self._links
        beams = [routed[name] for own in picture.sent.values() for name in own if name in routed]
        return _Slot(
            beams,
            deaf=[link for link in beams if link.receiver.id in picture.deaf],
            contested=[
                (self._nodes[node], [routed[name] for name in picture.heard[node] if name in routed])
                for node in picture.jammed
            ],
        )

    def _times(self, flow: int) -> Iterator[float]:
        name = self._flows[flow].id
        generator = stream(self._scenario.seed, Stream.ARRIVALS, self._replication, flow)
        if name in self._supplied:
            return supplied_times(name, self._supplied[name](generator), self._sizing.plan.frame.slot_s)
        return self._sizing.offers[flow].times(flow, generator)

    def _set_error_rates(self) -> None:
        scenario = self._scenario
        own = {name: entry.packet_error_rate for entry in scenario.simulation.link_errors for name in directions(entry)}
        for name, link in self._links.items():
            link.error_rate = own.get(name, scenario.simulation.packet_error_rate)
            if link.error_rate:
                ends = (scenario.network.index[node] for node in name)
                seeds = stream(scenario.seed, Stream.PACKET_ERRORS, self._replication, *ends)
                link.may_fail, link.draw = True, random.Random(seeds.bytes(16)).random  # Quicker, one at a time.
