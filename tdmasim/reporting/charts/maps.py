"""Maps of a network, of its flows and of a plan's routes."""

import os
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
from rich.cells import cell_len

from tdmasim.atomic import write_file
from tdmasim.errors import InputError
from tdmasim.model.elements import Flow, end_name, ends
from tdmasim.model.frame import RoutedFlow
from tdmasim.model.network import LinkName
from tdmasim.model.plan import Plan
from tdmasim.phrases import printable
from tdmasim.reporting.charts.base_map import BaseMap
from tdmasim.reporting.charts.figures import BLUE, DASHES, INK, PALETTE, SHADES, Chart, rendered, styled
from tdmasim.reporting.charts.layout import layout_from, layout_of
from tdmasim.reporting.text.advice import bottlenecks_shown
from tdmasim.reporting.text.names import short_names

if TYPE_CHECKING:
    from tdmasim.evaluation.result import Result

LINK_SHADE = "#8DB8D6"  # The colour of the links on a map that has no routes over them.
_LIMITS_MARKED = 5
_MOST_ARROWS = 24  # The arrowheads of more links than this would hide the routes of several flows.


def draw_topology(
    positions: Mapping[str, Sequence[float] | None],
    links: Sequence[LinkName],
    path: str | os.PathLike[str],
    gateways: Sequence[str] = (),
    **as_built: Any,
) -> None:
    """Save a map of nodes and links, in the format of the path's suffix.

    `positions` has every node, with None for each if the network has no positions. `as_built` holds the further
    arguments of `layout_from`.
    """
    format = Path(path).suffix.lower().lstrip(".")
    if format not in ("png", "svg", "pdf"):
        raise InputError(f"{path}: a drawing's name must end in .png, .svg or .pdf.")
    with styled():
        base_map = BaseMap(layout_from(positions, links, **as_built), shade=LINK_SHADE)
        mark_ends(base_map, (), gateways)
        write_file(path, rendered(base_map.finish(), format))


def _node_roles(flows: Iterable[Flow | RoutedFlow], gateways: Iterable[str]) -> dict[str, str]:
    """Map each gateway and each end of a flow to its role: "source", "sink", "source and sink" or "gateway"."""
    found: dict[str, str] = {}
    for flow in flows:
        for role, end in (("source", flow.source), ("sink", flow.destination)):
            found |= {name: role if found.get(name, role) == role else "source and sink" for name in ends(end)}
    return found | dict.fromkeys(gateways, "gateway")


def mark_ends(base_map: BaseMap, flows: Iterable[Flow | RoutedFlow], gateways: Iterable[str]) -> None:
    """Mark the sources, sinks and gateways, with a symbol for each role."""
    found = _node_roles(flows, gateways)
    symbols = {
        "source": ("^", "white", 5.5),
        "sink": ("s", INK, 4.5),
        "source and sink": ("D", "white", 4),
        "gateway": ("*", SHADES[1], 11),
    }
    for role, symbol in symbols.items():
        base_map.mark([name for name in found if found[name] == role], role, *symbol)


def link_loads(flows: Iterable[RoutedFlow]) -> dict[LinkName, float]:
    """Return the total rate in bit/s that these flows route over each link."""
    loads: dict[LinkName, float] = defaultdict(float)
    for path in (path for flow in flows for path in flow.paths if path.rate_bps > 0):
        for link in pairwise(path.nodes):
            loads[link] += path.rate_bps
    return loads


def limiting_nodes(plan: Plan) -> list[str]:
    """Return the few most important bottleneck nodes, which maps mark."""
    return list(dict.fromkeys(limit.node for limit in bottlenecks_shown(plan).nodes))[:_LIMITS_MARKED]


def _draw_total_loads(base_map: BaseMap, loads: Mapping[LinkName, float], label: str) -> None:
    """Draw one line between each pair of nodes, as wide as its two directions' loads together."""
    pairs: dict[LinkName, float] = defaultdict(float)
    for link, bps in loads.items():
        pairs[min(link), max(link)] += bps
    heaviest = max(pairs.values())
    base_map.arrows(list(pairs), BLUE, [0.5 + 2.3 * bps / heaviest for bps in pairs.values()], with_heads=False)
    base_map.add_legend_entry(label, color=BLUE, linewidth=1.5)


