"""Describe a plan's sites and used links as map features, at the longitudes and latitudes that they were read with."""

import math
from collections import Counter
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from tdmasim.errors import InputError
from tdmasim.model.mesh.installation import bearings_deg, channels_of_links
from tdmasim.model.network import LinkName, Network
from tdmasim.model.plan import Plan

Vertex = tuple[float, ...]  # Longitude, latitude, and z if any site has one.


class PlanFeature(NamedTuple):
    """A site or a directed link of a plan, with the figures that a map shows for it."""

    name: str
    vertices: tuple[Vertex, ...]  # One for a site, and two for a link.
    properties: dict[str, str | float | bool]


def plan_features(plan: Plan) -> tuple[list[PlanFeature], list[PlanFeature]]:
    """Return the plan's sites, and each direction of a link over which the frame routes traffic."""
    scenario, nodes = plan.scenario, plan.scenario.topology.nodes
    vertices, has_heights = {}, any(node.z for node in nodes)
    for node in nodes:
        if node.longitude is None or node.latitude is None:
            has = "a position in metres only" if node.x is not None else "no position"
            raise InputError(
                f"a map needs longitudes and latitudes, and node {node.id!r} of this plan has {has}. Plan again from a "
                "file that gives the sites in degrees, as plans of format 1 did not keep them, or export it as csv."
            )
        longitude = node.longitude if abs(node.longitude) <= 180 else (node.longitude + 180) % 360 - 180
        vertices[node.id] = (longitude, node.latitude, node.z)[: 2 + has_heights]
    load, sent, received = Counter[LinkName](), Counter[str](), Counter[str]()
    for path in (path for flow in plan.frame.flows for path in flow.paths):
        load.update(dict.fromkeys(pairwise(path.nodes), path.rate_bps))
        sent.update({path.nodes[0]: path.rate_bps})
        received.update({path.nodes[-1]: path.rate_bps})

    gateways, sites, names = set(scenario.gateways), [], {node.id: node.name or node.id for node in nodes}
    for node in nodes:
        properties: dict[str, str | float | bool] = {"id": node.id, "gateway": node.id in gateways}
        properties |= {"altitude_m" if scenario.topology.altitudes else "height_m": node.z} if has_heights else {}
        properties |= {"sourced_bps": float(sent[node.id]), "delivered_bps": float(received[node.id])}
        properties |= node.model_dump(include={"mast", "azimuth_deg"}, exclude_none=True)
        properties |= {"uplink_capacity_bps": node.uplink_bps} if node.uplink_bps else {}
        sites.append(PlanFeature(names[node.id], (vertices[node.id],), properties))
    links = [
        PlanFeature(
            f"{names[a]} → {names[b]}",
            (vertices[a], vertices[b]),
            {"source": a, "target": b, "load_bps": load[a, b], **use},
        )
        for (a, b), use in _link_usage(plan, load).items()
    ]
    return sites, links


def line_parts(start: Vertex, end: Vertex) -> list[tuple[Vertex, Vertex]]:
    """Return a link as one line, or as two where it crosses the antimeridian (RFC 7946, section 3.1.9).

    A viewer would otherwise draw it the long way round the Earth.
    """
    if abs(end[0] - start[0]) <= 180:
        return [(start, end)]
    edge = 180.0 if start[0] > 0 else -180.0
    if start[0] == edge:
        return [((-edge, *start[1:]), end)]
    if end[0] == -edge:
        return [(start, (edge, *end[1:]))]
    share = (edge - start[0]) / (end[0] + 2 * edge - start[0])
    crossing = [a + share * (b - a) for a, b in zip(start[1:], end[1:], strict=True)]
    return [(start, (edge, *crossing)), ((-edge, *crossing), end)]


def _link_usage(plan: Plan, load: Counter[LinkName]) -> dict[LinkName, dict[str, str | float | bool]]:
    """Return each loaded link's mean rate on the air, its share of the slots, their utilisation, and its settings.

    The wires within a mast are left out, since they have no length and nothing to set.
    """
    scenario, network, length = plan.scenario, plan.scenario.network, len(plan.frame.slots)
    rates: dict[LinkName, Counter[float]] = {
        link: Counter()
        for link, within in zip(network.links, network.unlimited, strict=True)
        if load[link] and not within
    }
    for cells, slots in plan.frame.used_cells:
        for cell in (cell for cell in cells if cell.link in rates):
            rates[cell.link][cell.rate_bps or float(network.capacity_bps[network.link_index[cell.link]])] += len(slots)
    use: dict[LinkName, dict[str, str | float | bool]] = {}
    channels = channels_of_links(plan.frame)
    all_numbers = all(label.isdecimal() for label in channels.values())
    for link, slots_at in rates.items():
        bps, counts = np.array(list(slots_at)), np.array(list(slots_at.values()))
        index = network.link_index[link]
        capacity_bps = float(scenario.payload_bps(bps) @ counts * network.delivery_ratio[index]) / length
        use[link] = {
            "rate_bps": float(bps @ counts) / max(slots_at.total(), 1),
            "airtime": slots_at.total() / length,
            "utilisation": load[link] / capacity_bps if capacity_bps else 1.0,
            "length_m": float(network.length_m[index]),
        }
        if network.wired[index]:
            wire_bps = network.capacity_bps.item(index)
            utilisation = load[link] / scenario.usable_bps.item(index)
            use[link] |= {"rate_bps": wire_bps, "utilisation": utilisation, "wired": True}
        elif link in channels:
            use[link] |= {"channel": int(channels[link]) if all_numbers else channels[link]} | _aiming(network, index)
    return use


def _aiming(network: Network, link: int) -> dict[str, float]:
    """Return a radio link's bearing and its SNR, as far as it has them."""
    ends = network.senders[[link]], network.receivers[[link]]
    snr = network.budget.snr(*ends).item() if network.budget else 0.0
    figures = {"azimuth_deg": bearings_deg(network, [link]).item(), "snr_db": 10 * math.log10(snr or math.nan)}
    return {key: value for key, value in figures.items() if math.isfinite(value)}
