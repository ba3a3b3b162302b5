"""CSMA/CA: the distributed coordination function (DCF) of IEEE 802.11 with basic access, in continuous time.

A tick is half a nanosecond. Every transmission starts on an even tick, and ends one tick early on an odd one, so one
that ends never overlaps one that starts at the same instant.
"""

import math
import random
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
import simpy

from tdmasim import phrases
from tdmasim.model.frame import Cell
from tdmasim.simulation.forwarding import failure_of
from tdmasim.simulation.measurements import Measurements
from tdmasim.simulation.media.continuous import Burst, Nodes, Signal, continuous_medium
from tdmasim.simulation.network_state import LinkQueue, Node
from tdmasim.simulation.packets import Cause, Packet
from tdmasim.simulation.replication import Hooks, Process, Replication
from tdmasim.simulation.sizing.dynamic import DynamicSizing

_TICKS_A_SECOND = 2_000_000_000


class _Station:
    """The state of one node's DCF. Times are in ticks.

    Attributes
    ----------
    packets, queue_of_route
        Its one first-in, first-out queue, and the link on which each route leaves it.
    is_active
        Whether it is contending for the medium or sending.
    holds
        The number of things that keep its backoff frozen: transmissions that it senses, and ACKs that it waits for.
    backoff, counts_from
        The steps of backoff that were left when it was last frozen, and the time from which they count again.
    window, retries
        Its contention window, and the tries of its present packet that have had no ACK.
    unacknowledged
        The link and the packet, if its receiver has that packet already but no ACK came back.
    latest
        Its latest transmission.
    wires
        The queues of the wires that leave its node, which are no part of the DCF.
    """

    __slots__ = (
        "backoff", "counts_from", "holds", "is_active", "latest", "node", "number", "packets", "queue_of_route",
        "retries", "unacknowledged", "window", "wires",
    )  # fmt: skip

    def __init__(self, node: Node, number: int, window: int) -> None:
        self.node, self.number, self.window = node, number, window
        self.packets: deque[Packet] = deque()
        self.queue_of_route: dict[int, LinkQueue] = {}
        self.is_active = False
        self.holds = self.backoff = self.counts_from = self.retries = 0
        self.unacknowledged: tuple[LinkQueue, Packet] | None = None
        self.latest: Burst | None = None
        self.wires: list[LinkQueue] = []


