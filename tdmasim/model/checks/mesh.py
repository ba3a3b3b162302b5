"""Refuse flows within one mast, and warn of wires, antennas, uplinks and channels that do not do what they seem to."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from tdmasim.errors import InputError
from tdmasim.model.elements import Flow, Radio, end_name
from tdmasim.model.mesh.uplinks import Uplinks
from tdmasim.model.mesh.wires import DEFAULT_WIRE_BPS, WIDEST_MAST_M
from tdmasim.model.network import LinkName, Network
from tdmasim.model.topology import Topology
from tdmasim.phrases import count, rate, some


def refuse_flows_within_a_mast(network: Network, flows: Sequence[Flow]) -> None:
    """Raise an InputError for a flow between two sectors of one mast, since nothing would limit its rate."""
    for i, flow in enumerate(flows if network.unlimited.any() else ()):
        starts, goals = ({network.site[network.index[n]] for n in own} for own in (flow.sources, flow.destinations))
        if starts & goals:
            raise InputError(
                f"flows[{i}]: flow {flow.id}, from {end_name(flow.source)} to {end_name(flow.destination)}, stays "
                "within one mast, whose sectors are joined by wires of no limit. Leave it out."
            )


def mesh_notes(topology: Topology, radio: Radio, network: Network, uplinks: Uplinks) -> Iterator[str]:
    """Yield the warnings about wires, fixed antennas, uplinks and pinned channels."""
    yield from _wire_notes(topology, network)
    yield from _antenna_notes(network)
    if uplinks.unused:
        yield f"The uplink_bps of {some(uplinks.unused)} has no effect, since no flow has a gateway there."
    yield from _channel_notes(topology, radio, network)


def _wire_notes(topology: Topology, network: Network) -> Iterator[str]:
    def within_a_mast(source: str, target: str) -> bool:
        return bool(network.site[network.index[source]] == network.site[network.index[target]])

    wires = topology.wires or ()
    unrated = [(k.source, k.target) for k in wires if k.capacity_bps is None and not within_a_mast(k.source, k.target)]
    if names := _pairs(unrated):
        yield (
            f"No capacity is given for {count(len(names), 'wire')}, so {rate(DEFAULT_WIRE_BPS)} was used: "
            f"{some(names, 3)}."
        )
    stated = [*(topology.links or ()), *(k for k in wires if k.capacity_bps or k.delivery_ratio)]
    if network.unlimited.any() and (
        names := _pairs([(k.source, k.target) for k in stated if within_a_mast(k.source, k.target)])
    ):
        yield f"Wires of no limit replace {count(len(names), 'listed link')} within a mast: {some(names, 3)}."
    apart_m = np.linalg.norm(network.positions[:, :2] - network.positions[network.site, :2], axis=1)
    if wide := dict.fromkeys(topology.nodes[i].mast for i in np.flatnonzero(apart_m > WIDEST_MAST_M)):
        yield (
            f"The sectors of the mast {some(wide, 3)} stand over {WIDEST_MAST_M} m apart, and were still joined by "
            "wires of no limit."
        )


def _antenna_notes(network: Network) -> Iterator[str]:
    fixed = ~np.isnan(network.azimuth_deg)
    if fixed.any() and not network.has_positions:
        yield f"The azimuth_deg of {some(np.array(network.ids)[fixed], 3)} has no effect without positions."
    elif (all_round := fixed & (network.beamwidth_deg >= 360)).any():
        yield (
            f"The antennas of {some(np.array(network.ids)[all_round], 3)} have an azimuth_deg, but their beams are "
            "360° wide. Give them a beamwidth_deg."
        )
    if names := _pairs(network.outside_lobes):
        yield (
            f"Left out {count(len(names), 'listed link')} outside the lobe of a fixed antenna: {some(names, 3)}. "
            "Check azimuth_deg, which is clockwise from north, and beamwidth_deg."
        )


def _channel_notes(topology: Topology, radio: Radio, network: Network) -> Iterator[str]:
    if radio.channel_switching != "none":
        if names := _pairs([(k.source, k.target) for k in topology.links or () if k.channel]):
            yield (
                f"The channel of {count(len(names), 'link')} has no effect unless radio.channel_switching is 'none': "
                f"{some(names, 3)}."
            )
        return
    pinned_at = defaultdict(set)
    for link in np.flatnonzero(network.fixed_channel >= 0).tolist():
        for node in (network.senders.item(link), network.receivers.item(link)):
            pinned_at[node].add(network.fixed_channel.item(link))
    if crowded := [
        f"{network.ids[node]} ({count(len(channels), 'channel')}, {count(int(network.beams[node]), 'beam')})"
        for node, channels in sorted(pinned_at.items())
        if len(channels) > network.beams[node]
    ]:
        yield (
            f"A node keeps one channel for each beam, so not all the links of {some(crowded, 3)} can be used. "
            "Raise their beams."
        )


def _pairs(links: Sequence[LinkName]) -> list[str]:
    """Name each pair of nodes once, whether one direction or both are among the links."""
    return list({frozenset(link): "–".join(link) for link in reversed(links)}.values())[::-1]
