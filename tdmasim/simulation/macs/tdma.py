"""The MAC that repeats the plan's TDMA frame."""

from tdmasim.simulation.macs.base import SlottedMac
from tdmasim.simulation.macs.cell_table import CellTable
from tdmasim.simulation.macs.prepared_sets import Grant, PreparedSet
from tdmasim.simulation.media.evaluations import slot_evaluations
from tdmasim.simulation.network_state import NetworkState
from tdmasim.simulation.routing import Routing


class FrameMac(SlottedMac):
    """A fixed frame, repeated for the whole run. Each of its sets is prepared once, before the run."""

    def __init__(self, table: CellTable, state: NetworkState, routing: Routing) -> None:
        super().__init__(state, routing)
        self._table, frame = table, state.sizing.plan.frame
        self._queues = [state.queues[queue_id] for queue_id in table.queues]
        sets = [self._prepare(number) for number in range(len(frame.sets))]
        self._slots, self._length = [sets[number] for number in frame.slots], len(frame.slots)
        self._gaps: list[int] = table.gaps.tolist()

    def select(self, slot: int) -> PreparedSet:
        return self._slots[slot % self._length]

    def next_active_slot(self, slot: int, next_arrival_slot: int) -> int:
        """Look up to one frame ahead for a cell that may have a packet. Skipping the rest makes light traffic cheap."""
        if any(self._buffers):
            slots, gaps, length = self._slots, self._gaps, self._length
            ahead, a_frame_on = slot + gaps[slot % length], slot + length
            while ahead < next_arrival_slot and ahead <= a_frame_on:
                for queue, others, _, _ in slots[ahead % length].grants:
                    if queue.packets or others:
                        return ahead
                ahead += gaps[ahead % length]
        return max(next_arrival_slot, slot + 1)

    def _prepare(self, number: int) -> PreparedSet:
        """Tie the cells of one of the frame's sets to their queues, and ask the medium what they can lose."""
        table, queues, plan = self._table, self._queues, self._state.sizing.plan
        own = slice(*table.starts[number : number + 2])
        columns = table.first_queue, table.queue_count, table.packets, table.listening
        grants: list[Grant] = [
            (queues[first], queues[first + 1 : first + count], packets, listening)
            for first, count, packets, listening in zip(*(column[own].tolist() for column in columns), strict=True)
        ]
        if not grants:
            return PreparedSet([], None)
        beams, slots = slot_evaluations(plan).beams, plan.frame.slots_of_sets[number]
        reception = self._state.medium.prepare_reception(beams, table.cells[own], slots, self._state.fades)
        return PreparedSet(grants, reception)
