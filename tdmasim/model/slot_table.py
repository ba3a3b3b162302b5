"""A schedule from outside, as read: who sends in which slot, before any routing."""

from dataclasses import dataclass
from typing import NamedTuple


class Transmission(NamedTuple):
    sender: str
    receiver: str | None  # None leaves it for the planner to choose.
    channel: int = 0
    rate_bps: float | None = None  # On the air. None means the best that the slot allows.
    flow: str | None = None  # The flow that it is kept for.
    listeners: frozenset[str] | None = None  # Where the receiver is left open: the nodes that can be it, if not all.


@dataclass(frozen=True)
class SlotTable:
    """`slots[n]` lists slot n's transmissions in the file's order, each link once, with the scenario's ids.

    Timing is None where the file gives none.
    """

    slots: tuple[tuple[Transmission, ...], ...]
    channel_labels: tuple[str, ...] | None = None  # What the file calls channels 0, 1, ...
    rates_are_ceilings: bool = False  # Whether a link that is slower than its stated rate runs at its capacity.
    slot_s: float | None = None
    guard_s: float | None = None
    warnings: tuple[str, ...] = ()
