"""The flows that a rule asks for: at random, to a sink, or to and from gateways."""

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
    """What the nodes themselves say. A direction is None if they have no column for it."""

    gateways: list[str] = field(default_factory=list)
    down_bps: dict[str, float] | None = None
    up_bps: dict[str, float] | None = None


def random_flows(network: Network, number: int, seed: int, warnings: list[str]) -> list[Flow]:
    """Distinct ordered pairs of nodes, uniform over those that have a path."""
    graph, nodes = network.graph(), len(network.ids)
    _, component = csgraph.connected_components(graph, connection="strong")
    members = np.unique(component, return_index=True)[1]
    choices = np.array([len(reachable(graph, member)) - 1 for member in members])[component]
    pairs = int(choices.sum())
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
    first = np.cumsum(choices) - choices
    flows = []
    for pick in stream(seed, Stream.FLOWS).choice(pairs, number, replace=False):
        source = int(np.searchsorted(first, pick, side="right")) - 1
        destination = np.sort(reachable(graph, source)[1:])[pick - first[source]]
        flows.append(Flow(source=network.ids[source], destination=network.ids[destination]))
    return flows


def flows_to_sink(network: Network, sink: str | tuple[str, ...], left_out: Sequence[str]) -> list[Flow]:
    """Return a flow to the sink, or to any of several, from each other node and each site that was left out."""
    connected = _reached(network, network.graph().T.tocsr(), ends(sink), "traffic.to_sink")
    if len(connected) == len(ends(sink)):
        raise InputError(
            f"traffic.to_sink: no node has a path to {end_name(sink)!r}. Choose another, or {_MORE_LINKS}."
        )
    return [Flow(source=name, destination=sink) for name in (*network.ids, *left_out) if name not in ends(sink)]


def gateway_flows(
    network: Network,
    gateways: Sequence[str],
    left_out: Sequence[str],
    traffic: TrafficSpec,
    own: SiteTraffic,
    warnings: list[str],
) -> list[Flow]:
    """For each other node, a flow down from any gateway and one up to any, in the directions that have a rate.

    With a period they go up only. With no rate at all they go both ways, without a limit. Sites that have no
    path, and those in `left_out`, get their flows too, so that the scenario can count them as unserved.
    """
    anywhere, others = tuple(gateways), [name for name in (*network.ids, *left_out) if name not in gateways]
    if traffic.period_s and (own.down_bps or own.up_bps):
        warnings.append("The nodes' rates were not used, since traffic.period_s makes the flows periodic.")
    directions = {
        "down": (network.graph(), own.down_bps, traffic.down_bps),
        "up": (network.graph().T.tocsr(), own.up_bps, traffic.up_bps),
    }
    rated = traffic.demand_bps or any(rates or bps is not None for _, rates, bps in directions.values())
    if not rated and not traffic.period_s:
        warnings.append("No rates are given, so each node got unlimited flows down and up. Add traffic.down_bps.")
    flows: dict[tuple[str, str], Flow] = {}
    any_path = False
    for way, (graph, rates, usual_bps) in directions.items():
        connected = _reached(network, graph, anywhere, "traffic.gateways")
        wanted: dict[str, float | None] = dict.fromkeys(others if way == "up" or not traffic.period_s else ())
        if rated and not traffic.period_s:
            usual_bps = traffic.demand_bps if usual_bps is None else usual_bps
            wanted = {name: bps for name in others if (bps := (rates or {}).get(name, usual_bps))}
            warnings += _about_rates(way, rates, usual_bps, others, anywhere)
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


def _about_rates(
    way: str, rates: dict[str, float] | None, usual_bps: float | None, others: list[str], gateways: tuple[str, ...]
) -> list[str]:
    notes = []
    if rates is not None and (empty := [name for name in others if name not in rates]):
        got = f"{rate(usual_bps)} was used" if usual_bps else f"without traffic.{way}_bps they have no such flow"
        notes.append(f"The {way} rate is empty for {count(len(empty), 'node')} ({some(empty)}); {got}.")
    if local := [name for name in gateways if (rates or {}).get(name)]:
        notes.append(f"The {way} rate of a gateway needs no radio link, and makes no flow: {some(local)}.")
    return notes


def _reached(network: Network, graph: sparse.csr_array, starts: Sequence[str], key: str) -> set[str]:
    indices = [require_node(network, name, key) for name in starts]
    hops = csgraph.dijkstra(graph, indices=indices, unweighted=True, min_only=True)
    return {name for name, away in zip(network.ids, hops, strict=True) if np.isfinite(away)}
