"""Make the flows that a traffic rule asks for: between random pairs, to a sink, or to and from gateways."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from tdmasim.errors import InputError
from tdmasim.model.elements import Flow, end_name, ends
from tdmasim.model.network import Network, reachable
from tdmasim.model.scenario import require_node
from tdmasim.model.specification.sections import TrafficSpec
from tdmasim.model.streams import Stream, stream
from tdmasim.phrases import count, rate, some

_MORE_LINKS = "raise radio.range_m or list more links"


@dataclass
class SiteTraffic:
    """The gateways and demands that the nodes' own records give. A direction is None if no column has its rates."""

    gateways: list[str] = field(default_factory=list)
    down_bps: dict[str, float] | None = None
    up_bps: dict[str, float] | None = None


def random_flows(network: Network, number: int, seed: int, warnings: list[str]) -> list[Flow]:
    """Return flows between distinct ordered pairs of nodes, drawn uniformly from the pairs that have a path.

    Of a mast, only the first sector is drawn. If some pairs have no path, a warning is appended to `warnings`.
    """
    graph, is_site = network.graph(), network.site == np.arange(len(network.ids))
    nodes = int(is_site.sum())
    _, component = csgraph.connected_components(graph, connection="strong")
    representatives = np.unique(component, return_index=True)[1]
    sites_reached = np.array([is_site[reachable(graph, member)].sum() for member in representatives])
    destination_counts = (sites_reached[component] - 1) * is_site
    pairs = int(destination_counts.sum())
    if number > pairs:
        raise InputError(
            f"traffic.random_flows: got {number}, but only {count(pairs, 'ordered pair')} of nodes have a path. "
            f"Ask for fewer, or {_MORE_LINKS}."
        )
    if pairs < nodes * (nodes - 1):
        warnings.append(
            f"The network is not connected: random flows were drawn among the {pairs:,} of "
            f"{nodes * (nodes - 1):,} ordered pairs of nodes that have a path."
        )
    first = np.cumsum(destination_counts) - destination_counts
    flows = []
    for pick in stream(seed, Stream.FLOWS).choice(pairs, number, replace=False):
        source = int(np.searchsorted(first, pick, side="right")) - 1
        others = np.sort(reachable(graph, source)[1:])
        destination = others[is_site[others]][pick - first[source]]
        flows.append(Flow(source=network.ids[source], destination=network.ids[destination]))
    return flows


def flows_to_sink(network: Network, sink: str | tuple[str, ...], left_out: Sequence[str]) -> list[Flow]:
    """Return a flow to the sink, or to any of several, from each other site, including those that were left out."""
    connected = _reachable_ids(network, network.graph().T.tocsr(), ends(sink), "traffic.to_sink")
    senders = [name for name in _other_nodes(network, ends(sink), left_out) if _is_first_sector(network, name)]
    if connected.isdisjoint(senders):
        raise InputError(
            f"traffic.to_sink: no node has a path to {end_name(sink)!r}. Choose another, or {_MORE_LINKS}."
        )
    return [Flow(source=name, destination=sink) for name in senders]