class CsmaRun(Replication):
    """One replication under CSMA/CA, along the plan's routes."""

    def __init__(self, sizing: DynamicSizing, number: int = 0, hooks: Hooks | None = None) -> None:
        super().__init__(sizing, number, hooks)
        state, mac = self._state, self._scenario.mac
        self._ticks_a_slot = self._slot_s * _TICKS_A_SECOND
        self._step, self._sifs, self._difs = map(_ticks, (mac.backoff_slot_s, mac.sifs_s, mac.difs_s))
        self._ack, self._retry_limit = max(_ticks(mac.ack_s), 2), sizing.retry_limit
        self._random = random.Random(state.mac_generator().bytes(16))  # It is quicker than numpy for single numbers.

        self._stations = [_Station(node, i, mac.cw_min) for i, node in enumerate(state.nodes.values())]
        self._station_of = {station.node: station for station in self._stations}
        for route_number, route in enumerate(sizing.routes):
            for queue in (state.queues[name] for name in route.queues if name.link not in sizing.capacity.wires_bps):
                station = self._station_of[queue.sender]
                station.queue_of_route[route_number], queue.packets = queue, station.packets

        for queue in map(state.queues.__getitem__, sizing.wires):
            self._station_of[queue.sender].wires.append(queue)
        self._busy_wires: set[LinkQueue] = set()
        rates_bps = dict(zip(sizing.links, state.medium.contending_rates_bps(sizing.links).tolist(), strict=True))
        bits = 8 * (self._scenario.simulation.packet_bytes + mac.header_bytes)
        self._lengths = {link: max(_ticks(mac.preamble_s + bits / bps), 2) for link, bps in rates_bps.items()}
        cells = list(map(Cell, sizing.links, sizing.channels_of(sizing.links), rates_bps.values()))
        self._medium = continuous_medium(state.medium, cells, state.fades)
        self._on_air: list[Burst] = []
        # One timer serves all stations, since most backoffs are frozen before they end.
        self._due: dict[int, int] = {}  # It has the time at which each station that is counting down will send.
        self._timer_at = math.inf

    def _tick(self, slots: float) -> int:
        return _ticks(slots * self._slot_s)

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
        """Let an idle station contend for a packet that has come. It draws a backoff only if the medium is busy.

        A relay that has `just_received` the packet has one hold, for its own ACK. That does not make the medium busy.
        A packet may instead have come for one of the node's wires, which then starts to send.
        """
        for queue in station.wires:
            if queue.packets and queue not in self._busy_wires:
                self._busy_wires.add(queue)
                self._env.process(self._drain(queue))
        if station.is_active or not station.packets:
            return
        station.is_active = True
        if station.holds > just_received:
            station.backoff = station.backoff or self._random.randrange(station.window)
        elif not station.holds:
            now = int(self._env.now)
            self._due[station.number] = due = max(now + now % 2, station.counts_from + station.backoff * self._step)
            self._set_timer(due)

    def _drain(self, queue: LinkQueue) -> Process:
        """Send the packets of a wire one after another, until its queue is empty."""
        bits = 8 * self._scenario.simulation.packet_bytes
        length = max(_ticks(bits / self._sizing.capacity.wires_bps[queue.link]), 2)
        while queue.packets:
            packet = queue.packets[0]
            if self._forwarding.on_event:
                self._forwarding.report_sent([(queue, [packet])], self._now())
            yield self._env.timeout(length)
            if queue.packets and queue.packets[0] is packet:  # Otherwise its node has failed meanwhile.
                self._forwarding.receive([(queue, queue.send(1))], None, int(self._now()), self._now())
                self._wake(self._station_of[queue.receiver])
        self._busy_wires.remove(queue)

    def _hold(self, nodes: Iterable[int]) -> None:
        """Freeze the backoffs of these nodes. A node whose backoff ends at this very instant sends all the same."""
        now, stations, due = int(self._env.now), self._stations, self._due
        for number in nodes:
            station = stations[number]
            station.holds += 1
            if station.holds == 1:
                if now > station.counts_from and station.backoff:
                    station.backoff = max(station.backoff - (now - station.counts_from) // self._step, 0)
                if due.get(number, now) != now:
                    del due[number]

    def _release(self, nodes: Iterable[int]) -> None:
        """Undo one hold on each of these nodes. Those that are then free count down after DIFS."""
        counts_from, stations, due = int(self._env.now) + 1 + self._difs, self._stations, self._due
        for number in nodes:
            station = stations[number]
            station.holds -= 1
            if not station.holds:
                station.counts_from = counts_from
                if station.is_active:
                    due[number] = counts_from + station.backoff * self._step
        if due:
            self._set_timer(min(due.values()))

    def _set_timer(self, tick: int) -> None:
        if tick < self._timer_at:
            self._timer_at = tick
            self._env.timeout(tick - self._env.now).callbacks.append(self._end_backoffs)

    def _end_backoffs(self, _: simpy.Event) -> None:
        """Let all stations whose backoffs end now send, and set the timer for the next."""
        now, due = self._env.now, self._due
        if now != self._timer_at:  # The timer has since been set again.
            return
        self._timer_at = math.inf
        for number in sorted([number for number, tick in due.items() if tick == now]):
            del due[number]
            station = self._stations[number]
            station.backoff = 0
            if station.node.failures:
                station.unacknowledged, station.retries, station.window = None, 0, self._scenario.mac.cw_min
            if station.unacknowledged or station.packets:
                self._send(station)
            else:
                station.is_active = False
        if due:
            self._set_timer(min(due.values()))

    def _send(self, station: _Station) -> None:
        """Put the station's first packet on the air. It stays in the queue until it has got through or is dropped."""
        queue, packet = station.unacknowledged or (station.queue_of_route[station.packets[0].route], station.packets[0])
        signal = self._medium.data[queue.link]
        held = signal.sensed_by | {station.number}
        self._hold(held)
        if self._forwarding.on_event:
            self._forwarding.report_sent([(queue, [packet])], self._now())
        burst = self._start_burst(signal, self._lengths[queue.link])
        self._env.process(self._finish_try(station, queue, packet, burst, held))

    def _finish_try(self, station: _Station, queue: LinkQueue, packet: Packet, data: Burst, held: Nodes) -> Process:
        """Follow a try from the end of its data to the moment at which its sender knows the outcome."""
        timeout = self._env.timeout
        yield timeout(data.end - data.start - 1)
        loss, intact = self._end_burst(data)
        silent = intact | {station.number}  # Whoever got the packet keeps silent until the ACK is over.
        self._hold(silent - held)
        self._release(held - silent)
        is_repeat = station.unacknowledged is not None
        loss = self._receive_data(station, queue, packet, data, loss)
        arrived = loss is None

        yield timeout(self._sifs + 1)
        ack = self._start_ack(queue) if arrived else None
        sensing_ack = (ack.signal.sensed_by | {ack.signal.sender}) - silent if ack else frozenset()
        self._hold(sensing_ack)
        yield timeout(self._ack - 1)
        if arrived and not (ack and self._ack_arrives(ack)):
            loss = "ack_lost"

        tries_again = loss is not None and station.retries < self._retry_limit
        if loss and (arrived or is_repeat):
            self._forwarding.count_lost_repeat(queue, packet, loss, self._now(), tries_again)
        station.unacknowledged = (queue, packet) if tries_again and (arrived or is_repeat) else None
        self._draw_backoff(station, tries_again)
        self._release(silent | sensing_ack)

    def _draw_backoff(self, station: _Station, tries_again: bool) -> None:
        """Draw a backoff after a try, from a doubled window if the same packet is sent again."""
        mac = self._scenario.mac
        station.retries = station.retries + 1 if tries_again else 0
        station.window = min(2 * station.window, mac.cw_max) if tries_again else mac.cw_min
        station.backoff = self._random.randrange(station.window)
        station.is_active = bool(station.unacknowledged or station.packets)

    def _receive_data(
        self, station: _Station, queue: LinkQueue, packet: Packet, data: Burst, loss: Cause | None
    ) -> Cause | None:
        """Hand over a packet that got through, unless it is a duplicate. Return the cause if it was lost."""
        start, end = data.start / self._ticks_a_slot, data.end / self._ticks_a_slot
        if station.unacknowledged:
            queue.tries += 1
            by_chance = queue.error_rate and queue.draw() < queue.error_rate
            loss = failure_of(queue) or loss or ("packet_error" if by_chance else None)
        elif station.packets and station.packets[0] is packet:
            self._forwarding.receive([(queue, queue.send(1))], {queue.link: loss} if loss else None, int(end), end)
            loss = queue.last_loss if queue.last_loss_end == end else None
            self._wake(self._station_of[queue.receiver], just_received=True)
        else:  # The sender failed while it was sending, and the packet has been dropped with its queue.
            loss, station.retries = "node_failure", self._retry_limit
        self._state.air_log.add(start, end, [data.signal.cell], [loss])
        return loss

    def _start_ack(self, queue: LinkQueue) -> Burst | None:
        """Put the ACK for a link on the air, unless its sender is down or busy. ACKs that are due at once all go."""
        station = self._station_of[queue.receiver]
        is_sending = station.latest and station.latest.start < self._env.now < station.latest.end
        if station.node.failures or is_sending:
            return None
        return self._start_burst(self._medium.acks[queue.link], self._ack)

    def _ack_arrives(self, ack: Burst) -> bool:
        """End an ACK, and return whether it got through."""
        loss, cell = self._end_burst(ack)[0], ack.signal.cell
        if self._state.link_failures[cell.link]:
            loss = "link_failure"
        self._state.air_log.add_ack(ack.start / self._ticks_a_slot, ack.end / self._ticks_a_slot, cell, loss)
        return loss is None

    def _start_burst(self, signal: Signal, length: int) -> Burst:
        now, station = int(self._env.now), self._stations[signal.sender]
        burst = Burst(signal, now, now + length, self._on_air.copy())
        for other in self._on_air:
            other.overlaps.append(burst)
        self._on_air.append(burst)
        if not station.latest or station.latest.end <= now:
            station.node.tx_slots[0] += length / self._ticks_a_slot
        station.latest = burst
        return burst

    def _end_burst(self, burst: Burst) -> tuple[Cause | None, Nodes]:
        self._on_air.remove(burst)
        reception = self._medium.receive(burst, int(burst.start / self._ticks_a_slot))
        burst.overlaps.clear()  # Otherwise each burst would keep all earlier ones in memory.
        return reception


def _ticks(seconds: float) -> int:
    """Return the even number of ticks that is nearest to a time."""
    return 2 * round(seconds * _TICKS_A_SECOND / 2)
