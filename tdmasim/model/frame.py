"""A TDMA frame, which is a repeating sequence of slots, and the routes of the flows over it."""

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
    """One path of a flow.

    Attributes
    ----------
    nodes : tuple of str
        The ids of its nodes, from the source to the destination.
    rate_bps : float
        The part of the flow's rate that takes this path.
    """

    nodes: tuple[str, ...]
    rate_bps: Amount


class RoutedFlow(Checked):
    """A flow with the rate and the paths that a plan gives it.

    Attributes
    ----------
    id : str
        The id of the scenario's flow.
    source, destination : str or tuple of str
        Its ends, as the scenario gives them.
    rate_bps : float
        The sum of its paths' rates.
    paths : tuple of RoutedPath
        The paths over which it is split.
    worst_delay_s : float or None
        If the flow has dedicated cells, the longest that any packet takes to arrive.
    on_time : float or None
        Under [tsch], the share of its packets that the plan promises to deliver within its deadline.
    reliable_delay_s : float or None
        Under [tsch], the delay within which the share `plan.reliability` of its packets arrives, if that many do.
    """

    id: str
    source: str | tuple[str, ...]
    destination: str | tuple[str, ...]
    rate_bps: Amount
    paths: tuple[RoutedPath, ...]
    worst_delay_s: Amount | None = None
    on_time: Annotated[float, Field(ge=0, le=1)] | None = None
    reliable_delay_s: Amount | None = None


class Cell(NamedTuple):
    """One transmission in a slot.

    Attributes
    ----------
    link : tuple of str
        The ids of the sender and the receiver.
    channel : int
        The channel, counted from 0.
    rate_bps : float or None
        The rate on the air, or None for the link's capacity.
    flow : str or None
        The flow to which the cell is dedicated, or None if any flow may use it.
    """

    link: LinkName
    channel: int = 0
    rate_bps: float | None = None
    flow: str | None = None


class Frame(Checked):
    """A schedule in whole slots that repeats for ever, with the rates that it carries.

    Attributes
    ----------
    slot_s : float
        The length of a slot.
    guard_s : float
        The part of each slot that carries nothing.
    throughput_bps : float
        The sum of the flows' rates in this frame.
    flows : tuple of RoutedFlow
        The rate and paths of each flow in this frame, in the scenario's order.
    sets : tuple of tuple of (str, str)
        The sets of links that send together. A link is a sender's and a receiver's id.
    slots : tuple of int
        For each slot, the index of its set in `sets`.
    rates_bps : tuple of tuple of float, or None
        For each link of each set, its rate on the air. None means that links run at their capacity.
    channels : tuple of tuple of int, or None
        For each link of each set, its channel. None means channel 0.
    cell_flows : tuple of tuple of (str or None), or None
        For each link of each set, the flow to which its cell is dedicated. None means any flow.
    channel_labels : tuple of str, or None
        The names that an outside schedule gave to channels 0, 1 and so on.
    """

    slot_s: Positive
    guard_s: NotNegative
    throughput_bps: Amount
    flows: tuple[RoutedFlow, ...]
    sets: tuple[tuple[LinkName, ...], ...]
    slots: tuple[int, ...]
    rates_bps: tuple[tuple[Positive, ...], ...] | None = None
    channels: tuple[tuple[Channel, ...], ...] | None = None
    cell_flows: tuple[tuple[str | None, ...], ...] | None = None
    channel_labels: tuple[str, ...] | None = None

    @cached_property
    def cells(self) -> list[tuple[Cell, ...]]:
        """For each of `sets`, its links as cells, with their channels, rates and flows."""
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
        """The cells of each set that has a slot, with the slots in which the set is active."""
        return [(cells, slots) for cells, slots in zip(self.cells, self.slots_of_sets, strict=True) if slots]

    def slots_of_links(self) -> dict[LinkName, np.ndarray]:
        """Return the slots in which each link is active.

        Returns
        -------
        dict of (str, str) to numpy.ndarray
            The rising slot numbers of each link that has any.
        """
        found = defaultdict(list)
        for links, slots in self.used_sets:
            as_array = np.array(slots)
            for link in links:
                found[link].append(as_array)
        return {link: np.sort(np.concatenate(groups)) for link, groups in found.items()}

    @model_validator(mode="after")
    def _check_consistency(self) -> Self:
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
