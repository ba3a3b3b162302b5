"""A slot's cells in the form that the engine runs: tied to their queues, and to the medium's judgement of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from tdmasim.model.frame import Cell
from tdmasim.simulation.media.base import Reception
from tdmasim.simulation.network_state import LinkQueue, NetworkState

# A grant is a cell's queue, the other queues that it may serve instead, the packets that it carries, and whether its
# sender is also due to receive. It is a plain tuple, because the engine unpacks those fastest.
Grant = tuple[LinkQueue, list[LinkQueue], float, bool]


@dataclass(frozen=True, slots=True)
class PreparedSet:
    """The grants of one slot, sender by sender, and the function that finds their losses, or None if none can occur."""

    grants: list[Grant]
    reception: Reception | None


class SetPreparer:
    """The preparation of the cells that a MAC picks during the run."""

    def __init__(self, state: NetworkState) -> None:
        self._state = state
        self._packets_in = lru_cache(1024)(self._count_packets)

    def prepare(self, cells: Sequence[Cell]) -> PreparedSet:
        """Prepare cells for the present slot only.

        Cells that have nothing to send, or that hold no packet, are left out first. So unlike a frame's cells they
        use none of their sender's M beams, and do not keep a half-duplex node from receiving.
        """
        state, medium = self._state, self._state.medium
        if len({cell.link for cell in cells}) < len(cells):
            raise ValueError("a MAC chose the same link twice in one slot.")
        ready = {}
        for cell in cells:
            queues = state.queues_served(cell.link, cell.flow)
            if any(queue.packets for queue in queues) and (
                packets := self._packets_in(medium.rate_bps(cell), cell.flow)
            ):
                ready[cell] = queues[0], queues[1:], packets
        sent = medium.within_beam_limits(ready)
        receivers = {cell.link[1] for cell in sent}
        grants = [(*ready[cell], cell.link[0] in receivers) for cell in sent]
        return PreparedSet(grants, lambda _, slot: medium.losses(sent, slot, state.fades))

    def _count_packets(self, rate_bps: float, flow: str | None) -> float:
        return self._state.sizing.capacity.cell_packets(np.array([rate_bps]), [flow], np.zeros(1, int)).item()