def _draw_directed_routes(base_map: BaseMap, served: Sequence[RoutedFlow]) -> None:
    """Draw routes as arrows. A few flows each get a line of their own, and more are added up."""
    names = short_names((flow.id for flow in served), 22)
    with_ends = {f.id: printable(f"{f.id}: {end_name(f.source)}→{end_name(f.destination)}") for f in served}
    if all(cell_len(name) <= 24 for name in with_ends.values()):
        names = with_ends
    groups = {names[flow.id]: link_loads([flow]) for flow in served}
    if len(served) > len(DASHES):
        groups = {"routes": link_loads(served)}
    heaviest = max((bps for loads in groups.values() for bps in loads.values()), default=1)
    sharing = Counter(frozenset(link) for loads in groups.values() for link in loads)
    lanes: Counter[frozenset[str]] = Counter()
    for (name, loads), colour, dashes in zip(groups.items(), PALETTE, DASHES, strict=False):
        aside = []
        for a, b in loads:  # Lines between the same two nodes run side by side.
            pair = frozenset((a, b))
            aside.append((lanes[pair] - (sharing[pair] - 1) / 2) * (1 if a < b else -1))
            lanes[pair] += 1
        base_map.arrows(list(loads), colour, [0.6 + 1.4 * bps / heaviest for bps in loads.values()], dashes, aside)
        base_map.add_legend_entry(name, color=colour, linestyle=dashes, linewidth=1.5)


def draw_routes(base_map: BaseMap, plan: Plan, flows: Sequence[RoutedFlow]) -> None:
    """Draw these flows' routes, with their directions if there is room for that, and finish the map."""
    served = [flow for flow in flows if flow.rate_bps > 0]
    total = link_loads(served)
    lines = sum(len(link_loads([flow])) for flow in served) if len(served) <= len(DASHES) else len(total)
    if len(served) > 1 and lines > _MOST_ARROWS:
        _draw_total_loads(base_map, total, "routes")
    else:
        _draw_directed_routes(base_map, served)
    end_nodes = _node_roles(flows, ())
    mark_ends(base_map, flows, [name for name in plan.scenario.gateways if name in end_nodes])
    limits = limiting_nodes(plan) if len(flows) == len(plan.flows) else []
    base_map.mark(limits, "bottleneck", "o", size_pt=10)
    busy = [name for link in sorted(total, key=lambda link: -total[link]) for name in link]
    many_ends = len(end_nodes) > 30
    base_map.finish([*plan.scenario.gateways, *limits, *(() if many_ends else end_nodes), *busy])


def route_map(plan: Plan) -> Chart:
    """Chart the routes of all the frame's flows."""
    base_map = BaseMap(layout_of(plan.scenario.network))
    draw_routes(base_map, plan, plan.frame.flows)
    at = {node.id: (node.x, node.y) for node in plan.scenario.topology.nodes}
    rows = [
        (flow.id, a, b, *at[a], *at[b], path.rate_bps)
        for flow in plan.frame.flows
        for path in flow.paths
        for a, b in pairwise(path.nodes)
    ]
    columns = ["flow", "sender", "receiver", "sender_x_m", "sender_y_m", "receiver_x_m", "receiver_y_m", "rate_bps"]
    caption = f"The frame's routes; wider lines carry more. {base_map.layout.note}".strip()
    return Chart("network", "Network and routes", caption, base_map.figure, pd.DataFrame(rows, columns=columns))


def carried_loads(result: "Result") -> dict[LinkName, float]:
    """Return the measured rate in bit/s of each link that carried any."""
    rows = result.links[["sender", "receiver", "carried_bps"]].to_numpy()
    return {(sender, receiver): float(bps) for sender, receiver, bps in rows if bps > 0}


def traffic_map(plan: Plan, result: "Result") -> Chart:
    """Chart what each link carried in a run, which under another MAC may be far from the plan's routes."""
    base_map, loads = BaseMap(layout_of(plan.scenario.network)), carried_loads(result)
    if len(loads) > _MOST_ARROWS:
        _draw_total_loads(base_map, loads, "traffic")
    elif loads:
        widths_pt = [0.6 + 1.4 * bps / max(loads.values()) for bps in loads.values()]
        base_map.arrows(list(loads), BLUE, widths_pt, aside=[0.6 * (link[::-1] in loads) for link in loads])
        base_map.add_legend_entry("traffic", color=BLUE, linewidth=1.5)
    mark_ends(base_map, plan.flows, plan.scenario.gateways)
    busy = [name for link in sorted(loads, key=lambda link: -loads[link]) for name in link]
    base_map.finish([*plan.scenario.gateways, *busy])
    caption = f"What the links carried in the run; wider lines carried more. {base_map.layout.note}".strip()
    data = result.links[["sender", "receiver", "carried_bps"]]
    return Chart("network", "Network and traffic", caption, base_map.figure, data)
