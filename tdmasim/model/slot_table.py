"""An outside schedule as it was read: who sends in which slot, before any routing."""

from dataclasses import dataclass
from typing import NamedTuple


class Transmission(NamedTuple):
    """One entry of a slot table. Unlike a frame's `Cell`, it may leave the receiver and the rate open."""

    sender: str
    receiver: str | None  # None leaves it for the planner to choose.
    channel: int = 0
    rate_bps: float | None = None  # This is the rate on the air. None means the best that the slot allows.
    flow: str | None = None  # This is the flow to which the cell is dedicated, if any.
    listeners: frozenset[str] | None = None  # An open receiver must be one of these nodes. None allows any.


@dataclass(frozen=True)
class SlotTable:
    """The transmissions of each slot of an outside schedule.

    `slots[n]` lists those of slot n in the file's order, with each link at most once, and with the scenario's node ids.
    `slot_s` and `guard_s` are None if the file gives no timing.
    """

    slots: tuple[tuple[Transmission, ...], ...]
    channel_labels: tuple[str, ...] | None = None  # These are the file's names for channels 0, 1 and so on.
    rates_are_ceilings: bool = False  # If true, a link that cannot reach its stated rate runs at its capacity.
    slot_s: float | None = None
    guard_s: float | None = None
    warnings: tuple[str, ...] = ()
