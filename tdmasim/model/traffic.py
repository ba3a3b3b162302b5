"""Flows drawn for a network, only where a path exists."""

import numpy as np
from scipy.sparse import csgraph

from tdmasim.errors import InputError
from tdmasim.model.elements import Flow
from tdmasim.model.network import Network, reachable
from tdmasim.model.scenario import require_node
from tdmasim.model.streams import Stream, stream
from tdmasim.phrases import count, some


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
            "Ask for fewer, or raise radio.range_m."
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


def flows_to_sink(network: Network, sink: str, warnings: list[str]) -> list[Flow]:
    """One flow from each node that has a path to the sink."""
    connected = set(reachable(network.graph().T.tocsr(), require_node(network, sink, "traffic.to_sink")).tolist())
    if len(connected) == 1:
        raise InputError(f"traffic.to_sink: no node has a path to {sink!r}. Choose another, or raise radio.range_m.")
    cut_off = [name for i, name in enumerate(network.ids) if i not in connected]
    if cut_off:
        warnings.append(f"No flow was made for {count(len(cut_off), 'node')} with no path to {sink}: {some(cut_off)}.")
    return [
        Flow(source=name, destination=sink) for i, name in enumerate(network.ids) if i in connected and name != sink
    ]
