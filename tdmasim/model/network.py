"""The directed graph that positions and radios make, as arrays."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from tdmasim.model.elements import ListedLink, Node, Radio
from tdmasim.model.geometry import EDGE, pairs_within, positions_of

LinkName = tuple[str, str]


class Network:
    """Nodes and links by index. Links are sorted by sender, then receiver.

    `listed` holds directed links between known nodes; None allows every pair within the range.
    """

    def __init__(self, nodes: Sequence[Node], radio: Radio, listed: Sequence[ListedLink] | None = None) -> None:
        assert radio.range_m is not None
        self.range_m = radio.range_m
        self.ids = [node.id for node in nodes]
        self.index = {name: i for i, name in enumerate(self.ids)}
        self.positions = positions_of(nodes)
        self.beams = np.array([node.beams or radio.beams for node in nodes])
        self.decoders = np.array([node.decoders or radio.decoders for node in nodes])
        self.beamwidth_deg = np.array([node.beamwidth_deg or radio.beamwidth_deg for node in nodes])
        self.half_duplex = np.array([(node.duplex or radio.duplex) == "half" for node in nodes])

        if listed is None:
            pairs = pairs_within(self.positions, self.range_m)
            ends = np.concatenate([pairs, pairs[:, ::-1]])
            own_bps = np.full(len(ends), np.nan)
        else:
            ends = np.array([(self.index[k.source], self.index[k.target]) for k in listed], dtype=int).reshape(-1, 2)
            own_bps = np.array([k.capacity_bps or np.nan for k in listed], dtype=float)
        length_m = np.linalg.norm(self.positions[ends[:, 0]] - self.positions[ends[:, 1]], axis=1)
        order = np.lexsort((ends[:, 1], ends[:, 0]))
        order = order[length_m[order] <= self.range_m * (1 + EDGE)]
        self.senders: np.ndarray = ends[order, 0].astype(np.int64)
        self.receivers: np.ndarray = ends[order, 1].astype(np.int64)
        self.length_m: np.ndarray = length_m[order]
        capacity_bps = np.where(np.isnan(own_bps[order]), _shannon_bps(self.length_m, radio), own_bps[order])
        self.capacity_bps: np.ndarray = np.minimum(capacity_bps, radio.max_rate_bps or np.inf)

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


def reachable(graph: sparse.csr_array, start: int) -> np.ndarray:
    """The nodes that `start` has a path to, nearest in hops first, beginning with itself."""
    return csgraph.breadth_first_order(graph, start, return_predecessors=False)


def _shannon_bps(length_m: np.ndarray, radio: Radio) -> np.ndarray:
    """Eqs. (3) and (4), in logarithms so that no ratio overflows."""
    assert radio.range_m is not None
    closeness = np.log2(radio.range_m / np.maximum(length_m, radio.min_distance_m))
    log_snr = np.log2(np.expm1(radio.edge_efficiency * np.log(2))) + radio.path_loss_exponent * closeness
    return radio.bandwidth_hz * np.logaddexp2(0, log_snr)
