"""What a frame's cells can carry, in packets."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from tdmasim.model.network import LinkName
from tdmasim.model.plan import Plan
from tdmasim.model.scenario import directions
from tdmasim.simulation.media.beams import spans
from tdmasim.simulation.media.evaluations import slot_evaluations

_ROUNDING = 1e-9


class QueueId(NamedTuple):
    """A queue on a link: a flow's own where cells are kept for it, else the one that the other flows share."""

    link: LinkName
    flow: str | None


class QueueCells(NamedTuple):
    """Some of a link's cells, in the order of their slots."""

    slots: np.ndarray
    packets: np.ndarray
    rates_bps: np.ndarray


class FrameCapacity:
    def __init__(self, plan: Plan) -> None:
        self._plan, beams = plan, slot_evaluations(plan).beams
        self._periodic = {flow.id for flow in plan.scenario.flows if flow.period_s}
        entries = plan.scenario.simulation.link_errors
        self._link_errors = {link: entry.packet_error_rate for entry in entries for link in directions(entry)}
        # For each of the frame's cells: its position in `lanes`, and what it carries.
        codes, self.lane_of = np.unique(beams.link * len(beams.flows) + beams.flow, return_inverse=True)
        self.lanes = [
            QueueId(beams.links[k], beams.flows[i]) for k, i in zip(*np.divmod(codes, len(beams.flows)), strict=True)
        ]
        self.packets = self.packets_at(beams.rate_bps)
        whole = np.array([flow in self._periodic for flow in beams.flows], bool)[beams.flow] & (self.packets > 0)
        self.packets[whole] = _packet_by_packet(self.packets[whole])

        sets = np.array(plan.frame.slots)
        sizes = np.diff(beams.starts)[sets]
        cells, slots = spans(beams.starts[sets], sizes), np.repeat(np.arange(len(sets)), sizes)
        order = np.argsort(self.lane_of[cells], kind="stable")
        cells, slots = cells[order], slots[order]
        starts = np.searchsorted(self.lane_of[cells], np.arange(len(self.lanes) + 1)).tolist()
        columns = slots, self.packets[cells], beams.rate_bps[cells]
        self._lanes = {
            lane: QueueCells(*(column[start:end] for column in columns))
            for lane, (start, end) in zip(self.lanes, pairwise(starts), strict=True)
            if end > start
        }
        self.by_link: dict[LinkName, list[QueueCells]] = {}
        for lane, own in self._lanes.items():
            self.by_link.setdefault(lane.link, []).append(own)

    def queue_of(self, link: LinkName, flow: str) -> QueueId:
        """Where the flow's packets wait for the link."""
        return QueueId(link, flow if (link, flow) in self._lanes else None)

    def cells(self, lane: QueueId) -> QueueCells | None:
        return self._lanes.get(lane)

    def is_packet_by_packet(self, lane: QueueId) -> bool:
        """Cells kept for a periodic flow carry whole packets, or a piece of one: never the start of the next."""
        return lane.flow in self._periodic

    def packets_at(self, rates_bps: np.ndarray) -> np.ndarray:
        """In one slot."""
        scenario, frame = self._plan.scenario, self._plan.frame
        packets = rates_bps * (frame.slot_s - frame.guard_s) / (8 * scenario.simulation.packet_bytes)
        if not scenario.whole_packets:
            return packets
        return np.minimum(np.floor(packets + _ROUNDING), scenario.frame.packets_per_slot or math.inf)

    def delivery_ratio(self, link: LinkName) -> float:
        network = self._plan.scenario.network
        return float(network.delivery_ratio[network.link_index[link]])

    def error_rate(self, link: LinkName) -> float:
        """Return the chance that a try is lost, to the link's delivery ratio or to errors that the plan ignores."""
        unplanned = self._link_errors.get(link, self._plan.scenario.simulation.packet_error_rate)
        return unplanned + (1 - unplanned) * (1 - self.delivery_ratio(link))


def _packet_by_packet(packets: np.ndarray) -> np.ndarray:
    whole = np.floor(packets + _ROUNDING)
    return np.where(whole > 0, whole, 1 / np.maximum(np.ceil(1 / packets - _ROUNDING), 1))
