"""The interference models in which a beam either reaches a node or does not: `protocol` and `neighbours`."""

import math
from abc import abstractmethod
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
from scipy import sparse

from tdmasim.model.frame import Cell
from tdmasim.model.geometry import BOUNDARY_TOLERANCE
from tdmasim.model.network import LinkName, Network
from tdmasim.model.scenario import Scenario
from tdmasim.simulation.media.base import RATE_TOLERANCE, Beam, Losses, Medium
from tdmasim.simulation.media.beams import BeamTable
from tdmasim.simulation.media.fading import Fades

_COUNTS_AT_ONCE = 5_000_000


class _Reach(NamedTuple):
    """A link with the numbers of its ends and of the nodes that its beam reaches, and the radio of its receiver."""

    link: LinkName
    sender: int
    receiver: int
    nodes: list[int]
    decoders: int
    is_half_duplex: bool


class _ReachOfCell(dict[Cell, _Reach | None]):
    """The reach of each cell, worked out on demand. It is None unless the cell is on channel 0 at a rate that works."""

    def __init__(self, medium: "ReachMedium") -> None:
        self._medium = medium

    def __missing__(self, cell: Cell) -> _Reach | None:
        network, self[cell] = self._medium.network, None
        if cell.channel == 0 and not self._medium._rate_losses([cell], 0, None):
            sender, receiver, *nodes = (network.index[name] for name in (*cell.link, *self._medium.covered(cell.link)))
            radio = int(network.decoders[receiver]), bool(network.half_duplex[receiver])
            self[cell] = _Reach(cell.link, sender, receiver, nodes, *radio)
        return self[cell]


