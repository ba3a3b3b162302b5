"""The nodes, queues and slots of one run under SimPy, as the frame and its routes lay them out."""

from typing import NamedTuple

from tdmasim.model.network import LinkName
from tdmasim.simulation.frame_capacity import QueueId
from tdmasim.simulation.macs.cell_table import CellTable
from tdmasim.simulation.media.base import Reception
from tdmasim.simulation.media.evaluations import slot_evaluations
from tdmasim.simulation.media.fading import fades_of
from tdmasim.simulation.nodes import Link, Node, PacketByPacketLink


class Slot(NamedTuple):
    # Sender by sender: the queues that each cell serves, the packets that it carries, and whether its sender is also
    # due to receive.
    cells: list[tuple[Link, list[Link], float, bool]]
    reception: Reception | None


class Wiring:
    def __init__(self, timetable: CellTable, replication: int) -> None:
        self._timetable, sizing = timetable, timetable.sizing
        self._plan = plan = sizing.plan
        self.nodes = {name: Node(name) for name in plan.scenario.network.ids}
        self.lanes: dict[QueueId, Link] = {}
        for lane, limit in sizing.queue_limits.items():
            kind = PacketByPacketLink if sizing.capacity.is_packet_by_packet(lane) else Link
            self.lanes[lane] = kind(
                self.nodes[lane.link[0]], self.nodes[lane.link[1]], limit, sizing.retry_limits[lane]
            )
        self.links: dict[LinkName, list[Link]] = {
            name: [self.lanes[lane] for lane in lanes] for name, lanes in timetable.by_link.items()
        }
        for number, route in enumerate(sizing.routes):
            hops = [self.lanes[lane] for lane in route.queues]
            for link, onward in zip(hops, [*hops[1:], None], strict=True):
                link.onward[number] = onward
        for name, error_rate in timetable.error_rates.items():
            draw = timetable.error_draws(name, replication).random
            for link in self.links[name]:
                link.may_fail, link.error_rate, link.draw = True, error_rate, draw
        self._numbered = [self.lanes[lane] for lane in timetable.lanes]
        self._fades = fades_of(plan, replication)
        slots = [self._slot(number) for number in range(len(plan.frame.sets))]
        self.frame = [slots[number] for number in plan.frame.slots]
        self.gaps: list[int] = timetable.gaps.tolist()

    def _slot(self, number: int) -> Slot:
        table, links, pictures = self._timetable, self._numbered, slot_evaluations(self._plan)
        own = slice(*table.starts[number : number + 2])
        columns = (
            column[own].tolist() for column in (table.first_lane, table.lane_count, table.packets, table.listening)
        )
        cells = [
            (links[first], links[first + 1 : first + count], amount, listening)
            for first, count, amount, listening in zip(*columns, strict=True)
        ]
        if not cells:
            return Slot([], None)
        slots = self._plan.frame.slots_of_sets[number]
        return Slot(cells, pictures.medium.reception(pictures.beams, table.cells[own], slots, self._fades))
