"""A slot's cells in the form that the engine runs: tied to their queues, and to the medium's judgement of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from tdmasim.model.frame import Cell
from tdmasim.simulation.media.base import Reception
from tdmasim.simulation.network_state import LinkQueue, NetworkState
from tdmasim.simulation.routing import Routing

# A grant is a cell's queue, the other queues that it may serve instead, the packets that it carries, and whether its
# sender is also due to receive. It is a plain tuple, because the engine unpacks those fastest.
Grant = tuple[LinkQueue, Sequence[LinkQueue], float, bool]


@dataclass(slots=True)
class PreparedSet:
    """The grants of one slot, sender by sender, and the function that finds their losses, or None if none can occur.

    A set that was chosen during the run has the cell of each grant in place of that function.
    """

    grants: list[Grant]
    reception: Reception | None
    cells: Sequence[Cell] = ()


class SetPreparer:
    """The preparation of the cells that a MAC picks during the run."""

    def __init__(self, state: NetworkState, routing: Routing) -> None:
        self._state, self._routing = state, routing
        self._packets_in = lru_cache(4096)(self._count_packets)

    def prepare(self, cells: Sequence[Cell]) -> PreparedSet:
        """Prepare cells for the present slot only.

        A cell that holds no packet, or whose queue is empty, is left out. So unlike a frame's cell it does not keep a
        half-duplex node from receiving.
        """
        medium, queue_to_send, packets_in = self._state.medium, self._routing.queue_to_send, self._packets_in
        receivers = {cell.link[1] for cell in cells}
        grants: list[Grant] = []
        sent = []
        for cell in medium.within_beam_limits(cells):
            link, packets = cell.link, packets_in(cell.rate_bps)
            if packets and (queue := queue_to_send(link, packets)).packets:
                queue.head_received = queue.head_sent
                sent.append(cell)
                grants.append((queue, (), packets, link[0] in receivers))
        if len(sent) < len(cells):
            receivers = {cell.link[1] for cell in sent}
            grants = [(queue, (), packets, queue.link[0] in receivers) for queue, _, packets, _ in grants]
        return PreparedSet(grants, None, sent)

    def _count_packets(self, rate_bps: float) -> float:
        return self._state.sizing.capacity.packets_at(np.array(rate_bps)).item()
