"""The directed graph of links that follows from a topology and its radios, held in arrays."""

import copy
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from tdmasim.model.checks.radios import check_radios
from tdmasim.model.defaults import radio_with_defaults
from tdmasim.model.elements import ListedLink, MeasuredLoss, Radio
from tdmasim.model.geometry import BOUNDARY_TOLERANCE, pairs_within, positions_of
from tdmasim.model.mesh.channels import ANY_CHANNEL, NO_CHANNEL, channel_labels, pinned_channels
from tdmasim.model.mesh.wires import LinkTable, sites_of, wires_of, with_finite_capacities
from tdmasim.model.radio.link_budget import LinkBudget, PaperLinkBudget, PhyLinkBudget
from tdmasim.model.radio.phy import Antenna, Phy
from tdmasim.model.topology import Topology

LinkName = tuple[str, str]


class Network:
    """The nodes and links of a scenario, by index. Links are sorted by sender and then by receiver.

    Attributes
    ----------
    ids : list of str
        The id of each node. `index` maps an id back to its index.
    nodes : tuple of Node
        The nodes as the topology gives them.
    positions : numpy.ndarray
        Each node's x, y and z in metres. These are zeros unless `has_positions` is true.
    beams, decoders, half_duplex, beamwidth_deg, offline : numpy.ndarray
        Each node's settings, with the scenario's defaults filled in.
    azimuth_deg : numpy.ndarray
        The bearing of each node's fixed antenna, or NaN if the node aims at each peer.
    site : numpy.ndarray
        For each node, the first sector of its mast, or itself. The nodes of one site do not disturb each other.
    senders, receivers : numpy.ndarray
        The node at each end of each link.
    length_m, capacity_bps, delivery_ratio : numpy.ndarray
        Each link's length, its rate on the air when nothing interferes, and the share of its packets that arrive.
    wired, unlimited : numpy.ndarray
        Whether each link is a wire, and whether it is one within a mast. The `capacity_bps` of the latter is finite,
        but more than any routing can use.
    interference, cancellation, channels
        The settings of the same names in `Radio`.
    keeps_channels : bool
        Whether each link must keep one of several channels.
    fixed_channel : numpy.ndarray
        The channel to which each link is bound, counted from 0, or `ANY_CHANNEL`.
    channel_labels : tuple of str, or None
        The label of each channel, if the user has pinned any to a link.
    range_m : float
        The reach of a beam under the protocol model: the scenario's range, or else the longest link.
    neighbours : numpy.ndarray
        The (sender, receiver) pairs that hear each other. They include links that are down, those of offline nodes,
        radio links that a wire replaces, and listed links in range that are too weak for any rate.
    outside_lobes : list of (str, str)
        The listed links that were left out because a fixed antenna does not face along them.
    weak_links : dict of (str, str) to float
        The listed links to which the link budget gives no rate, or less than their listed one, and the rate it gives.
    budget : LinkBudget or None
        The planner's signal model, or None if there are neither positions nor measured losses.
    """

    def __init__(
        self, topology: Topology, radio: Radio, phy: Phy | None = None, antennas: Mapping[str, Antenna] | None = None
    ) -> None:
        radio, nodes = radio_with_defaults(radio, phy, topology), topology.nodes
        check_radios(topology, radio, phy, antennas or {})
        self.interference, self.cancellation, self.channels = radio.interference, radio.cancellation, radio.channels
        self.nodes, self.ids = nodes, [node.id for node in nodes]
        self.index = {name: i for i, name in enumerate(self.ids)}
        self.has_positions = topology.has_positions
        self.positions = positions_of(nodes)
        self.beams = np.array([node.beams or radio.beams for node in nodes])
        self.decoders = np.array([node.decoders or radio.decoders for node in nodes])
        self.half_duplex = np.array([(node.duplex or radio.duplex) == "half" for node in nodes])
        self.beamwidth_deg = np.array([node.beamwidth_deg or radio.beamwidth_deg for node in nodes])
        self.azimuth_deg = np.array([node.azimuth_deg for node in nodes], dtype=float)
        self.site, self.offline = sites_of(nodes), np.array([bool(node.offline) for node in nodes])
        self.budget: LinkBudget | None = None
        if phy and (self.has_positions or topology.losses is not None):
            self.budget = PhyLinkBudget(topology, radio, phy, antennas or {})
            self.beamwidth_deg = self.budget.beamwidth_deg
        elif self.has_positions:
            self.budget = PaperLinkBudget(topology, radio, None)

        self._set_links(topology, self._radio_links(topology, radio, phy), wires_of(topology, self.index))

        self.keeps_channels = radio.channel_switching == "none" and self.channels > 1
        self.channel_labels = channel_labels(topology, radio)
        self.fixed_channel = np.full(len(self.senders), ANY_CHANNEL)
        if self.channel_labels:
            pinned = pinned_channels(topology, self.channel_labels)
            self.fixed_channel[:] = [pinned.get(link, ANY_CHANNEL) for link in self.links]
            self.fixed_channel[self.wired] = ANY_CHANNEL

    def on_channels(self, fixed_channel: np.ndarray) -> "Network":
        """Return a copy whose links are bound to these channels. One with `NO_CHANNEL` gets a capacity of 0."""
        other = copy.copy(self)
        other.fixed_channel, other.capacity_bps = fixed_channel, self.capacity_bps * (fixed_channel != NO_CHANNEL)
        return other

    @cached_property
    def links(self) -> list[LinkName]:
        """The ids of the sender and the receiver of each link."""
        return [(self.ids[a], self.ids[b]) for a, b in zip(self.senders.tolist(), self.receivers.tolist(), strict=True)]

    @cached_property
    def link_index(self) -> dict[LinkName, int]:
        """The index of each link, by the ids of its sender and receiver."""
        return {link: i for i, link in enumerate(self.links)}

    def graph(self, links: np.ndarray | slice = slice(None)) -> sparse.csr_array:
        """Return the adjacency matrix of the links that `links` selects, or of all links."""
        ends = self.senders[links].astype(np.int32), self.receivers[links].astype(np.int32)
        return sparse.csr_array((np.ones(len(ends[0])), ends), shape=(len(self.ids),) * 2)

    def _radio_links(self, topology: Topology, radio: Radio, phy: Phy | None) -> LinkTable:
        """Return the radio links that have a rate, and set `neighbours`, `range_m` and the lists of links left out."""
        ends, listed = self._candidate_links(topology, radio), topology.links
        listed_bps, ratio = np.full(len(ends), np.nan), np.ones(len(ends))
        if listed is not None:
            listed_bps = np.array([link.capacity_bps or np.nan for link in listed], dtype=float)
            ratio = np.array([link.delivery_ratio or 1.0 for link in listed], dtype=float)
        length_m = self._lengths_m(ends)
        alone_bps = np.minimum(self._interference_free_bps(ends, radio, phy), radio.max_rate_bps or np.inf)
        capacity_bps = np.minimum(np.where(np.isnan(listed_bps), alone_bps, listed_bps), radio.max_rate_bps or np.inf)
        audible = length_m <= (radio.range_m or np.inf) * (1 + BOUNDARY_TOLERANCE)
        audible &= self.site[ends[:, 0]] != self.site[ends[:, 1]]
        audible &= ~np.isin(ends, [self.index[name] for name in topology.uplink_ends or ()]).any(axis=1)
        facing = self._face_each_other(ends)
        self.outside_lobes: list[LinkName] = [
            (listed[k].source, listed[k].target) for k in np.flatnonzero(audible & ~facing) if listed
        ]
        audible &= facing
        too_weak = audible & (capacity_bps == 0)
        if self.interference == "sinr":
            too_weak |= audible & (alone_bps < capacity_bps * (1 - 1e-9))
            capacity_bps = np.minimum(capacity_bps, alone_bps)
        self.weak_links: dict[LinkName, float] = {
            (listed[k].source, listed[k].target): float(capacity_bps[k]) for k in np.flatnonzero(too_weak) if listed
        }
        order = np.lexsort((ends[:, 1], ends[:, 0]))
        has_rate = audible & (capacity_bps > 0)
        self.neighbours: np.ndarray = ends[order[(audible if listed else has_rate)[order]]]
        self.range_m: float = radio.range_m or float(length_m[has_rate].max(initial=0))
        return LinkTable(ends[has_rate], capacity_bps[has_rate], ratio[has_rate])

    def _set_links(self, topology: Topology, by_radio: LinkTable, wires: LinkTable) -> None:
        """Set the arrays of the links, from the wires and the radio links that no wire replaces.

        Links that are down and nodes that are offline are removed only here, leaving neighbours and range unchanged.
        """
        links = LinkTable(*map(np.concatenate, zip(wires, by_radio, strict=True)))
        keys, order = np.unique(links.ends @ (len(self.ids), 1), return_index=True)  # It takes the first of equals.
        down = [self.index[a] * len(self.ids) + self.index[b] for a, b in topology.down or ()]
        order = order[~np.isin(keys, down) & ~self.offline[links.ends[order]].any(axis=1)]
        links = LinkTable(*(column[order] for column in links))
        self.senders: np.ndarray = links.ends[:, 0].astype(np.int64)
        self.receivers: np.ndarray = links.ends[:, 1].astype(np.int64)
        self.length_m: np.ndarray = self._lengths_m(links.ends)
        self.capacity_bps: np.ndarray = with_finite_capacities(links, self.site)
        self.delivery_ratio: np.ndarray = links.delivery_ratio
        self.wired: np.ndarray = order < len(wires.ends)
        self.unlimited: np.ndarray = np.isinf(links.capacity_bps)

    def _lengths_m(self, ends: np.ndarray) -> np.ndarray:
        return np.linalg.norm(self.positions[ends[:, 0]] - self.positions[ends[:, 1]], axis=1)

    def _face_each_other(self, ends: np.ndarray) -> np.ndarray:
        """Return whether each pair lies within the lobes of its fixed antennas, in a model whose lobes have edges."""
        has_edges = self.interference == "protocol" or isinstance(self.budget, PaperLinkBudget)
        if self.budget is None or not has_edges or np.isnan(self.azimuth_deg).all():
            return np.ones(len(ends), bool)
        senders, receivers = ends.T
        return self.budget.in_lobe(senders, receivers, receivers) & self.budget.in_lobe(receivers, senders, senders)

    def _candidate_links(self, topology: Topology, radio: Radio) -> np.ndarray:
        """Return the (sender, receiver) of every pair that may be a link: those listed, measured or near enough."""
        named: Sequence[ListedLink | MeasuredLoss] | None = (
            topology.losses if topology.links is None else topology.links
        )
        if named is not None:
            return np.array([(self.index[k.source], self.index[k.target]) for k in named], dtype=int).reshape(-1, 2)
        reach_m = radio.range_m or np.inf
        if isinstance(self.budget, PhyLinkBudget) and self.budget.rate_bps.steps.size:
            reach_m = min(reach_m, self.budget.farthest_m())
        pairs = pairs_within(self.positions, reach_m)
        return np.concatenate([pairs, pairs[:, ::-1]])

    def _interference_free_bps(self, ends: np.ndarray, radio: Radio, phy: Phy | None) -> np.ndarray:
        """Return the rate that the radios give each pair when no other link is active."""
        if isinstance(self.budget, PaperLinkBudget):
            return self.budget.capacity_bps(*ends.T)
        if self.budget is not None:
            return self.budget.rate_bps(self.budget.snr(*ends.T))
        top_bps = max((row.rate_bps for row in (phy.rate_table if phy else None) or ()), default=None)
        return np.full(len(ends), top_bps or radio.max_rate_bps or radio.bandwidth_hz * radio.edge_efficiency)


def reachable(graph: sparse.csr_array, start: int) -> np.ndarray:
    """Return the nodes to which `start` has a path, in breadth-first order, beginning with itself."""
    return csgraph.breadth_first_order(graph, start, return_predecessors=False)
