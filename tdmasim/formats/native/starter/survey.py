"""Work out the range, the sink and the number of flows that suit the user's network in a starter scenario."""

import math
from dataclasses import dataclass

import networkx as nx
import numpy as np

from tdmasim.formats.networks.sites import Sites
from tdmasim.model.geometry import positions_of, spanning_lengths

_SINK_NAMES = ("sink", "root", "gateway", "gw", "0", "1")


@dataclass(frozen=True)
class Survey:
    """The facts about a network from which a starter scenario's placeholders are chosen.

    The defaults suit randomly generated nodes.
    """

    needed_range_m: float = 0.0  # The longest link that the network cannot do without, or that it lists.
    has_outliers: bool = False  # Whether a few far-off nodes were left out of that range.
    connected_pairs: int = 10  # At least this many ordered pairs of nodes have a path.
    sink: str = "n0"
    example_source: str = "n1"  # Another node, to be the source of an example flow.


def survey_network(sites: Sites) -> Survey:
    """Survey a network from its links if it lists any, and otherwise from the minimum spanning tree of its nodes."""
    ids, positions = [node.id for node in sites.nodes], positions_of(sites.nodes)
    joined = [(k.source, k.target) for k in sites.links or ()] or list(sites.measured.levels if sites.measured else ())
    wired = [(wire.source, wire.target) for wire in sites.wires]
    if joined or not sites.has_positions:
        at = dict(zip(ids, positions.tolist(), strict=True))
        joined = [(a, b) for a, b in joined if a in at and b in at]
        needed_m = max((math.dist(at[a], at[b]) for a, b in joined), default=0.0)
        part = max(nx.connected_components(nx.Graph(joined + wired)), key=len, default=set(ids))
        usable, has_outliers, pairs = [name for name in ids if name in part], False, len({*joined, *wired})
        receivers = {b for _, b in joined + wired}
        usable.sort(key=lambda name: name not in receivers)
    else:
        middle = int(np.linalg.norm(positions - np.median(positions, axis=0), axis=1).argmin())
        order, lengths = np.array(list(spanning_lengths(positions, middle))).T
        # A few stray nodes would otherwise set a range at which everyone hears everyone.
        usual = lengths <= (5 * np.quantile(lengths, 0.9, method="higher") or np.inf)
        near = {middle, *order[np.cumprod(usual) > 0].astype(int).tolist()}
        needed_m, has_outliers = float(lengths[usual].max()), not usual.all()
        usable, pairs = [name for i, name in enumerate(ids) if i in near], 2 * int(usual.sum() // ((~usual).sum() + 1))
    offline = {node.id for node in sites.nodes if node.offline}
    usable = [name for name in usable if name not in offline] or usable
    named = {name.casefold(): name for name in reversed(usable)}
    likely = [name for name in sites.roots if name in usable] + [named[name] for name in _SINK_NAMES if name in named]
    sink = (likely or usable)[0]
    return Survey(needed_m, has_outliers, pairs, sink, next(name for name in (*usable, *ids) if name != sink))
