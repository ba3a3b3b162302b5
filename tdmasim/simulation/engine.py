"""The SimPy engine for MACs that work in slots, which is the readable statement of the simulator's rules.

It joins three parts. A `SlottedMac` says who sends, the `Medium` says what is received, and a `Routing` says where a
packet goes next.

SimPy's clock counts three ticks to a slot, so that the phases of a slot keep their order. A slot costs two events,
however many packets move in it.
"""

import heapq
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from tdmasim.model.frame import Cell
from tdmasim.simulation.forwarding import OnAir
from tdmasim.simulation.macs.base import SlottedMac
from tdmasim.simulation.macs.prepared_sets import PreparedSet, SetPreparer
from tdmasim.simulation.measurements import Measurements
from tdmasim.simulation.network_state import LinkQueue, NetworkState
from tdmasim.simulation.packets import SLOT_TOLERANCE, Packet
from tdmasim.simulation.replication import Hooks, Process, Replication
from tdmasim.simulation.routing import Routing
from tdmasim.simulation.sizing.base import Sizing, whole_slots
from tdmasim.simulation.wires import Wires

# In each slot, failures and samples come first, then new packets, and then transmissions.
_TICKS = 3
_HOUSEKEEPING, _ARRIVALS, _TRANSMISSIONS = range(_TICKS)

MacMaker = Callable[[NetworkState, Routing], SlottedMac]


class SlottedRun(Replication):
    """One replication under a MAC that works in slots. `make_mac` makes it from the run's state and routing."""

    def __init__(self, sizing: Sizing, make_mac: MacMaker, number: int = 0, hooks: Hooks | None = None) -> None:
        super().__init__(sizing, number, hooks)
        self.mac = make_mac(self._state, self._routing)
        self._next_arrival_slot = 0  # The sources will add no packet before this slot.

    def run_until_choice(self, slot: int) -> None:
        """Advance a run that has been started to the moment at which the MAC is about to choose the slot's links."""
        self._env.run(until=slot * _TICKS + _TRANSMISSIONS)

    def _tick(self, slots: float) -> int:
        return whole_slots(slots) * _TICKS + _HOUSEKEEPING

    def _now(self) -> float:
        return self._env.now // _TICKS

    def _traffic_processes(self) -> list[Process]:
        return [self._create_packets(), self._run_slots()]

    def _measurements(self) -> Measurements:
        return replace(super()._measurements(), approximate=self.mac.approximate, warnings=self.mac.warnings())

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
        timeout, mac, forwarding = self._env.timeout, self.mac, self._forwarding
        preparer, slot = SetPreparer(self._state, self._routing), 0
        wires = Wires(self._state, self._routing) if self._sizing.wires else None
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
            step, on_wires = 1, wires and wires.send()
            if on_air:
                if forwarding.on_event:
                    forwarding.report_sent(on_air, slot)
                if prepared.cells:
                    self._end_chosen_slot(slot, prepared.cells, on_air)
                else:
                    reception = prepared.reception
                    lost = reception(tuple([queue.link for queue, _ in on_air]), slot) if reception else None
                    forwarding.receive(on_air, lost, slot, slot + 1)
            if on_wires:
                if forwarding.on_event:
                    forwarding.report_sent(on_wires, slot)
                forwarding.receive(on_wires, None, slot, slot + 1)
            elif not on_air:
                step = mac.next_active_slot(slot, self._next_arrival_slot) - slot
            slot += step
            yield timeout(step * _TICKS)

    def _end_chosen_slot(self, slot: int, cells: Sequence[Cell], on_air: OnAir) -> None:
        """Judge cells that were chosen during the run, forward their packets, and tell the MAC the outcome."""
        self._forwarding.receive(on_air, self._state.medium.losses(cells, slot, self._state.fades), slot, slot + 1)
        losses = [queue.last_loss if queue.last_loss_end > slot else None for queue, _ in on_air]
        self.mac.observe(slot, cells, losses)


def _head_creation_time(queue: LinkQueue) -> float:
    """Return when the queue's first packet was created, or infinity if the queue is empty."""
    return queue.packets[0].created if queue.packets else math.inf