def gateway_flows(
    network: Network,
    gateways: Sequence[str],
    left_out: Sequence[str],
    traffic: TrafficSpec,
    sites: SiteTraffic,
    warnings: list[str],
) -> list[Flow]:
    """Return, for each other node, a flow down from any gateway and one up to any, in each direction with a rate.

    Periodic flows go up only. If no rate is given at all, flows go both ways without a demand. Sites that have no path,
    and those in `left_out`, get their flows too, so that the scenario can count them as unserved. Of a mast, the first
    sector gets the rates of `traffic`, and the others only rates of their own. Warnings are appended to `warnings`.
    """
    anywhere, others = tuple(gateways), _other_nodes(network, gateways, left_out)
    firsts = dict.fromkeys(name for name in others if _is_first_sector(network, name))
    if traffic.period_s and (sites.down_bps or sites.up_bps):
        warnings.append("The nodes' rates were not used, since traffic.period_s makes the flows periodic.")
    directions = {
        "down": (network.graph(), sites.down_bps, traffic.down_bps),
        "up": (network.graph().T.tocsr(), sites.up_bps, traffic.up_bps),
    }
    rated = traffic.demand_bps or any(rates or bps is not None for _, rates, bps in directions.values())
    if not rated and not traffic.period_s:
        warnings.append("No rates are given, so each node got unlimited flows down and up. Add traffic.down_bps.")
    flows: dict[tuple[str, str], Flow] = {}
    any_path = False
    for way, (graph, rates, default_bps) in directions.items():
        connected = _reachable_ids(network, graph, anywhere, "traffic.gateways")
        wanted: dict[str, float | None] = dict.fromkeys(firsts if way == "up" or not traffic.period_s else ())
        if rated and not traffic.period_s:
            default_bps = traffic.demand_bps if default_bps is None else default_bps
            known = dict.fromkeys(firsts, default_bps) | (rates or {})
            wanted = {name: bps for name in others if (bps := known.get(name))}
            warnings += _rate_warnings(way, rates, default_bps, network, others)
        any_path |= not connected.isdisjoint(wanted)
        for name in wanted:
            source, destination = (anywhere, name) if way == "down" else (name, anywhere)
            flows[name, way] = Flow(id=f"{name}-{way}", source=source, destination=destination, demand_bps=wanted[name])
    if not any_path:
        raise InputError(
            f"traffic: no node has both a rate and a path to the gateways ({some(gateways)}). Give down_bps or "
            f"up_bps, or {_MORE_LINKS}."
        )
    return [flows[name, way] for name in others for way in directions if (name, way) in flows]


def _other_nodes(network: Network, hubs: Sequence[str], left_out: Sequence[str]) -> list[str]:
    """Return the nodes that are not at the site of any of the `hubs`, followed by those that were left out."""
    taken = np.isin(network.site, [network.site[network.index[name]] for name in hubs if name in network.index])
    return [network.ids[i] for i in np.flatnonzero(~taken)] + [name for name in left_out if name not in hubs]


def _is_first_sector(network: Network, name: str) -> bool:
    """Return whether a node stands for its site, as one on no mast does, and one that was left out."""
    return name not in network.index or bool(network.site[network.index[name]] == network.index[name])


def _rate_warnings(
    way: str, rates: dict[str, float] | None, default_bps: float | None, network: Network, others: list[str]
) -> list[str]:
    """Return warnings about one direction's rates that are empty, belong to a gateway, or add up on one mast."""
    if rates is None:
        return []
    notes = []
    if empty := [name for name in others if name not in rates and _is_first_sector(network, name)]:
        got = f"{rate(default_bps)} was used" if default_bps else f"without traffic.{way}_bps they have no such flow"
        notes.append(f"The {way} rate is empty for {count(len(empty), 'node')} ({some(empty)}); {got}.")
    served = set(others)
    if local := [name for name in network.ids if name not in served and rates.get(name)]:
        capacity = " For the speed of its uplink, name the column Uplink capacity." * (way == "up")
        notes.append(f"The {way} rate of a gateway needs no radio link, and makes no flow: {some(local)}.{capacity}")
    if further := [name for name in others if rates.get(name) and not _is_first_sector(network, name)]:
        notes.append(f"The {way} rate of a further sector adds to that of its mast's first: {some(further)}.")
    return notes


def _reachable_ids(network: Network, graph: sparse.csr_array, starts: Sequence[str], key: str) -> set[str]:
    """Return the ids of the nodes that any of `starts` can reach. `key` names the setting if a start is unknown."""
    indices = [require_node(network, name, key) for name in starts]
    hops = csgraph.dijkstra(graph, indices=indices, unweighted=True, min_only=True)
    return {name for name, away in zip(network.ids, hops, strict=True) if np.isfinite(away)}
