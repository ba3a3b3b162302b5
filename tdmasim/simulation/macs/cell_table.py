"""Which queues each cell of a frame serves. Both engines run a frame from this table."""

from itertools import chain

import numpy as np

from tdmasim.model.network import LinkName
from tdmasim.simulation.media.evaluations import slot_evaluations
from tdmasim.simulation.sizing.capacity import QueueId
from tdmasim.simulation.sizing.frame import FrameSizing


class CellTable:
    """The cells of a frame that can carry a routed packet, set by set, and within a set sender by sender.

    Attributes
    ----------
    queues, queue_numbers, by_link
        The queues that the routes use, link by link; each one's position in that list; and those of each link.
    cells, starts
        Each cell's position in the frame's `BeamTable`, and where each set starts among these cells.
    first_queue, queue_count
        The range of `queues` that each cell serves. Only a shared cell on a link with dedicated cells serves several.
    packets, listening
        The packets that each cell carries, and whether its sender is also due to receive in that slot.
    cells_in_slot, gaps
        For each slot of the frame, the number of its cells, and the distance to the next slot that has any.
    """

    def __init__(self, sizing: FrameSizing) -> None:
        self.sizing, capacity, beams = sizing, sizing.capacity, slot_evaluations(sizing.plan).beams
        self.by_link: dict[LinkName, list[QueueId]] = {}
        for queue in sizing.queue_limits:
            self.by_link.setdefault(queue.link, []).append(queue)
        self.queues = list(chain.from_iterable(self.by_link.values()))
        self.queue_numbers = {queue: number for number, queue in enumerate(self.queues)}
        ranges = np.array([self._range_served(queue) for queue in capacity.queues], int).reshape(-1, 2)
        first, count = ranges[capacity.queue_of_cell].T

        slots = np.array(sizing.plan.frame.slots)
        set_is_used = np.bincount(slots, minlength=len(beams.starts) - 1) > 0
        can_carry = (count > 0) & (capacity.packets > 0) & set_is_used[beams.set]
        self.cells = beams.sent[can_carry[beams.sent]]
        self.starts = np.searchsorted(beams.set[self.cells], np.arange(len(beams.starts)))
        self.first_queue, self.queue_count = first[self.cells], count[self.cells]
        self.packets = capacity.packets[self.cells]
        self.listening = np.isin(beams.set_node_keys(beams.sender)[self.cells], beams.set_node_keys(beams.receiver))

        self.cells_in_slot = np.diff(self.starts)[slots]
        busy, every = np.flatnonzero(self.cells_in_slot), np.arange(len(slots))
        following = np.append(busy, len(every) + busy[:1].sum())  # The last entry is in the next frame.
        self.gaps = following[np.searchsorted(busy, every, "right")] - every

    def _range_served(self, owner: QueueId) -> tuple[int, int]:
        """Return the first position in `queues`, and the number of queues, that the cells of `owner` serve."""
        if owner.link in self.sizing.capacity.wires_bps:  # A frame should have no cell on a wire.
            served = []
        elif owner.flow is None:
            served = self.by_link.get(owner.link, [])
        else:
            served = [owner] if owner in self.queue_numbers else []
        return self.queue_numbers[served[0]] if served else 0, len(served)
