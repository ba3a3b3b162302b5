"""CSMA/CA: the distributed coordination function (DCF) of IEEE 802.11 with basic access, in continuous time.

This module follows each try from its data to its ACK. `backoff.py` decides when a node sends, and defines the tick.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from tdmasim import phrases
from tdmasim.model.frame import Cell
from tdmasim.simulation.forwarding import failure_of
from tdmasim.simulation.macs.backoff import TICKS_A_SECOND, Backoffs, ticks
from tdmasim.simulation.measurements import Measurements
from tdmasim.simulation.media.continuous import Burst, Nodes, Signal, continuous_medium
from tdmasim.simulation.network_state import LinkQueue, Node
from tdmasim.simulation.packets import Cause, Packet
from tdmasim.simulation.replication import Hooks, Process, Replication
from tdmasim.simulation.sizing.dynamic import DynamicSizing


@dataclass(slots=True)
class _Hop:
    """A radio link that a route uses.

    Attributes
    ----------
    length
        The ticks for which a packet lasts.
    held_by_data, held_by_ack
        The nodes whose backoffs each of its two signals freezes: the sender, and those that sense it.
    """

    queue: LinkQueue
    data: Signal
    ack: Signal
    length: int
    held_by_data: Nodes
    held_by_ack: Nodes


@dataclass(slots=True)
class _Station:
    """What one node has to send.

    Attributes
    ----------
    packets, hop_of_route
        Its one first-in, first-out queue, and the link on which each route leaves it.
    wires
        The queues of the wires that leave its node, which are no part of the DCF.
    retries
        The tries of its present packet that have had no ACK.
    unacknowledged
        The link and the packet, if its receiver has that packet already but no ACK came back.
    sends_from, sends_until
        The ticks of its latest transmission.
    """

    node: Node
    number: int
    packets: deque[Packet] = field(default_factory=deque)
    hop_of_route: dict[int, _Hop] = field(default_factory=dict)
    wires: list[LinkQueue] = field(default_factory=list)
    retries: int = 0
    unacknowledged: tuple[_Hop, Packet] | None = None
    sends_from: int = 0
    sends_until: int = 0


@dataclass(slots=True)
class _Try:
    """One try of a packet. `held` has the nodes that it keeps silent, and `loss` is None for as long as all is well."""

    station: _Station
    hop: _Hop
    packet: Packet
    data: Burst
    held: Nodes
    loss: Cause | None = None
    ack: Burst | None = None


class CsmaRun(Replication):
    """One replication under CSMA/CA, along the plan's routes.

    The steps of a try are callbacks of SimPy's timeouts, which take far less time than a process for each try.
    """

    def __init__(self, sizing: DynamicSizing, number: int = 0, hooks: Hooks | None = None) -> None:
        super().__init__(sizing, number, hooks)
        state, mac = self._state, self._scenario.mac
        self._ticks_a_slot, self._retry_limit = self._slot_s * TICKS_A_SECOND, sizing.retry_limit
        self._sifs, self._ack_length = ticks(mac.sifs_s), max(ticks(mac.ack_s), 2)
        self._backoffs = Backoffs(self._env, mac, len(state.nodes), state.mac_generator(), self._start_data)
        rates_bps = state.medium.contending_rates_bps(sizing.links).tolist()
        cells = list(map(Cell, sizing.links, sizing.channels_of(sizing.links), rates_bps))
        self._medium = continuous_medium(state.medium, cells, state.fades)
        self._on_air: list[Burst] = []
        self._busy_wires: set[LinkQueue] = set()

        self._stations = [_Station(node, number) for number, node in enumerate(state.nodes.values())]
        self._station_of = {station.node: station for station in self._stations}
        bits, hops = 8 * (self._scenario.simulation.packet_bytes + mac.header_bytes), {}
        for link, bps in zip(sizing.links, rates_bps, strict=True):
            queue, data, ack = state.queues_by_link[link][0], self._medium.data[link], self._medium.acks[link]
            queue.packets, length = self._station_of[queue.sender].packets, max(ticks(mac.preamble_s + bits / bps), 2)
            hops[link] = _Hop(queue, data, ack, length, data.sensed_by | {data.sender}, ack.sensed_by | {ack.sender})
        for route_number, route in enumerate(sizing.routes):
            for hop in (hops[queue.link] for queue in route.queues if queue.link in hops):
                self._stations[hop.data.sender].hop_of_route[route_number] = hop
        for queue in map(state.queues.__getitem__, sizing.wires):
            self._station_of[queue.sender].wires.append(queue)

    def _tick(self, slots: float) -> int:
        return ticks(slots * self._slot_s)

    def _now(self) -> float:
        return self._env.now / self._ticks_a_slot

    def _traffic_processes(self) -> list[Process]:
        return [self._create_packets(flow) for flow in range(len(self._flows))]

    def _offered_times(self, flow: int, generator: np.random.Generator) -> Iterator[float]:
        """Give a steady source a random phase. Sources that are in step to the nanosecond would always collide."""
        offer = self._sizing.offers[flow]
        if offer.arrivals != "cbr" or offer.period or not offer.rate:
            return super()._offered_times(flow, generator)
        return replace(offer, start=offer.start + generator.random() / offer.rate).creation_times(0, generator)

    def _measurements(self) -> Measurements:
        one_way = ["→".join(link) for link, ack in self._medium.acks.items() if ack.receiver not in ack.decoded_by]
        warning = f"No ACK can come back over {phrases.some(one_way)}, so every packet there uses up its retries."
        return replace(super()._measurements(), warnings=(warning,) if one_way else ())

    def _create_packets(self, flow: int) -> Process:
        """Put each of a flow's packets into its first node's queue, at the moment of its creation."""
        env, record, first_hops = self._env, self._flows[flow], self._routing.first_hops(flow)
        source = self._state.nodes[self._scenario.flows[flow].sources[0]]
        for created in self._creation_times(flow):
            if created >= self._sizing.duration_slots:
                return
            yield env.timeout(self._tick(created) - env.now)
            route, queue = next(first_hops)
            node = queue.sender if queue else source
            self._forwarding.admit(Packet(record, record.generated, route, created), node, queue, created)
            self._wake(self._station_of[node])

    def _wake(self, station: _Station, just_received: bool = False) -> None:
        """Start whichever of a node's radio and wires a packet has come for, unless it is at work already."""
        for queue in station.wires:
            if queue.packets and queue not in self._busy_wires:
                self._busy_wires.add(queue)
                self._env.process(self._drain(queue))
        if station.packets and not self._backoffs.is_active[station.number]:
            self._backoffs.contend(station.number, int(self._env.now), just_received)

    def _drain(self, queue: LinkQueue) -> Process:
        """Send the packets of a wire one after another, until its queue is empty."""
        bits = 8 * self._scenario.simulation.packet_bytes
        length = max(ticks(bits / self._sizing.capacity.wires_bps[queue.link]), 2)
        while queue.packets:
            packet = queue.packets[0]
            if self._forwarding.on_event:
                self._forwarding.report_sent([(queue, [packet])], self._now())
            yield self._env.timeout(length)
            if queue.packets and queue.packets[0] is packet:  # Otherwise its node has failed meanwhile.
                self._forwarding.receive([(queue, queue.send(1))], None, int(self._now()), self._now())
                self._wake(self._station_of[queue.receiver])
        self._busy_wires.remove(queue)

    def _start_data(self, node: int, now: int) -> None:
        """Put a node's first packet on the air. It stays in the queue until it has got through or is dropped."""
        station = self._stations[node]
        if station.node.failures or not (station.unacknowledged or station.packets):  # A failure emptied its queue.
            station.unacknowledged, station.retries, self._backoffs.is_active[node] = None, 0, False
            return
        hop, packet = station.unacknowledged or (station.hop_of_route[station.packets[0].route], station.packets[0])
        self._backoffs.hold(hop.held_by_data, now)
        if self._forwarding.on_event:
            self._forwarding.report_sent([(hop.queue, [packet])], self._now())
        attempt = _Try(station, hop, packet, self._start_burst(station, hop.data, now, hop.length), hop.held_by_data)
        self._env.timeout(hop.length - 1, attempt).callbacks.append(self._end_data)

    def _end_data(self, timeout: Any) -> None:
        """Judge the data. Its sender, and whoever got it intact, keep silent until the time for the ACK is over."""
        attempt: _Try = timeout.value
        loss, intact = self._end_burst(attempt.data)
        now, sensing = attempt.data.end - 1, attempt.held
        attempt.held = intact | {attempt.station.number}
        if attempt.held != sensing:
            self._backoffs.hold(attempt.held - sensing, now)
            self._backoffs.release(sensing - attempt.held, now)
        attempt.loss = self._receive_data(attempt, loss)
        if attempt.loss:
            self._env.timeout(self._sifs + self._ack_length, attempt).callbacks.append(self._end_try)
        else:
            self._env.timeout(self._sifs + 1, attempt).callbacks.append(self._start_ack)

    def _receive_data(self, attempt: _Try, loss: Cause | None) -> Cause | None:
        """Hand over a packet that got through, unless it is a duplicate. Return the cause if it was lost."""
        station, queue = attempt.station, attempt.hop.queue
        start, end = attempt.data.start / self._ticks_a_slot, attempt.data.end / self._ticks_a_slot
        if station.unacknowledged:
            queue.tries += 1
            by_chance = queue.error_rate and queue.draw(end) < queue.error_rate
            loss = failure_of(queue) or loss or ("packet_error" if by_chance else None)
        elif station.packets and station.packets[0] is attempt.packet:
            self._forwarding.receive([(queue, queue.send(1))], {queue.link: loss} if loss else None, int(end), end)
            loss = queue.last_loss if queue.last_loss_end == end else None
            if not loss:
                self._wake(self._stations[attempt.hop.data.receiver], just_received=True)
        else:  # The sender failed while it was sending, and the packet has been dropped with its queue.
            loss, station.retries = "node_failure", self._retry_limit
        self._state.air_log.add(start, end, (attempt.hop.data.cell,), (loss,))
        return loss

    def _start_ack(self, timeout: Any) -> None:
        """Put the ACK on the air, unless its sender is down or busy. ACKs that are due at the same instant all go."""
        attempt: _Try = timeout.value
        hop, now = attempt.hop, attempt.data.end + self._sifs
        station = self._stations[hop.ack.sender]
        if not (station.node.failures or station.sends_from < now < station.sends_until):
            attempt.ack = self._start_burst(station, hop.ack, now, self._ack_length)
            self._backoffs.hold(hop.held_by_ack - attempt.held, now)
            attempt.held |= hop.held_by_ack
        self._env.timeout(self._ack_length - 1, attempt).callbacks.append(self._end_try)

    def _end_try(self, timeout: Any) -> None:
        """Let the sender learn the outcome of a try, and draw its next backoff."""
        attempt: _Try = timeout.value
        station, loss, ack = attempt.station, attempt.loss, attempt.ack
        has_arrived = not loss or station.unacknowledged is not None
        if not loss and not (ack and self._ack_arrives(ack)):
            loss = "ack_lost"
        tries_again = loss is not None and station.retries < self._retry_limit
        if loss and has_arrived:
            self._forwarding.count_lost_repeat(attempt.hop.queue, attempt.packet, loss, self._now(), tries_again)
        station.unacknowledged = (attempt.hop, attempt.packet) if tries_again and has_arrived else None
        station.retries = station.retries + 1 if tries_again else 0
        self._backoffs.draw(station.number, doubled=tries_again)
        self._backoffs.is_active[station.number] = bool(station.packets or station.unacknowledged)
        self._backoffs.release(attempt.held, attempt.data.end + self._sifs + self._ack_length - 1)

    def _ack_arrives(self, ack: Burst) -> bool:
        """End an ACK, and return whether it got through."""
        loss, cell, log = self._end_burst(ack)[0], ack.signal.cell, self._state.air_log
        if self._state.link_failures.get(cell.link):
            loss = "link_failure"
        if not log.excerpt_is_full:
            log.add_ack(ack.start / self._ticks_a_slot, ack.end / self._ticks_a_slot, cell, loss)
        return loss is None

    def _start_burst(self, station: _Station, signal: Signal, now: int, length: int) -> Burst:
        burst = Burst(signal, now, now + length, self._on_air.copy())
        for other in self._on_air:
            other.overlaps.append(burst)
        self._on_air.append(burst)
        if station.sends_until <= now:
            station.node.tx_slots[0] += length / self._ticks_a_slot
            station.sends_from, station.sends_until = now, now + length
        return burst

    def _end_burst(self, burst: Burst) -> tuple[Cause | None, Nodes]:
        self._on_air.remove(burst)
        reception = self._medium.receive(burst, int(burst.start / self._ticks_a_slot))
        burst.overlaps.clear()  # Otherwise each burst would keep all earlier ones in memory.
        return reception
