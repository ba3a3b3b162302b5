"""How many packets a link's slot or a frame's cells can carry, and how often tries are lost at random."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np

from tdmasim.model.frame import RoutedFlow
from tdmasim.model.network import LinkName
from tdmasim.model.plan import Plan
from tdmasim.model.scenario import directions
from tdmasim.simulation.media.beams import concatenated_ranges
from tdmasim.simulation.media.evaluations import slot_evaluations
from tdmasim.simulation.packets import PACKET_TOLERANCE

_ENDLESS_PACKETS = 1e12  # A wire within a mast carries this many in a slot, which is more than any queue holds.


class QueueId(NamedTuple):
    """The name of a queue on a link. A flow with dedicated cells has its own; `flow` is None for the shared one.

    A gateway's uplink counts as a wire from the gateway to itself, with a queue for each direction.
    """

    link: LinkName
    flow: str | None
    uplink: Literal["", "down", "up"] = ""


class QueueCells(NamedTuple):
    """The cells that belong to one queue, in the order of their slots, with the packets and the rate of each."""

    slots: np.ndarray
    packets: np.ndarray
    rates_bps: np.ndarray


class LinkCapacity:
    """The capacity of links in packets, and their losses, whoever chooses when they send.

    Attributes
    ----------
    wires_bps
        The capacity of each wire and uplink, which is infinite within a mast.
    """

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        entries = plan.scenario.simulation.link_errors
        self._link_errors = {link: entry.packet_error_rate for entry in entries for link in directions(entry)}
        network, self._uplinks = plan.scenario.network, plan.scenario.uplinks
        capacity_bps = np.where(network.unlimited, np.inf, network.capacity_bps)
        self.wires_bps = {network.links[k]: capacity_bps.item(k) for k in np.flatnonzero(network.wired).tolist()}
        self.wires_bps |= {(gateway, gateway): bps for gateway, bps in self._uplinks.capacity_bps.items()}

    def queues_along(self, flow: RoutedFlow, nodes: Sequence[str]) -> tuple[QueueId, ...]:
        """Return the queues through which a flow's packets pass on a path, with those of any uplinks at its ends."""
        first, last = self._uplinks.crossed(flow.source, nodes[0]), self._uplinks.crossed(flow.destination, nodes[-1])
        return (
            *([QueueId((first, first), None, "down")] if first else ()),
            *(self.queue_of(link, flow.id) for link in pairwise(nodes)),
            *([QueueId((last, last), None, "up")] if last else ()),
        )

    def queue_of(self, link: LinkName, flow: str) -> QueueId:
        """Return the queue in which a flow's packets wait for a link. Without a frame, all flows share one."""
        return QueueId(link, None)

    def packets_at(self, rates_bps: np.ndarray) -> np.ndarray:
        """Return the packets that one slot carries at each rate, rounded down if packets may not be split."""
        scenario, frame = self._plan.scenario, self._plan.frame
        packets = rates_bps * (frame.slot_s - frame.guard_s) / (8 * scenario.simulation.packet_bytes)
        if not scenario.whole_packets:
            return packets
        return np.minimum(np.floor(packets + PACKET_TOLERANCE), scenario.frame.packets_per_slot or math.inf)

    def wire_packets(self, link: LinkName) -> float:
        """Return the packets that a wire carries in the time of one slot. It has no guard time, and splits packets."""
        packets = self.wires_bps[link] * self._plan.frame.slot_s / (8 * self._plan.scenario.simulation.packet_bytes)
        return min(packets, _ENDLESS_PACKETS)

    def delivery_ratio(self, link: LinkName) -> float:
        """Return the chance that a try on the link succeeds, as far as the plan knows."""
        network = self._plan.scenario.network
        return 1.0 if link[0] == link[1] else float(network.delivery_ratio[network.link_index[link]])

    def error_rate(self, link: LinkName) -> float:
        """Return the chance that a try is lost, to the link's delivery ratio or to errors that the plan ignores."""
        on_the_air = 0.0 if link in self.wires_bps else self._plan.scenario.simulation.packet_error_rate
        unplanned = self._link_errors.get(link, on_the_air)
        return unplanned + (1 - unplanned) * (1 - self.delivery_ratio(link))


