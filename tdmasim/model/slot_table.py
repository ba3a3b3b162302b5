"""A schedule from outside, as read: who sends in which slot, before any routing."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SlotTable:
    """`slots[n]` lists slot n's (sender, receiver) pairs in the file's order, each once, with the scenario's ids.

    A receiver of None is left for the planner to choose. Timing is None where the file gives none.
    """

    slots: tuple[tuple[tuple[str, str | None], ...], ...]
    slot_s: float | None = None
    guard_s: float | None = None
    warnings: tuple[str, ...] = ()
