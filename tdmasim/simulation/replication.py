"""What every run under SimPy has, whether its MAC works in slots or in continuous time: failures and measurements."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
import simpy

from tdmasim.model.settings import Failure
from tdmasim.model.streams import Stream, stream
from tdmasim.simulation.backpressure import Backpressure
from tdmasim.simulation.forwarding import Forwarding
from tdmasim.simulation.measurements import Counts, Measurements, bin_edges
from tdmasim.simulation.network_state import NetworkState
from tdmasim.simulation.packets import SLOT_TOLERANCE, Duplicate, EventHook, FlowRecord
from tdmasim.simulation.routing import SourceRouting
from tdmasim.simulation.sizing.base import Sizing
from tdmasim.simulation.sizing.dynamic import DynamicSizing
from tdmasim.simulation.sources import TrafficSource, supplied_times
from tdmasim.simulation.tsch.acknowledgements import AcknowledgedForwarding

Process = Generator[simpy.Event, None, None]


@dataclass(frozen=True)
class Hooks:
    """What a script adds to a run: its own traffic sources by the id of their flow, and a function for each `Event`."""

    sources: Mapping[str, TrafficSource] = field(default_factory=dict)
    on_event: EventHook | None = None


class Replication(ABC):
    """One replication of a simulation under SimPy, whose clock counts whole ticks so that no time is a float.

    A subclass says how long a tick is, and adds the processes that create and send packets.

    Parameters
    ----------
    sizing
        The plan, with the traffic, the sizes of the queues and the length of the run.
    number
        The number of the replication, which selects its random streams.
    hooks
        What a script adds to the run.
    """

    def __init__(self, sizing: Sizing, number: int, hooks: Hooks | None) -> None:
        self._sizing, self._scenario, self._slot_s = sizing, sizing.plan.scenario, sizing.plan.frame.slot_s
        self._hooks, self._env = hooks or Hooks(), simpy.Environment()
        self._flows = [FlowRecord(flow.id, (flow.due_s or math.inf) / self._slot_s) for flow in self._scenario.flows]
        self._state = state = NetworkState(sizing, number)
        by_backpressure = isinstance(sizing, DynamicSizing) and sizing.backpressure
        self._routing = Backpressure(state) if by_backpressure else SourceRouting(state)
        self._forwarding = (AcknowledgedForwarding if sizing.tsch else Forwarding)(
            state, self._routing, self._hooks.on_event
        )
        self._edges = bin_edges(sizing.duration_slots, sizing.frame_slots)
        self._delivered_at_edges: list[list[int]] = []
        self._queued_at_edges: list[int] = []

    @property
    def delivered(self) -> int:
        """The number of packets that have been delivered so far."""
        return sum(flow.delivered for flow in self._flows)

    def execute(self, progress: Callable[[float], None]) -> Measurements:
        """Run to the end, and return what was measured. `progress` is called with the share that is done."""
        self.start(progress)
        self._env.run(until=self._tick(self._sizing.duration_slots))
        return self._measurements()

    def start(self, progress: Callable[[float], None]) -> None:
        """Start all processes, without advancing the clock."""
        self._env.process(self._warm_up())
        self._env.process(self._sample(progress))
        for failure in self._scenario.simulation.failures:
            self._env.process(self._fail_and_recover(failure))
        for process in self._traffic_processes():
            self._env.process(process)

    @abstractmethod
    def _tick(self, slots: float) -> int:
        """Return the first tick at or after a time in slots at which a failure or a measurement may happen."""

    @abstractmethod
    def _now(self) -> float:
        """Return the present time in slots."""

    @abstractmethod
    def _traffic_processes(self) -> list[Process]:
        """Return the processes that create and send packets."""

    def _wait_until(self, slots: float) -> simpy.Event:
        return self._env.timeout(self._tick(slots) - self._env.now)

    def _fail_and_recover(self, failure: Failure) -> Process:
        """Take a node or link down at the time of the failure, and bring it back if it recovers."""
        yield self._wait_until(failure.at_s / self._slot_s)
        self._state.change_failure(failure, 1)
        if failure.node is not None:
            self._forwarding.flush(self._state.nodes[failure.node], self._now())
        if failure.recover_s is not None:
            yield self._wait_until(failure.recover_s / self._slot_s)
            self._state.change_failure(failure, -1)

    def _warm_up(self) -> Process:
        """Wait for the end of the warm-up, discard its delays, and keep the counts of that moment."""
        yield self._wait_until(self._sizing.warmup_slots)
        for flow in self._flows:
            flow.reset_delays()
        self._at_warmup = self._counts(self._sizing.warmup_slots)

    def _sample(self, progress: Callable[[float], None]) -> Process:
        """At the start of each bin, note the deliveries so far and the packets in the queues, and report progress."""
        buffers = self._state.buffers()
        for slot in self._edges[:-1]:
            yield self._wait_until(slot)
            self._delivered_at_edges.append([flow.delivered for flow in self._flows])
            self._queued_at_edges.append(sum(map(len, buffers)) - self._forwarding.duplicates)
            progress(slot / self._sizing.duration_slots)

    def _measurements(self) -> Measurements:
        """Gather what was measured, at the end of the run."""
        for flow in self._flows:
            flow.summarise_delays()
        state, at_end = self._state, self._counts(self._sizing.duration_slots)
        state.air_log.flush()
        by_link = state.queues_by_link
        return Measurements(
            at_warmup=self._at_warmup,
            at_end=at_end,
            delays=[flow.delays for flow in self._flows],
            max_delay_slots=np.maximum([flow.max_delay for flow in self._flows], at_end.least_queued_delay_slots),
            lost_tries=self._forwarding.lost_tries,
            first_drops=[flow.first_drop_slots for flow in self._flows],
            peak_queues={link: max(max(q.peak, len(q.packets)) for q in own) for link, own in by_link.items()},
            link_drops={link: sum(queue.dropped for queue in own) for link, own in by_link.items()},
            packet_hops=sum(queue.tries for queue in state.queues.values()),
            bin_edges=self._edges,
            delivered_by_bin=np.diff([*self._delivered_at_edges, at_end.delivered], axis=0),
            queued_at_edges=[*self._queued_at_edges, int(at_end.queued.sum())],
            air_log=state.air_log if isinstance(self._sizing, DynamicSizing) else None,
        )

    def _counts(self, slot: int) -> Counts:
        """Return a copy of the running totals, at the start of `slot`."""
        state = self._state
        ages: dict[FlowRecord, list[float]] = {flow: [] for flow in self._flows}
        for buffer in state.buffers():
            for packet in buffer:  # They are counted, not inferred, so that a packet that vanished would show.
                if not isinstance(packet, Duplicate):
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
            received=dict(self._forwarding.received) if isinstance(self._forwarding, AcknowledgedForwarding) else {},
        )

    def _creation_times(self, flow: int) -> Iterator[float]:
        """Return the times, in slots, at which a flow creates its packets."""
        name = self._flows[flow].id
        generator = stream(self._scenario.seed, Stream.ARRIVALS, self._state.replication, flow)
        if name in self._hooks.sources:
            return supplied_times(name, self._hooks.sources[name](generator), self._slot_s)
        return self._offered_times(flow, generator)

    def _offered_times(self, flow: int, generator: np.random.Generator) -> Iterator[float]:
        """Return the times at which a flow creates its packets if no script supplies them."""
        return self._sizing.offers[flow].creation_times(flow, generator)
