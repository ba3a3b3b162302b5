"""The directed graph that positions and radios make, as arrays."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from tdmasim.model.checks.radios import check_radios
from tdmasim.model.defaults import settled_radio
from tdmasim.model.elements import ListedLink, MeasuredLoss, Radio
from tdmasim.model.geometry import EDGE, pairs_within, positions_of
from tdmasim.model.radio.link_budget import Budget, PaperBudget, RealBudget
from tdmasim.model.radio.phy import Antenna, Phy
from tdmasim.model.topology import Topology

LinkName = tuple[str, str]


class Network:
    """Nodes and links by index. Links are sorted by sender, then receiver.

    Without positions, `positions` and `length_m` are zeros. `range_m` is how far a beam reaches under the protocol
    model: the scenario's range, else the longest link. `budget` is None where nothing says how strong a signal is.
    """

    def __init__(
        self, topology: Topology, radio: Radio, phy: Phy | None = None, antennas: Mapping[str, Antenna] | None = None
    ) -> None:
        radio, nodes = settled_radio(radio, phy, topology), topology.nodes
        check_radios(topology, radio, phy, antennas or {})
        self.interference, self.cancellation, self.channels = radio.interference, radio.cancellation, radio.channels
        self.ids = [node.id for node in nodes]
        self.index = {name: i for i, name in enumerate(self.ids)}
        self.has_positions = topology.has_positions
        self.positions = positions_of(nodes)
        self.beams = np.array([node.beams or radio.beams for node in nodes])
        self.decoders = np.array([node.decoders or radio.decoders for node in nodes])
        self.half_duplex = np.array([(node.duplex or radio.duplex) == "half" for node in nodes])
        self.beamwidth_deg = np.array([node.beamwidth_deg or radio.beamwidth_deg for node in nodes])
        self.budget: Budget | None = None
        if phy and (self.has_positions or topology.losses is not None):
            self.budget = RealBudget(topology, radio, phy, antennas or {})
            self.beamwidth_deg = self.budget.beamwidth_deg
        elif self.has_positions:
            self.budget = PaperBudget(topology, radio, None)

        ends, listed = self._candidates(topology, radio), topology.links
        own_bps, ratio = np.full(len(ends), np.nan), np.ones(len(ends))
        if listed is not None:
            own_bps = np.array([link.capacity_bps or np.nan for link in listed], dtype=float)
            ratio = np.array([link.delivery_ratio or 1.0 for link in listed], dtype=float)
        length_m = np.linalg.norm(self.positions[ends[:, 0]] - self.positions[ends[:, 1]], axis=1)
        alone_bps = np.minimum(self._alone_bps(ends, radio, phy), radio.max_rate_bps or np.inf)
        capacity_bps = np.minimum(np.where(np.isnan(own_bps), alone_bps, own_bps), radio.max_rate_bps or np.inf)
        in_range = length_m <= (radio.range_m or np.inf) * (1 + EDGE)
        short = in_range & (capacity_bps == 0)
        if self.interference == "sinr":
            short |= in_range & (alone_bps < capacity_bps * (1 - 1e-9))
            capacity_bps = np.minimum(capacity_bps, alone_bps)
        # The listed links that the budget gives no rate, or less than their own, and what it gives them.
        self.short_links: dict[LinkName, float] = {
            (listed[k].source, listed[k].target): float(capacity_bps[k]) for k in np.flatnonzero(short) if listed
        }

        order = np.lexsort((ends[:, 1], ends[:, 0]))
        self.neighbours: np.ndarray = ends[order[(in_range if listed else in_range & (capacity_bps > 0))[order]]]
        order = order[(in_range & (capacity_bps > 0))[order]]
        self.range_m: float = radio.range_m or float(length_m[order].max(initial=0))
        if topology.down:
            down = [self.index[a] * len(nodes) + self.index[b] for a, b in topology.down]
            order = order[~np.isin(ends[order] @ (len(nodes), 1), down)]
        self.offline = np.array([bool(node.offline) for node in nodes])
        order = order[~self.offline[ends[order]].any(axis=1)]
        self.senders: np.ndarray = ends[order, 0].astype(np.int64)
        self.receivers: np.ndarray = ends[order, 1].astype(np.int64)
        self.length_m: np.ndarray = length_m[order]
        self.capacity_bps: np.ndarray = capacity_bps[order]
        self.delivery_ratio: np.ndarray = ratio[order]

    @cached_property
    def links(self) -> list[LinkName]:
        return [(self.ids[a], self.ids[b]) for a, b in zip(self.senders.tolist(), self.receivers.tolist(), strict=True)]

    @cached_property
    def link_index(self) -> dict[LinkName, int]:
        return {link: i for i, link in enumerate(self.links)}

    def graph(self, links: np.ndarray | slice = slice(None)) -> sparse.csr_array:
        """The adjacency matrix of the chosen links."""
        ends = self.senders[links].astype(np.int32), self.receivers[links].astype(np.int32)
        return sparse.csr_array((np.ones(len(ends[0])), ends), shape=(len(self.ids),) * 2)

    def _candidates(self, topology: Topology, radio: Radio) -> np.ndarray:
        """The ends of every pair that may be a link."""
        named: Sequence[ListedLink | MeasuredLoss] | None = (
            topology.losses if topology.links is None else topology.links
        )
        if named is not None:
            return np.array([(self.index[k.source], self.index[k.target]) for k in named], dtype=int).reshape(-1, 2)
        reach_m = radio.range_m or np.inf
        if isinstance(self.budget, RealBudget) and self.budget.rate_bps.steps.size:
            reach_m = min(reach_m, self.budget.farthest_m())
        pairs = pairs_within(self.positions, reach_m)
        return np.concatenate([pairs, pairs[:, ::-1]])

    def _alone_bps(self, ends: np.ndarray, radio: Radio, phy: Phy | None) -> np.ndarray:
        if isinstance(self.budget, PaperBudget):
            return self.budget.capacity_bps(*ends.T)
        if self.budget is not None:
            return self.budget.rate_bps(self.budget.snr(*ends.T))
        top_bps = max((row.rate_bps for row in (phy.rate_table if phy else None) or ()), default=None)
        return np.full(len(ends), top_bps or radio.max_rate_bps or radio.bandwidth_hz * radio.edge_efficiency)


def reachable(graph: sparse.csr_array, start: int) -> np.ndarray:
    """The nodes that `start` has a path to, nearest in hops first, beginning with itself."""
    return csgraph.breadth_first_order(graph, start, return_predecessors=False)
