"""A schedule from outside, as read: who sends in which slot, before any routing."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class SlotTable:
    """`slots[n]` lists slot n's (sender, receiver) pairs in the file's order, each once, with the scenario's ids.

    A receiver of None is left for the planner to choose. Timing is None where the file gives none.
    """

    slots: tuple[tuple[tuple[str, str | None], ...], ...]
    # (slot, sender) → the nodes that the file says cannot receive from it then, for senders with no receiver.
    not_listening: Mapping[tuple[int, str], frozenset[str]] = field(default_factory=dict)
    slot_s: float | None = None
    guard_s: float | None = None
    warnings: tuple[str, ...] = ()
