"""The record of who was on the air under a MAC without a frame, whose size does not grow with the length of the run."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tdmasim.model.frame import Cell
from tdmasim.model.network import Network
from tdmasim.simulation.packets import Cause

# The excerpt ends with the slot in which it reaches either of these sizes.
_EXCERPT_SLOTS, _EXCERPT_TRANSMISSIONS = 100, 2000
_CELLS_BUFFERED = 10_000


class Transmission(NamedTuple):
    """One link's time on the air, in slots, and the cause for which some of it was lost, if any was."""

    start: float
    end: float
    cell: Cell
    lost: Cause | None
    is_ack: bool = False


class AirLog:
    """The airtime of the links and the nodes after the warm-up, in slots. Call `flush` before reading it.

    Attributes
    ----------
    airtime, rate_total, rate_min, rate_max
        For each link of the network, its time on the air, the integral of its rate over that time, and the extremes.
    receiving
        For each node, the time in which some link sent to it.
    excerpt, excerpt_is_full
        The first transmissions after the warm-up, in the order in which they ended, and whether no more are taken.
    """

    def __init__(self, network: Network, warmup_slots: int) -> None:
        self._link_index, self._receivers, self._from_slot = network.link_index, network.receivers, warmup_slots
        self.airtime, self.rate_total = np.zeros((2, len(network.links)))
        self.rate_min, self.rate_max = np.full((2, len(network.links)), np.nan)
        self.receiving = np.zeros(len(network.ids))
        self.excerpt: list[Transmission] = []
        self._excerpt_slots: set[int] = set()
        self.excerpt_is_full = False
        # These wait for `flush`, which takes them faster in bulk: the cells, and the size and length of each group.
        self._cells: list[Cell] = []
        self._groups: list[tuple[int, float]] = []

    def add(self, start: float, end: float, cells: Sequence[Cell], losses: Sequence[Cause | None]) -> None:
        """Record cells that carried data from `start` to `end`. Each must state its rate."""
        if start < self._from_slot:
            return
        self._cells += cells
        self._groups.append((len(cells), end - start))
        if len(self._cells) > _CELLS_BUFFERED:
            self.flush()
        if not self.excerpt_is_full and self._joins_excerpt(start):
            self.excerpt += [Transmission(start, end, cell, lost) for cell, lost in zip(cells, losses, strict=True)]

    def add_ack(self, start: float, end: float, cell: Cell, lost: Cause | None) -> None:
        """Record an acknowledgement, which appears in the excerpt only."""
        if start >= self._from_slot and self._joins_excerpt(start):
            self.excerpt.append(Transmission(start, end, cell, lost, is_ack=True))

    def flush(self) -> None:
        """Bring the totals up to date."""
        if not self._cells:
            return
        links = np.array([self._link_index[cell.link] for cell in self._cells])
        rates_bps = np.array([cell.rate_bps for cell in self._cells], float)
        sizes, lengths = zip(*self._groups, strict=True)
        group, length = np.repeat(np.arange(len(sizes)), sizes), np.repeat(lengths, sizes)
        np.add.at(self.airtime, links, length)
        np.add.at(self.rate_total, links, length * rates_bps)
        np.fmin.at(self.rate_min, links, rates_bps)
        np.fmax.at(self.rate_max, links, rates_bps)
        _, once_a_group = np.unique(group * len(self.receiving) + self._receivers[links], return_index=True)
        np.add.at(self.receiving, self._receivers[links[once_a_group]], length[once_a_group])
        self._cells, self._groups = [], []

    def _joins_excerpt(self, start: float) -> bool:
        """Return whether the excerpt has room for a transmission that starts then, and if so note its slot."""
        if not self.excerpt_is_full and int(start) not in self._excerpt_slots:
            slots, transmissions = len(self._excerpt_slots), len(self.excerpt)
            self.excerpt_is_full = slots >= _EXCERPT_SLOTS or transmissions >= _EXCERPT_TRANSMISSIONS
            self._excerpt_slots.add(int(start))
        return not self.excerpt_is_full and len(self.excerpt) < 2 * _EXCERPT_TRANSMISSIONS
