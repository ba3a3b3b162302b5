"""Find the flows that have no path, and the sites that are cut off."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence

import numpy as np
from scipy.sparse import csgraph

from tdmasim.model.checks.connectivity import reachability_test
from tdmasim.model.elements import Flow, ends
from tdmasim.model.network import Network


def flow_reachability_test(network: Network, links: np.ndarray | slice = slice(None)) -> Callable[[Flow], bool]:
    """Return a function that tells whether a flow has a path over the chosen links.

    A flow may name sites that were left out of the network. Those have no path.
    """
    has_path = reachability_test(network.graph(links))

    def present(names: Iterable[str]) -> list[int]:
        return [network.index[name] for name in names if name in network.index]

    return lambda flow: has_path(present(flow.sources), present(flow.destinations))


def has_its_nodes(network: Network, flow: Flow) -> bool:
    """Return whether every node that the flow names as an end is in the network."""
    return all(name in network.index for name in (*flow.sources, *flow.destinations))


def flows_by_site(network: Network, served: Sequence[Flow], unserved: Sequence[Flow]) -> dict[str, list[Flow]]:
    """Return each site that is cut off, with its unserved flows.

    The site is the end of the flow that lies outside every component that carries traffic. If neither does, as with
    one-way links, it is the end that fewer flows share, which is never the gateways or the sink.
    """
    if not unserved:
        return {}
    component = dict(zip(network.ids, csgraph.connected_components(network.graph(), connection="weak")[1], strict=True))
    in_use = {component[name] for flow in served for name in (*flow.sources, *flow.destinations)}
    shared_by = Counter(end for flow in (*served, *unserved) for end in (flow.source, flow.destination))
    found: dict[str, list[Flow]] = {}
    for flow in unserved:
        both = (flow.source, flow.destination)
        candidates = [end for end in both if isinstance(end, str)] or both
        outside = [name for end in candidates for name in ends(end) if component.get(name) not in in_use]
        for name in outside or ends(min(candidates, key=shared_by.__getitem__)):
            found.setdefault(name, []).append(flow)
    return found
