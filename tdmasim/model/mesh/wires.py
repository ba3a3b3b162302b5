"""The wires of a network: those that the user listed, and those that join the sectors of each mast."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import permutations
from typing import NamedTuple

import numpy as np

from tdmasim.model import limits
from tdmasim.model.elements import Node
from tdmasim.model.topology import Topology

DEFAULT_WIRE_BPS = 1e9
WIDEST_MAST_M = 100  # Nodes that are further apart than this are unlikely to be the sectors of one site.


class LinkTable(NamedTuple):
    """Directed links, with one row of `ends` (sender, receiver) and one entry of the other arrays for each."""

    ends: np.ndarray
    capacity_bps: np.ndarray
    delivery_ratio: np.ndarray


def sites_of(nodes: Sequence[Node]) -> np.ndarray:
    """Return, for each node, the index of the node that stands for its site.

    That is the first sector of its mast that is online, or else the first. A node on no mast is a site by itself.
    """
    first: dict[str | None, int] = {}
    for i in sorted(range(len(nodes)), key=lambda i: bool(nodes[i].offline)):
        first.setdefault(nodes[i].mast, i)
    return np.array([first[node.mast] if node.mast else i for i, node in enumerate(nodes)], dtype=np.int64)


def wires_of(topology: Topology, index: Mapping[str, int]) -> LinkTable:
    """Return every wire. Those within a mast have an infinite capacity, and replace any that is listed there."""
    wires = {
        (index[wire.source], index[wire.target]): (wire.capacity_bps or DEFAULT_WIRE_BPS, wire.delivery_ratio or 1.0)
        for wire in topology.wires or ()
    }
    masts = defaultdict(list)
    for i, node in enumerate(topology.nodes):
        if node.mast:
            masts[node.mast].append(i)
    within = sum(len(sectors) * (len(sectors) - 1) for sectors in masts.values())
    limits.enforce(within, limits.LINKS, "wires within masts", "Give a mast's name only to the sectors of one site.")
    wires |= {pair: (np.inf, 1.0) for sectors in masts.values() for pair in permutations(sectors, 2)}
    figures = np.array(list(wires.values()), dtype=float).reshape(-1, 2)
    return LinkTable(np.array(list(wires), dtype=int).reshape(-1, 2), *figures.T)


def with_finite_capacities(links: LinkTable, site: np.ndarray) -> np.ndarray:
    """Return the links' capacities, where each infinite one is replaced by one that no routing can fill.

    Solvers need finite numbers. No flow stays within one site, so all that crosses a wire within a mast also crosses
    a link to or from that site.
    """
    finite = np.isfinite(links.capacity_bps)
    if finite.all():
        return links.capacity_bps
    outside = np.bincount(site[links.ends[finite]].ravel(), np.repeat(links.capacity_bps[finite], 2), len(site))
    return np.where(finite, links.capacity_bps, 2 * np.where(outside > 0, outside, 1.0)[site[links.ends[:, 0]]])
