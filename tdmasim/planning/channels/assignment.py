"""A partial assignment of channels to pairs of nodes, which keeps count of the channels that each node uses."""

import copy
from collections import Counter
from collections.abc import Iterable

import numpy as np

from tdmasim.model.mesh.channels import ANY_CHANNEL, NO_CHANNEL
from tdmasim.planning.problem import CellSet, Problem


class Assignment:
    """The channel of each pair: a number from 0, `ANY_CHANNEL` while it is open, or `NO_CHANNEL` if it is unused.

    A pair that the user pinned is open too at first. It takes up its ends' radios only once it is assigned.

    Attributes
    ----------
    problem
        The relaxation.
    links, pair_of
        The usable radio links, and the pair of every link of the network, which is −1 for any other.
    ends, pinned, channel
        For each pair, its two nodes, the channel that the user pinned or else `ANY_CHANNEL`, and its channel.
    pairs_at, in_use
        For each node, its pairs, and how many of them are on each channel.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem = problem.relaxation()
        network, self.links = problem.network, np.flatnonzero(problem.on_air)
        both = np.sort(np.column_stack([network.senders, network.receivers])[self.links], axis=1)
        ends, first, pairs = np.unique(both, axis=0, return_index=True, return_inverse=True)
        self.pair_of = np.full(problem.link_count, -1)
        self.pair_of[self.links] = pairs.ravel()
        self.ends: list[list[int]] = ends.tolist()
        self.pinned: list[int] = network.fixed_channel[self.links[first]].tolist()
        self.channel = np.full(len(ends), ANY_CHANNEL)
        self.pairs_at: list[list[int]] = [[] for _ in network.ids]
        for pair, own in enumerate(self.ends):
            for node in own:
                self.pairs_at[node].append(pair)
        self.in_use: list[Counter[int]] = [Counter() for _ in network.ids]
        self.beams: list[int] = network.beams.tolist()

    @staticmethod
    def of_sets(problem: Problem, sets: Iterable[CellSet]) -> "Assignment":
        """Return the channels that the sets' cells have. A cell that contradicts an earlier one is passed over."""
        assignment = Assignment(problem)
        for cell in dict.fromkeys(cell for cells in sets for cell in cells):
            channel, link = divmod(cell, problem.link_count)
            pair = assignment.pair_of.item(link)
            if pair >= 0 and assignment.channel[pair] == ANY_CHANNEL and channel in assignment.options(pair):
                assignment.assign(pair, channel)
        return assignment

    def copy(self) -> "Assignment":
        other = copy.copy(self)
        other.channel, other.in_use = self.channel.copy(), [own.copy() for own in self.in_use]
        return other

    def assign(self, pair: int, channel: int) -> None:
        """Give the pair this channel in place of any that it had, without testing whether its ends have a radio."""
        before, self.channel[pair] = self.channel.item(pair), channel
        for node in self.ends[pair]:
            if before >= 0:
                self.in_use[node] -= Counter({before: 1})
            if channel >= 0:
                self.in_use[node][channel] += 1

    def options(self, pair: int) -> list[int]:
        """Return the channels that an open pair may take: both its ends use them already, or have a radio left."""
        channels = [self.pinned[pair]] if self.pinned[pair] >= 0 else list(range(self.problem.network.channels))
        for node in self.ends[pair]:
            if len(self.in_use[node]) >= self.beams[node]:
                channels = [channel for channel in channels if channel in self.in_use[node]]
        return channels

    def new_radios(self, pair: int, channel: int) -> int:
        """Return how many of the pair's ends would have to spend a radio on the channel."""
        return sum(channel not in self.in_use[node] for node in self.ends[pair])

    def pair_loads(self, per_link: np.ndarray) -> np.ndarray:
        """Add up a figure of the links over the two directions of each pair."""
        return np.bincount(self.pair_of[self.links], per_link[self.links], len(self.ends))

    def complete(self, order: Iterable[int] | None = None, costs: np.ndarray | None = None) -> "Assignment":
        """Give each open pair in turn the channel that takes the fewest new radios, or else leave it unused.

        Ties go to the lowest of `costs`, which has a row for each pair and a column for each channel. By default the
        fastest pairs choose first. This assignment is changed and returned.
        """
        if order is None:
            order = np.argsort(-self.pair_loads(self.problem.capacity), kind="stable").tolist()
        for pair in order:
            if self.channel[pair] == ANY_CHANNEL:
                ranked = (
                    (self.new_radios(pair, c), 0 if costs is None else costs[pair, c], c) for c in self.options(pair)
                )
                self.assign(pair, min(ranked, default=(0, 0, NO_CHANNEL))[2])
        return self

    def restricted_problem(self) -> Problem:
        """Return the problem in which links keep these channels. An open pair may switch, if it still has a choice."""
        channel = self.channel.copy()
        for pair in np.flatnonzero(channel == ANY_CHANNEL).tolist():
            if len(options := self.options(pair)) <= 1:
                channel[pair] = options[0] if options else NO_CHANNEL
        per_link = np.full(self.problem.link_count, ANY_CHANNEL)
        per_link[self.links] = channel[self.pair_of[self.links]]
        return self.problem.on_channels(per_link)


def on_channels_of(problem: Problem, sets: Iterable[CellSet]) -> Problem:
    """Return the problem in which links keep the channels that they have in these sets, if they must keep any."""
    if not problem.network.keeps_channels:
        return problem
    return Assignment.of_sets(problem, sets).complete().restricted_problem()


def recoloured(problem: Problem, sets: Iterable[CellSet]) -> list[CellSet]:
    """Move the links of each set to the channels that they are bound to, and leave out those that do not fit."""
    fixed, moved = problem.network.fixed_channel, []
    for cells in sets:
        links, channels = problem.split(cells)
        if ((fixed[links] == ANY_CHANNEL) | (fixed[links] == channels)).all():
            moved.append(cells)
            continue
        slot = problem.rules.open_slot()
        for link, channel in zip(links.tolist(), channels.tolist(), strict=True):
            if (on := channel if slot.fits(link, channel) else slot.channel_for(link)) is not None:
                slot.add(link, on)
        moved.append(problem.cells_of(slot.links))
    return list(dict.fromkeys(moved))