class FrameCapacity(LinkCapacity):
    """The capacity of a frame's cells, in packets.

    Attributes
    ----------
    queues
        The queues that own the frame's cells, whether or not a route uses them.
    queue_of_cell, packets
        For each cell in the frame's `BeamTable`, its owner's position in `queues`, and the packets that it carries.
    by_link
        For each link that has a slot, the cells of each of its queues.
    """

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        beams = slot_evaluations(plan).beams
        self._periodic = {flow.id for flow in plan.scenario.flows if flow.period_s}
        codes, self.queue_of_cell = np.unique(beams.link * len(beams.flows) + beams.flow, return_inverse=True)
        self.queues = [
            QueueId(beams.links[k], beams.flows[i]) for k, i in zip(*np.divmod(codes, len(beams.flows)), strict=True)
        ]
        self.packets = self.cell_packets(beams.rate_bps, beams.flows, beams.flow)

        # List the cells of every slot, and then sort them by their queue.
        sets = np.array(plan.frame.slots)
        sizes = np.diff(beams.starts)[sets]
        cells, slots = concatenated_ranges(beams.starts[sets], sizes), np.repeat(np.arange(len(sets)), sizes)
        order = np.argsort(self.queue_of_cell[cells], kind="stable")
        cells, slots = cells[order], slots[order]
        starts = np.searchsorted(self.queue_of_cell[cells], np.arange(len(self.queues) + 1)).tolist()
        columns = slots, self.packets[cells], beams.rate_bps[cells]
        self._by_queue = {
            queue: QueueCells(*(column[start:end] for column in columns))
            for queue, (start, end) in zip(self.queues, pairwise(starts), strict=True)
            if end > start and queue.link not in self.wires_bps
        }
        self._every_slot = np.arange(len(sets))
        self.by_link: dict[LinkName, list[QueueCells]] = {}
        for queue, own in self._by_queue.items():
            self.by_link.setdefault(queue.link, []).append(own)

    def queue_of(self, link: LinkName, flow: str) -> QueueId:
        """Return the queue in which a flow's packets wait for a link."""
        return QueueId(link, flow if QueueId(link, flow) in self._by_queue else None)

    def cells(self, queue: QueueId) -> QueueCells | None:
        """Return the cells that belong to a queue, or None if it has none. A wire counts as having one in each slot."""
        if queue.link in self.wires_bps:
            figures = self.wire_packets(queue.link), self.wires_bps[queue.link]
            return QueueCells(self._every_slot, *(np.broadcast_to(x, len(self._every_slot)) for x in figures))
        return self._by_queue.get(queue)

    def hopping_error_rates(self, link: LinkName, planned: bool = False) -> np.ndarray:
        """Return, under [tsch], the chance that what is sent on a link is lost, at each step of the hopping sequence.

        With `planned` it leaves out the errors that the plan does not know of. A pair that is no link loses everything.
        """
        scenario = self._plan.scenario
        ratios, row = scenario.hopping_ratios.forward, scenario.network.link_index.get(link)
        unplanned = 0 if planned else self._link_errors.get(link, scenario.simulation.packet_error_rate)
        return np.ones(ratios.shape[1]) if row is None else 1 - (1 - unplanned) * ratios[row]

    def error_rate(self, link: LinkName) -> float:
        """Return the chance that a try is lost. Under [tsch] that is the mean over the hopping sequence."""
        return float(self.hopping_error_rates(link).mean()) if self._plan.scenario.tsch else super().error_rate(link)

    def packets_per_try(self, link: LinkName, planned: bool = True) -> float:
        """Return the packets that leave a link's queue for each try, as far as the plan knows or else in truth.

        Under [tsch] a packet leaves once it is acknowledged or has used up its tries.
        """
        if (tsch := self._plan.scenario.tsch) is None:
            return self.delivery_ratio(link) if planned else 1 - self.error_rate(link)
        there, back = (1 - self.hopping_error_rates(way, planned) for way in (link, (link[1], link[0])))
        return 1 / float(((1 - (there * back).mean()) ** np.arange(tsch.max_tries)).sum())

    def is_cell_aligned(self, queue: QueueId) -> bool:
        """Return whether the queue's cells never carry the end of one packet and the start of the next.

        That holds for the dedicated cells of a periodic flow, which carry whole packets or a fragment of one.
        """
        return queue.flow in self._periodic

    def cell_packets(self, rates_bps: np.ndarray, flows: Sequence[str | None], flow: np.ndarray) -> np.ndarray:
        """Return the packets that each cell carries, given its rate and the position of its flow in `flows`.

        A periodic flow's dedicated cell carries a whole number of packets, or 1/n of a packet that needs n cells.
        """
        packets = self.packets_at(rates_bps)
        aligned = np.array([name in self._periodic for name in flows], bool)[flow] & (packets > 0)
        whole = np.floor(packets[aligned] + PACKET_TOLERANCE)
        cells_per_packet = np.maximum(np.ceil(1 / packets[aligned] - PACKET_TOLERANCE), 1)
        packets[aligned] = np.where(whole > 0, whole, 1 / cells_per_packet)
        return packets
