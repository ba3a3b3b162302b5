"""Check that a network has links and that every flow has a path, and say what would mend it if not."""

import math
from collections.abc import Callable, Sequence
from functools import cache

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from tdmasim.errors import InputError
from tdmasim.model.elements import Flow, Radio
from tdmasim.model.geometry import connecting_range
from tdmasim.model.network import Network, reachable
from tdmasim.model.radio.link_budget import PhyLinkBudget
from tdmasim.model.settings import FrameSettings
from tdmasim.model.topology import Topology
from tdmasim.phrases import rounded_up, some

_SIGNAL_REMEDY = "Raise phy.tx_power_dbm by that much, or gain_dbi; or lower phy.margin_db, or add a slower rate."
_AIM_REMEDY = "Check azimuth_deg, which is clockwise from north, beamwidth_deg, the range and any listed links."


def reachability_test(graph: sparse.csr_array) -> Callable[[Sequence[int], Sequence[int]], bool]:
    """Return a function that tells whether any of some source nodes has a path to any of some destination nodes.

    Nodes in the same strongly connected component need no search, and each component is searched from at most once.
    """
    _, component = csgraph.connected_components(graph, connection="strong")

    representatives = np.unique(component, return_index=True)[1]

    @cache
    def components_reached(start: int) -> set[int]:
        return set(component[reachable(graph, representatives[start])].tolist())

    def has_path(sources: Sequence[int], destinations: Sequence[int]) -> bool:
        starts, goals = ({int(component[node]) for node in nodes} for nodes in (sources, destinations))
        return not starts.isdisjoint(goals) or any(not goals.isdisjoint(components_reached(start)) for start in starts)

    return has_path


def require_links(network: Network) -> None:
    """Raise an InputError that gives the missing decibels if the link budget is too weak for any link."""
    budget = network.budget
    if (
        len(network.senders)
        or network.outside_lobes
        or not isinstance(budget, PhyLinkBudget)
        or not budget.rate_bps.steps.size
    ):
        return
    everyone = np.arange(len(network.ids))
    rows = (budget.snr(np.array(sender), everyone) for sender in everyone)
    snr, sender, receiver = max((row.max(), i, int(row.argmax())) for i, row in enumerate(rows))
    needed = budget.rate_bps.steps[0, 0]
    if 0 < snr < needed:
        raise InputError(
            f"phy: the link budget closes no link. The best pair, {network.ids[sender]}→{network.ids[receiver]}, has "
            f"an SNR of {10 * math.log10(snr):.1f} dB, and the slowest rate needs {10 * math.log10(needed):.1f} dB "
            f"with the margin: {_shortfall_db(snr, needed)} dB more. {_SIGNAL_REMEDY}"
        )


def require_paths(
    network: Network,
    usable: np.ndarray,
    flows: Sequence[Flow],
    topology: Topology,
    radio: Radio,
    frame: FrameSettings,
    packet_bytes: int,
) -> None:
    """Raise an InputError for the first flow that has no path over the `usable` links, and say what would give one."""
    has_path = reachability_test(network.graph(usable))
    for i, flow in enumerate(flows):
        sources, destinations = ([network.index[name] for name in ends] for ends in (flow.sources, flow.destinations))
        if has_path(sources, destinations):
            continue
        if reachability_test(network.graph())(sources, destinations):
            why = _explain_short_slots(frame, packet_bytes)
        else:
            why = _explain_missing_links(network, topology, radio.range_m, sources, destinations)
        first, last = (" or ".join(map(repr, ends)) for ends in (flow.sources, flow.destinations))
        raise InputError(f"flows[{i}]: flow {flow.id} has no path from {first} to {last}{why}")


def _explain_short_slots(frame: FrameSettings, packet_bytes: int) -> str:
    """Return the end of the error message for a flow whose every path has a link that is too slow for a packet."""
    fragments = "" if frame.packets_per_slot else ", or set simulation.fragment = true"
    return (
        f": it needs links on which no {packet_bytes}-byte packet fits in a slot. "
        f"Raise frame.slot_s, or lower simulation.packet_bytes or frame.guard_s{fragments}."
    )


def _explain_missing_links(
    network: Network, topology: Topology, range_m: float | None, sources: list[int], destinations: list[int]
) -> str:
    """Return the end of the error message for a flow that has no path at all: the cause, and its remedy."""
    if network.offline[sources].all() or network.offline[destinations].all():
        ends = [network.ids[i] for i in (*sources, *destinations) if network.offline[i]]
        return f", since an offline node has no links ({some(ends)}). Mark it as online, or leave the flow out."
    if offline := [network.ids[i] for i in np.flatnonzero(network.offline)]:
        return f" without the nodes that are offline ({some(offline)}). Mark them as online, or add links."
    fixed = [network.ids[i] for i in np.flatnonzero(~np.isnan(network.azimuth_deg))]
    if fixed and network.has_positions and not isinstance(network.budget, PhyLinkBudget):
        return f" with the fixed antennas of {some(fixed)}. {_AIM_REMEDY}"
    if isinstance(network.budget, PhyLinkBudget):
        snr, steps = _widest_path_snr(network, topology, sources, destinations), network.budget.rate_bps.steps
        if steps.size and 0 < snr < steps[0, 0]:
            shortfall_db = _shortfall_db(snr, steps[0, 0])
            aiming = " Also check where the fixed antennas point." * bool(fixed)
            return f": its best route has a hop that is {shortfall_db} dB short of a rate. {_SIGNAL_REMEDY}{aiming}"
        if fixed and network.has_positions:
            return f" with the fixed antennas of {some(fixed)}. {_AIM_REMEDY}"
        if topology.losses is not None and (snr == 0 or range_m is None):
            return " over the pairs with a measured loss. Add the losses of pairs that join them."
    if range_m is None or not network.has_positions:
        return " over the listed links. List links that join them."
    needed_m = rounded_up(min(connecting_range(network.positions, (a, b)) for a in sources for b in destinations))
    if topology.links is None:
        return f" at a range of {range_m:g} m. A radio.range_m of {needed_m:g} would connect it."
    return (
        f" over the listed links within {range_m:g} m. List links that join them, or use "
        f"topology.use_links = false with a radio.range_m of {needed_m:g}."
    )


def _widest_path_snr(network: Network, topology: Topology, sources: list[int], destinations: list[int]) -> float:
    """Return the SNR of the weakest hop on the path whose weakest hop is strongest, over any listed links.

    This is the widest-path variant of Dijkstra's algorithm. It works out one node's SNRs at a time, since those of all
    pairs may not fit in memory.
    """
    assert network.budget is not None
    everyone = np.arange(len(network.ids))
    best, done = np.where(np.isin(everyone, sources), np.inf, 0.0), np.zeros(len(everyone), bool)
    while (node := int(np.where(done, -1, best).argmax())) not in destinations and best[node] > 0:
        done[node], snr = True, network.budget.snr(np.array(node), everyone)
        if topology.links is not None:
            snr = snr * np.isin(everyone, network.neighbours[network.neighbours[:, 0] == node, 1])
        snr[network.receivers[network.wired & (network.senders == node)]] = np.inf
        best = np.maximum(best, np.minimum(snr, best[node]))
    return float(best[node])


def _shortfall_db(snr: float, needed: float) -> str:
    """Write the decibels by which a linear SNR falls short of `needed`, rounded up to a tenth."""
    return f"{math.ceil(100 * math.log10(needed / snr)) / 10:g}"