class ReachMedium(Medium):
    """A medium in which a receiver decodes its beams unless more than K beams reach it, whoever they are meant for."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._covered: dict[LinkName, list[str]] = {}
        # This holds the same by the nodes' numbers, for the links whose faults were marked.
        self._reached_by_ends: dict[tuple[int, int], np.ndarray] = {}

    def covered(self, link: LinkName) -> list[str]:
        """Return the nodes that the link's beam reaches."""
        if (known := self._covered.get(link)) is None:
            sender, receiver = (self.network.index[name] for name in link)
            reached = self._reached_by_ends.get((sender, receiver))
            reached = self._reached(sender, [receiver])[0] if reached is None else reached
            known = self._covered[link] = [self.network.ids[i] for i in reached.tolist()]
        return known

    def capacities_bps(self, links: Sequence[LinkName]) -> np.ndarray:
        index, capacity_bps = self.network.link_index, self.network.capacity_bps
        return np.array([capacity_bps[index[link]] if link in index else 0.0 for link in links])

    def contention(self, cells: Sequence[Cell]) -> Iterator[list[tuple[int, np.ndarray]]]:
        reaching = defaultdict(list)
        for position, cell in enumerate(cells):
            for node in self.covered(cell.link):
                reaching[node].append(position)
        for cell in cells:
            yield [(self._decoder_counts[cell.link[1]], np.bincount(reaching[cell.link[1]], minlength=len(cells)))]

    def losses(self, cells: Sequence[Cell], slot: int = 0, fades: Fades | None = None) -> Losses:
        """Judge the cells in two loops if all are on the first channel, since a MAC asks this in every slot."""
        taken, senders = [0] * len(self.network.ids), set()
        reaches = list(map(self._reach_of_cell.__getitem__, cells))
        for reach in reaches:
            if reach is None:
                return super().losses(cells, slot, fades)
            senders.add(reach.sender)
            for node in reach.nodes:
                taken[node] += 1
        lost: Losses = {}
        for link, _, receiver, _, decoders, is_half_duplex in filter(None, reaches):
            if is_half_duplex and receiver in senders:
                lost[link] = "half_duplex"
            elif taken[receiver] > decoders:
                lost[link] = "collision"
        return lost

    @cached_property
    def _reach_of_cell(self) -> "_ReachOfCell":
        return _ReachOfCell(self)

    def _beams_heard(self, sent: Sequence[Beam | Cell]) -> dict[str, list[LinkName]]:
        tuned: dict[int, set[str]] = defaultdict(set)
        for beam in sent:
            tuned[beam.channel].add(beam.link[1])
        heard: dict[str, list[LinkName]] = {beam.link[1]: [] for beam in sent}
        for beam in sent:
            for node in tuned[beam.channel].intersection(self.covered(beam.link)):
                heard[node].append(beam.link)
        return heard

    def _count_heard(self, beams: BeamTable) -> np.ndarray:
        sent, reach = beams.sent, self._reach_matrix(beams.ends)
        # `active` has a row for each channel of each set. Times `reach`, it counts the beams that reach each node.
        _, row = np.unique(beams.set[sent] * (beams.channel.max() + 1) + beams.channel[sent], return_inverse=True)
        active = sparse.csr_array(
            (np.ones(len(sent), np.int32), (row, beams.link[sent])), (row.max() + 1, len(beams.links))
        )
        tuned, first = np.unique(row * reach.shape[1] + beams.receiver[sent], return_index=True)
        rows, nodes = np.divmod(tuned, reach.shape[1])
        counts, step = [], max(_COUNTS_AT_ONCE // reach.shape[1], 1)
        for top in range(0, active.shape[0], step):
            own = slice(*np.searchsorted(rows, [top, top + step]))
            counts.append((active[top : top + step] @ reach).toarray()[rows[own] - top, nodes[own]])
        _, receiver = np.unique(beams.set_node_keys(beams.receiver)[sent], return_inverse=True)
        return np.bincount(receiver[first], np.concatenate(counts))[receiver]

    def _rate_losses(self, cells: Sequence[Cell], slot: int, fades: Fades | None) -> Losses:
        capacity_bps = self._capacity_bps
        return {link: "rate" for link, _, bps, _ in cells if bps and bps * (1 - RATE_TOLERANCE) > capacity_bps[link]}

    def _mark_rate_faults(self, beams: BeamTable) -> None:
        too_fast = beams.rate_bps * (1 - RATE_TOLERANCE) > self.capacities_bps(beams.links)[beams.link]
        beams.breaking("rate")[beams.sent] = (too_fast & ~beams.breaking("no_link"))[beams.sent]

    def _reach_matrix(self, ends: np.ndarray) -> sparse.csr_array:
        """Return a matrix with a row for each link in `ends`, and a 1 for each node that the link's beam reaches."""
        aims = defaultdict(list)
        for sender, receiver in ends.tolist():
            aims[sender].append(receiver)
        for sender, receivers in aims.items():
            self._reached_by_ends.update(
                zip(product([sender], receivers), self._reached(sender, receivers), strict=True)
            )
        rows = [self._reached_by_ends[sender, receiver] for sender, receiver in ends.tolist()]
        nodes, starts = np.concatenate(rows), np.cumsum([0, *map(len, rows)])
        return sparse.csr_array((np.ones(len(nodes), np.int32), nodes, starts), (len(ends), len(self.network.ids)))

    @abstractmethod
    def _reached(self, sender: int, receivers: list[int]) -> list[np.ndarray]:
        """Return, for each of `receivers`, the numbers of the nodes that the sender's beam reaches when aimed at it."""


class ProtocolMedium(ReachMedium):
    """The protocol model: a beam reaches the nodes inside its lobe, as far as the range.

    It passes over the other sectors of its own mast, and over fixed antennas that face away from its sender.
    """

    def _reached(self, sender: int, receivers: list[int]) -> list[np.ndarray]:
        network = self.network
        east, north, up = (network.positions - network.positions[sender]).T
        in_range = np.sqrt(east**2 + north**2 + up**2) <= network.range_m * (1 + BOUNDARY_TOLERANCE)
        in_range[network.site == network.site[sender]] = False
        in_range[in_range] = fixed_lobes_hold(network, np.flatnonzero(in_range), sender)
        near, aims = np.flatnonzero(in_range), np.array(receivers)[:, None]
        if not math.isnan(network.azimuth_deg[sender]):
            return [near[fixed_lobes_hold(network, sender, near)]] * len(receivers)
        off_aim = np.arctan2(north[near], east[near]) - np.arctan2(north[aims], east[aims])
        in_lobe = (
            np.abs((off_aim + math.pi) % math.tau - math.pi)
            <= math.radians(network.beamwidth_deg[sender]) / 2 + BOUNDARY_TOLERANCE
        )
        # A node straight above or below has no bearing, and is in every lobe. A beam aimed at one covers all.
        overhead = (np.hypot(east[near], north[near]) <= BOUNDARY_TOLERANCE) | (
            np.hypot(east[aims], north[aims]) <= BOUNDARY_TOLERANCE
        )
        return [near[row] for row in in_lobe | overhead]


def fixed_lobes_hold(network: Network, nodes: np.ndarray | int, others: np.ndarray | int) -> np.ndarray:
    """Return whether each other node is inside the lobe of the node's fixed antenna, or True where it has none."""
    east, north, _ = (network.positions[others] - network.positions[nodes]).T
    off_deg = np.abs((np.degrees(np.arctan2(east, north)) - network.azimuth_deg[nodes] + 180) % 360 - 180)
    outside = off_deg > network.beamwidth_deg[nodes] / 2 + math.degrees(BOUNDARY_TOLERANCE)
    return ~outside | (np.hypot(east, north) <= BOUNDARY_TOLERANCE)


class NeighboursMedium(ReachMedium):
    """The graph model: a beam reaches every node that its sender has a link to."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        senders, receivers = self.network.neighbours.T
        starts = np.searchsorted(senders, np.arange(len(self.network.ids) + 1)).tolist()
        self._neighbours = [receivers[start:end] for start, end in pairwise(starts)]

    def _reached(self, sender: int, receivers: list[int]) -> list[np.ndarray]:
        return [self._neighbours[sender]] * len(receivers)
