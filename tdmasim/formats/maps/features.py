"""Describe a plan's sites and used links as map features, at the longitudes and latitudes that they were read with."""

from collections import Counter
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from tdmasim.errors import InputError
from tdmasim.model.network import LinkName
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

    gateways, sites = set(scenario.gateways), []
    for node in nodes:
        properties: dict[str, str | float | bool] = {"id": node.id, "gateway": node.id in gateways}
        properties |= {"altitude_m" if scenario.topology.altitudes else "height_m": node.z} if has_heights else {}
        properties |= {"sourced_bps": float(sent[node.id]), "delivered_bps": float(received[node.id])}
        sites.append(PlanFeature(node.id, (vertices[node.id],), properties))
    links = [
        PlanFeature(f"{a} → {b}", (vertices[a], vertices[b]), {"source": a, "target": b, "load_bps": load[a, b], **use})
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


def _link_usage(plan: Plan, load: Counter[LinkName]) -> dict[LinkName, dict[str, float]]:
    """Return each loaded link's mean rate on the air, its share of the slots, their utilisation, and its length."""
    scenario, network, length = plan.scenario, plan.scenario.network, len(plan.frame.slots)
    rates: dict[LinkName, Counter[float]] = {link: Counter() for link in network.links if load[link]}
    for cells, slots in plan.frame.used_cells:
        for cell in (cell for cell in cells if cell.link in rates):
            rates[cell.link][cell.rate_bps or float(network.capacity_bps[network.link_index[cell.link]])] += len(slots)
    use = {}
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
    return use
