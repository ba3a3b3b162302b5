"""Maps of a network, of its flows and of a plan's routes."""

import os
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from pathlib import Path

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
from tdmasim.reporting.charts.figures import DASHES, INK, PALETTE, SHADES, Chart, rendered, styled
from tdmasim.reporting.charts.layout import layout_from, layout_of
from tdmasim.reporting.text.advice import limits_shown
from tdmasim.reporting.text.names import short_names

LINK_SHADE = "#8DB8D6"  # Where the links are what a map shows.
_LIMITS_MARKED = 5


def draw_topology(
    positions: Mapping[str, Sequence[float] | None],
    links: Sequence[LinkName],
    path: str | os.PathLike[str],
    gateways: Sequence[str] = (),
) -> None:
    """`positions` names every node, with None for each if they have none."""
    format = Path(path).suffix.lower().lstrip(".")
    if format not in ("png", "svg", "pdf"):
        raise InputError(f"{path}: a drawing's name must end in .png, .svg or .pdf.")
    with styled():
        drawn = BaseMap(layout_from(positions, links), shade=LINK_SHADE)
        mark_ends(drawn, (), gateways)
        write_file(path, rendered(drawn.finish(), format))


def roles(flows: Iterable[Flow | RoutedFlow], gateways: Iterable[str]) -> dict[str, str]:
    """What each node at the end of a flow is."""
    found: dict[str, str] = {}
    for flow in flows:
        for role, end in (("source", flow.source), ("sink", flow.destination)):
            found |= {name: role if found.get(name, role) == role else "source and sink" for name in ends(end)}
    return found | dict.fromkeys(gateways, "gateway")


def mark_ends(drawn: BaseMap, flows: Iterable[Flow | RoutedFlow], gateways: Iterable[str]) -> None:
    found = roles(flows, gateways)
    looks = {
        "source": ("^", "white", 5.5),
        "sink": ("s", INK, 4.5),
        "source and sink": ("D", "white", 4),
        "gateway": ("*", SHADES[1], 11),
    }
    for role, look in looks.items():
        drawn.mark([name for name in found if found[name] == role], role, *look)


def link_loads(flows: Iterable[RoutedFlow]) -> dict[LinkName, float]:
    loads: dict[LinkName, float] = defaultdict(float)
    for path in (path for flow in flows for path in flow.paths if path.rate_bps > 0):
        for link in pairwise(path.nodes):
            loads[link] += path.rate_bps
    return loads


def limiting_nodes(plan: Plan) -> list[str]:
    return list(dict.fromkeys(limit.node for limit in limits_shown(plan).nodes))[:_LIMITS_MARKED]


def draw_routes(drawn: BaseMap, plan: Plan, flows: Sequence[RoutedFlow]) -> None:
    """A few flows each get their own line. More are added up."""
    served = [flow for flow in flows if flow.rate_bps > 0]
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
        drawn.arrows(list(loads), colour, [0.6 + 1.4 * bps / heaviest for bps in loads.values()], dashes, aside)
        drawn.key(name, color=colour, linestyle=dashes, linewidth=1.5)
    end_nodes = roles(flows, ())
    mark_ends(drawn, flows, [name for name in plan.scenario.gateways if name in end_nodes])
    limits = limiting_nodes(plan) if len(flows) == len(plan.flows) else []
    drawn.mark(limits, "bottleneck", "o", size_pt=10)
    total = link_loads(served)
    busy = [name for link in sorted(total, key=lambda link: -total[link]) for name in link]
    many_ends = len(end_nodes) > 30
    drawn.finish([*plan.scenario.gateways, *limits, *(() if many_ends else end_nodes), *busy])


def route_map(plan: Plan) -> Chart:
    drawn = BaseMap(layout_of(plan.scenario.network))
    draw_routes(drawn, plan, plan.frame.flows)
    at = drawn.layout.at if drawn.layout.to_scale else dict.fromkeys(drawn.layout.at, (None, None))
    rows = [
        (flow.id, a, b, *at[a], *at[b], path.rate_bps)
        for flow in plan.frame.flows
        for path in flow.paths
        for a, b in pairwise(path.nodes)
    ]
    columns = ["flow", "sender", "receiver", "sender_x_m", "sender_y_m", "receiver_x_m", "receiver_y_m", "rate_bps"]
    caption = f"The frame's routes; wider lines carry more. {drawn.layout.note}".strip()
    return Chart("network", "Network and routes", caption, drawn.figure, pd.DataFrame(rows, columns=columns))
