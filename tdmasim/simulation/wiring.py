"""The nodes, queues and slots of one run, as the frame and its routes lay them out."""

import random
from typing import NamedTuple

import numpy as np

from tdmasim.model.network import LinkName
from tdmasim.model.scenario import directions
from tdmasim.model.streams import Stream, stream
from tdmasim.simulation.media.base import Reception, SlotPicture
from tdmasim.simulation.media.pictures import pictures_of
from tdmasim.simulation.nodes import Link, Node, PacketByPacketLink
from tdmasim.simulation.sizing import Sizing
from tdmasim.simulation.supply import Lane


class Slot(NamedTuple):
    # Sender by sender: the queues that each cell serves, the packets that it carries, and whether its sender is also
    # due to receive. Only a cell that is kept for no flow, on a link that has kept cells too, serves several.
    cells: list[tuple[Link, list[Link], float, bool]]
    reception: Reception | None


class Wiring:
    def __init__(self, sizing: Sizing, replication: int) -> None:
        self._sizing, self._replication, plan = sizing, replication, sizing.plan
        self.nodes = {name: Node(name) for name in plan.scenario.network.ids}
        self.lanes: dict[Lane, Link] = {}
        self.links: dict[LinkName, list[Link]] = {}
        for lane, limit in sizing.queue_limits.items():
            kind = PacketByPacketLink if sizing.supply.is_packet_by_packet(lane) else Link
            self.lanes[lane] = kind(
                self.nodes[lane.link[0]], self.nodes[lane.link[1]], limit, sizing.retry_limits[lane]
            )
            self.links.setdefault(lane.link, []).append(self.lanes[lane])
        for number, route in enumerate(sizing.routes):
            hops = [self.lanes[lane] for lane in route.lanes]
            for link, onward in zip(hops, [*hops[1:], None], strict=True):
                link.onward[number] = onward
        self._set_error_rates()
        self._fades = stream(plan.scenario.seed, Stream.FADING, replication)
        slots = [self._slot(picture) for picture in pictures_of(plan).slots]
        self.frame = [slots[number] for number in plan.frame.slots]
        # From each slot, how far it is to the next one that has a cell.
        busy, every = np.flatnonzero([bool(slot.cells) for slot in self.frame]), np.arange(len(self.frame))
        following = np.append(busy, len(every) + busy[:1].sum())
        self.gaps: list[int] = (following[np.searchsorted(busy, every, "right")] - every).tolist()

    def _slot(self, picture: SlotPicture) -> Slot:
        cells, beams = [], []
        listening = {beam.link[1] for beam in picture.beams}
        for beam in picture.sent:
            served = self.links.get(beam.link, [])
            if beam.flow is not None:
                served = [self.lanes[lane]] if (lane := Lane(beam.link, beam.flow)) in self.lanes else []
            amount = self._sizing.supply.carried_by(beam)
            if served and amount:
                cells.append((served[0], served[1:], amount, beam.link[0] in listening))
                beams.append(beam)
        return Slot(cells, pictures_of(self._sizing.plan).medium.reception(picture, beams, self._fades))

    def _set_error_rates(self) -> None:
        """A try is lost to the link's delivery ratio or to an error that the plan does not know of, in one draw."""
        scenario = self._sizing.plan.scenario
        own = {name: entry.packet_error_rate for entry in scenario.simulation.link_errors for name in directions(entry)}
        for name, links in self.links.items():
            error_rate = own.get(name, scenario.simulation.packet_error_rate)
            error_rate += (1 - error_rate) * (1 - self._sizing.supply.delivery_ratio(name))
            if error_rate:
                ends = (scenario.network.index[node] for node in name)
                seeds = stream(scenario.seed, Stream.PACKET_ERRORS, self._replication, *ends)
                draw = random.Random(seeds.bytes(16)).random  # Quicker than numpy, one at a time.
                for link in links:
                    link.may_fail, link.error_rate, link.draw = True, error_rate, draw
