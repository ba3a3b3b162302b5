"""A frame: whole slots, repeated for ever, and the routes over them."""

from collections import defaultdict
from functools import cached_property
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from tdmasim.model import limits
from tdmasim.model.network import LinkName
from tdmasim.model.validation import Checked, NotNegative, Positive

Amount = Annotated[float, Field(ge=0)]
Channel = Annotated[int, Field(ge=0, lt=limits.CHANNELS)]


class RoutedPath(Checked):
    nodes: tuple[str, ...]
    rate_bps: Amount


class RoutedFlow(Checked):
    id: str
    source: str | tuple[str, ...]
    destination: str | tuple[str, ...]
    rate_bps: Amount
    paths: tuple[RoutedPath, ...]
    worst_delay_s: Amount | None = None  # Where cells are kept for the flow: no packet takes longer, losses aside.


class Cell(NamedTuple):
    """One transmission of a slot."""

    link: LinkName
    channel: int = 0
    rate_bps: float | None = None  # On the air. None means the link's capacity.
    flow: str | None = None  # The flow that it is kept for. None means any.


class Frame(Checked):
    """`slots` holds an index into `sets` for each slot. Rates, channels and cell flows run parallel to `sets`."""

    slot_s: Positive
    guard_s: NotNegative
    throughput_bps: Amount
    flows: tuple[RoutedFlow, ...]
    sets: tuple[tuple[LinkName, ...], ...]
    slots: tuple[int, ...]
    rates_bps: tuple[tuple[Positive, ...], ...] | None = None
    channels: tuple[tuple[Channel, ...], ...] | None = None
    cell_flows: tuple[tuple[str | None, ...], ...] | None = None
    channel_labels: tuple[str, ...] | None = None  # What an outside schedule called channels 0, 1, ...

    @cached_property
    def cells(self) -> list[tuple[Cell, ...]]:
        """The transmissions of each of `sets`."""
        lists: dict[str, Any] = {"channel": self.channels, "rate_bps": self.rates_bps, "flow": self.cell_flows}
        given = {key: rows for key, rows in lists.items() if rows is not None}
        return [
            tuple(Cell(link, **{key: rows[i][k] for key, rows in given.items()}) for k, link in enumerate(links))
            for i, links in enumerate(self.sets)
        ]

    @cached_property
    def slots_of_sets(self) -> list[list[int]]:
        """For each of `sets`, the slots in which it is active."""
        found: list[list[int]] = [[] for _ in self.sets]
        for slot, number in enumerate(self.slots):
            found[number].append(slot)
        return found

    @property
    def used_sets(self) -> list[tuple[tuple[LinkName, ...], list[int]]]:
        """Each set that has a slot, with the slots in which it is active."""
        return [(links, slots) for links, slots in zip(self.sets, self.slots_of_sets, strict=True) if slots]

    @property
    def used_cells(self) -> list[tuple[tuple[Cell, ...], list[int]]]:
        """As `used_sets`, with each link's channel, rate and flow."""
        return [(cells, slots) for cells, slots in zip(self.cells, self.slots_of_sets, strict=True) if slots]

    def slots_of_links(self) -> dict[LinkName, np.ndarray]:
        """For each link that has a slot, its slots in order."""
        found = defaultdict(list)
        for links, slots in self.used_sets:
            own = np.array(slots)
            for link in links:
                found[link].append(own)
        return {link: np.sort(np.concatenate(groups)) for link, groups in found.items()}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        limits.enforce(len(self.slots), limits.FRAME_SLOTS, "slots", "Use a shorter frame.")
        if not self.slots or min(self.slots) < 0 or max(self.slots) >= len(self.sets):
            raise ValueError(f"slots must list at least one index into sets, from 0 to {len(self.sets) - 1}.")
        if self.guard_s >= self.slot_s:
            raise ValueError("guard_s must be less than slot_s.")
        for key in ("rates_bps", "channels", "cell_flows"):
            if getattr(self, key) is not None and list(map(len, getattr(self, key))) != list(map(len, self.sets)):
                raise ValueError(f"{key} must have one entry for each link of each set.")
        highest = max((channel for channels in self.channels or () for channel in channels), default=0)
        if self.channel_labels is not None and len(self.channel_labels) <= highest:
            raise ValueError("channel_labels must name every channel that is used.")
        return self
