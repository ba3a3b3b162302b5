"""Who sends: the interface `SlottedMac`."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from tdmasim.model.frame import Cell
from tdmasim.simulation.macs.prepared_sets import PreparedSet


class SlottedMac(ABC):
    """A medium access protocol that chooses, slot by slot, the links that may send.

    A MAC is made from a run's `NetworkState`, in which it can read the queues, the failures and the outcomes of
    earlier tries. It changes none of them. It may choose links that conflict: the engine sends them all the same,
    and the medium decides what is received.
    """

    @abstractmethod
    def select(self, slot: int) -> Sequence[Cell] | PreparedSet:
        """Return the cells of a slot: each link that may send, at most once, with its channel and rate.

        The packets created up to the start of the slot are in their queues. A cell with nothing to send stays silent
        and disturbs nobody. A MAC that knows its sets before the run, as a frame does, can save time by returning
        them already prepared.
        """

    def next_active_slot(self, slot: int, next_arrival_slot: int) -> int:
        """Return the first slot after a silent one in which anything may be sent. The engine skips those between.

        No packet is created before `next_arrival_slot`. By default no slot is skipped.
        """
        return slot + 1
