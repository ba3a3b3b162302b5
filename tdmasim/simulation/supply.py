"""What a frame's cells can carry, in packets."""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from tdmasim.model.network import LinkName
from tdmasim.model.plan import Plan
from tdmasim.simulation.media.base import Beam
from tdmasim.simulation.media.pictures import pictures_of

_ROUNDING = 1e-9


class Lane(NamedTuple):
    """A queue on a link: a flow's own where cells are kept for it, else the one that the other flows share."""

    link: LinkName
    flow: str | None


class Cells(NamedTuple):
    """Some of a link's cells, in the order of their slots."""

    slots: np.ndarray
    packets: np.ndarray
    rates_bps: np.ndarray


class Supply:
    def __init__(self, plan: Plan) -> None:
        self._plan, self._pictures = plan, pictures_of(plan)
        self._periodic = {flow.id for flow in plan.scenario.flows if flow.period_s}
        found: dict[Lane, list[tuple[Beam, np.ndarray]]] = defaultdict(list)
        for picture, slots in self._pictures.used:
            own = np.array(slots)
            for beam in picture.beams:
                found[Lane(beam.link, beam.flow)].append((beam, own))
        self._lanes = {lane: self._in_order(groups) for lane, groups in found.items()}
        self.of_links: dict[LinkName, list[Cells]] = {}
        for lane, cells in self._lanes.items():
            self.of_links.setdefault(lane.link, []).append(cells)

    def lane(self, link: LinkName, flow: str) -> Lane:
        """Where the flow's packets wait for the link."""
        return Lane(link, flow if (link, flow) in self._lanes else None)

    def cells(self, lane: Lane) -> Cells | None:
        return self._lanes.get(lane)

    def is_packet_by_packet(self, lane: Lane) -> bool:
        """Cells kept for a periodic flow carry whole packets, or a piece of one: never the start of the next."""
        return lane.flow in self._periodic

    def carried_by(self, beam: Beam) -> float:
        packets = self.packets_at(beam.rate_bps)
        if packets and self.is_packet_by_packet(Lane(beam.link, beam.flow)):
            return math.floor(packets + _ROUNDING) or 1 / math.ceil(1 / packets - _ROUNDING)
        return packets

    def packets_at(self, rate_bps: float) -> float:
        """In one slot."""
        scenario, frame = self._plan.scenario, self._plan.frame
        packets = rate_bps * (frame.slot_s - frame.guard_s) / (8 * scenario.simulation.packet_bytes)
        if not scenario.whole_packets:
            return packets
        return min(math.floor(packets + _ROUNDING), scenario.frame.packets_per_slot or math.inf)

    def delivery_ratio(self, link: LinkName) -> float:
        network = self._plan.scenario.network
        return float(network.delivery_ratio[network.link_index[link]])

    def _in_order(self, groups: list[tuple[Beam, np.ndarray]]) -> Cells:
        slots = np.concatenate([own for _, own in groups])
        values = [(self.carried_by(beam), beam.rate_bps) for beam, _ in groups]
        order = slots.argsort()
        return Cells(
            slots[order], *np.repeat(np.array(values, float), [len(own) for _, own in groups], axis=0)[order].T
        )
