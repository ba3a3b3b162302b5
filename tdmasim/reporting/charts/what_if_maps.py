"""The maps of a what-if study, which show what each loss costs and what each addition gains."""

from typing import Any

from tdmasim.experiments.what_if.changes import gateways_or_sink, impact_of
from tdmasim.experiments.what_if.replanning import WhatIfAnalysis
from tdmasim.reporting.charts.base_map import BaseMap
from tdmasim.reporting.charts.figures import INK, Chart
from tdmasim.reporting.charts.layout import Layout, layout_from, layout_of
from tdmasim.reporting.saving import lists_as_json
from tdmasim.reporting.text import what_if_wording

_MAP_TITLES = {
    "lose-node": "What losing each node costs",
    "lose-link": "What losing each link costs",
    "gateway": "What a gateway at each node gains",
    "add": "What the new sites gain",
}
_CROSS: dict[str, Any] = {"marker": "X", "linestyle": "", "color": INK, "mfc": "white", "mew": 0.6, "markersize": 6}


def what_if_maps(analysis: WhatIfAnalysis) -> list[Chart]:
    """Return a map for each kind of change that the study tried."""
    return [_change_map(analysis, kind) for kind in _MAP_TITLES if (analysis.table["change"] == kind).any()]


def _change_map(analysis: WhatIfAnalysis, kind: str) -> Chart:
    """Chart one kind of change as a map, with each node or link coloured by the percentage that is lost or gained."""
    table, scenario, losing = analysis.table, analysis.unchanged.scenario, kind.startswith("lose")
    quantity, rows = what_if_wording.ranking_quantity(table), table[table["change"] == kind]
    ratio = rows[quantity.column] / (table[quantity.column].iloc[0] or float("nan"))
    failures = what_if_wording.single_points_of_failure(rows)
    percent = (100 * (1 - ratio if losing else ratio - 1)).clip(lower=0).round(1)
    connecting = rows.index[rows["connected"].astype(bool)]
    percent[failures.index] = 100.0
    percent[connecting] = max(100.0, percent.fillna(0).max())
    label = f"{quantity.title.partition(' (')[0]} {'lost' if losing else 'gained'} (%)"

    base_map = BaseMap(_layout_with_new_sites(analysis) if kind == "add" else layout_of(scenario.network))
    if kind == "lose-link":
        base_map.colour_links(dict(zip(rows["subject"], percent, strict=True)), label)
        names = [name for link in rows["subject"] for name in link]
        if middles := [(base_map.layout.at[a] + base_map.layout.at[b]) / 2 for a, b in failures["subject"]]:
            base_map.axes.plot(*zip(*middles, strict=True), zorder=3, **_CROSS)
            base_map.add_legend_entry("single point of failure", **_CROSS)
    else:
        sites = {
            i: [node.id for node in analysis.changes[i].nodes] if kind == "add" else [rows["subject"][i]]
            for i in rows.index
        }
        base_map.colour_nodes({name: percent[i] for i in rows.index[::-1] for name in sites[i]}, label)
        names = [name for own in sites.values() for name in own]
        base_map.mark(failures["subject"], "single point of failure", "o", size_pt=11)
        base_map.mark(dict.fromkeys(names) if kind == "add" else (), "new site", "s", size_pt=9)
    base_map.mark(gateways_or_sink(scenario), "gateway", "*", size_pt=17)  # Only an outline, so that its colour shows.
    unreachable = [name for name in scenario.unreachable if name in base_map.layout.at]
    base_map.mark(unreachable, "not connected", "D", size_pt=9)
    caption = _caption(not failures.empty, not connecting.empty, rows["gap"].max())
    data = lists_as_json(rows)[["subject", "description", "cut_off_bps", quantity.column, "gap"]]
    return Chart(kind, _MAP_TITLES[kind], caption, base_map.finish(first=names), data.assign(percent=percent))


def _caption(cuts_off: bool, connects: bool, widest_gap: float) -> str:
    """Explain a map's scale, given whether any of its changes cuts flows off or connects sites."""
    sentences = ["Against the network as it is."]
    if cuts_off:
        sentences.append("A loss that cuts flows off counts as 100%.")
    if connects:
        sentences.append("A change that connects sites is at the top of the scale.")
    if widest_gap >= 0.001:
        sentences.append(f"Differences of up to {widest_gap:.1%} may come from the plans' gaps.")
    return " ".join(sentences)


def _layout_with_new_sites(analysis: WhatIfAnalysis) -> Layout:
    """Lay out the network together with the sites and links that all the "add" changes bring."""
    scenario = analysis.unchanged.scenario
    added = [change for change in analysis.changes if change.kind == "add"]
    nodes = [*scenario.topology.nodes, *(node for change in added for node in change.nodes)]
    impacts = (impact_of(scenario, change) for change in added)
    networks = [scenario.network, *(impact.applied_to(scenario).network for impact in impacts if impact.flows)]
    links = [link for network in networks for link in network.links]
    wires = [link for network in networks for link, wired in zip(network.links, network.wired, strict=True) if wired]
    widths = {name: deg for network in networks for name, deg in zip(network.ids, network.beamwidth_deg, strict=True)}
    places = {node.id: None if node.x is None or node.y is None else (node.x, node.y) for node in nodes}
    return layout_from(places, links, wires, nodes, [widths.get(node.id, 360) for node in nodes])
