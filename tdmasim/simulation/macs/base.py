"""Who sends: the interface `SlottedMac`."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from tdmasim.model.frame import Cell
from tdmasim.simulation.macs.prepared_sets import PreparedSet
from tdmasim.simulation.network_state import NetworkState
from tdmasim.simulation.packets import Cause
from tdmasim.simulation.routing import Routing


class SlottedMac(ABC):
    """A medium access protocol that chooses, slot by slot, the links that may send.

    A MAC is made from a run's `NetworkState` and `Routing`, in which it can read the queues, the backlogs and the
    failures. It changes none of them. It may choose links that conflict: the engine sends them all the same, and the
    medium decides what is received.
    """

    approximate = False  # A MAC sets this if it settles for less than the choice that defines it.

    def __init__(self, state: NetworkState, routing: Routing) -> None:
        self._state, self._routing, self._buffers = state, routing, state.buffers()

    @abstractmethod
    def select(self, slot: int) -> Sequence[Cell] | PreparedSet:
        """Return the cells of a slot: each link that sends, at most once, with its channel and its rate.

        The packets created up to the start of the slot are in their queues, and each link must have a backlog. A MAC
        that knows its sets before the run, as a frame does, can save time by returning them already prepared.
        """

    def observe(self, slot: int, cells: Sequence[Cell], losses: Sequence[Cause | None]) -> None:
        """Take note of the cells from `select` that went on the air, and of why each lost something, if it did."""
        self._state.air_log.add(slot, slot + 1, cells, losses)

    def next_active_slot(self, slot: int, next_arrival_slot: int) -> int:
        """Return the first slot after a silent one in which anything may be sent. The engine skips those between.

        No packet is created before `next_arrival_slot`. By default, slots are skipped only while no packet waits.
        """
        return slot + 1 if any(self._buffers) else max(next_arrival_slot, slot + 1)

    def warnings(self) -> tuple[str, ...]:
        """Return what the user should know about the MAC's choices, once the run is over."""
        return ()
