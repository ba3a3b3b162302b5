"""Convert a scenario that is given in Python to the sections that a scenario file would have."""

import os
from collections.abc import Mapping
from typing import Any

from tdmasim.formats.networks.context import ReadContext, checked_mapping
from tdmasim.formats.networks.topology_file import TopologyOptions, sites_in_memory
from tdmasim.formats.tables.records import as_id
from tdmasim.model.validation import errors_from
from tdmasim.phrases import some

_TOPOLOGY_SOURCE_KEYS = ("nodes", "file", "generator", "links", "links_file", "wires")


def as_sections(sections: Mapping[str, Any], warnings: list[str]) -> dict[str, Any]:
    """Convert graphs, DataFrames, paths and pairs to the plain values that `ScenarioSpec` takes and then checks."""
    plain = {key: _with_plain_paths(section) for key, section in sections.items()}
    topology, traffic = plain.get("topology", {}), plain.get("traffic")
    if not isinstance(topology, Mapping) or (topology and topology.keys().isdisjoint(_TOPOLOGY_SOURCE_KEYS)):
        plain["topology"] = _topology_section(topology, plain, warnings)
    if isinstance(plain.get("flows"), list | tuple):
        known = _listed_node_ids(plain.get("topology"))
        plain["flows"] = [
            {"source": _flow_endpoint(flow[0], known), "destination": _flow_endpoint(flow[1], known)}
            if isinstance(flow, list | tuple) and len(flow) == 2
            else flow
            for flow in plain["flows"]
        ]
    if isinstance(traffic, Mapping):
        known = _listed_node_ids(plain.get("topology"))
        ends = {
            key: _flow_endpoint(traffic[key], known) for key in ("to_sink", "gateways") if traffic.get(key) is not None
        }
        plain["traffic"] = {**traffic, **ends}
    return plain


def _with_plain_paths(section: Any) -> Any:
    if not isinstance(section, Mapping):
        return section
    return {key: os.fspath(value) if isinstance(value, os.PathLike) else value for key, value in section.items()}


def _listed_node_ids(topology: Any) -> set[object]:
    nodes = topology.get("nodes") if isinstance(topology, Mapping) else None
    return {str(node.get("id")) for node in nodes if isinstance(node, dict)} if isinstance(nodes, list) else set()


def _flow_endpoint(end: Any, known: set[object]) -> Any:
    """Return a flow's end as an id or a list of ids. A tuple is one id if a node has that name, as in a grid graph."""
    if isinstance(end, set | frozenset):
        return sorted(map(as_id, end))
    several = isinstance(end, list | tuple) and as_id(end) not in known
    return list(map(as_id, end)) if several else as_id(end)


def _topology_section(source: Any, sections: dict[str, Any], warnings: list[str]) -> dict[str, Any]:
    """Return the [topology] section for a path, a graph, a DataFrame, or a collection of positions or links.

    The entries of `sections["columns"]` that were used here are removed from it.
    """
    if isinstance(source, str | os.PathLike):
        return {"file": os.fspath(source)}
    phy, columns = (part if isinstance(part := sections.get(key), Mapping) else {} for key in ("phy", "columns"))
    context = ReadContext(mapping=checked_mapping({str(k): str(v) for k, v in columns.items()}), warnings=warnings)
    options = TopologyOptions(
        linked_elsewhere=bool(phy.get("loss_file")), above_ground=phy.get("path_loss") == "two-ray"
    )
    with errors_from("topology"):
        sites = sites_in_memory(source, options, context)
        if sites.traffic_error and "flows" not in sections:
            raise sites.traffic_error
    context.warn_of_unused_columns(expect_mapped=False)
    if columns:  # What is mapped here has been read, and is not to be missed in the scenario's files.
        met = context.matched_mapping_keys()
        sections["columns"] = {name: meaning for name, meaning in context.mapping.items() if name not in met}
    if sites.links_without_capacity:
        links = some((f"{a}–{b}" for a, b in sites.links_without_capacity), 3)
        warnings.append(f"The capacity is empty for {links}, so the radio's rate was used.")
    own, gateways = sites.traffic, set(sites.traffic.gateways)

    def traffic_of(name: str) -> dict[str, Any]:
        rates = {key: column[name] for key in ("down_bps", "up_bps") if name in (column := getattr(own, key) or {})}
        return ({"gateway": True} if name in gateways else {}) | rates

    return {
        "nodes": [node.model_dump(exclude_unset=True) | traffic_of(node.id) for node in sites.nodes],
        "left_out": [{"id": name} | traffic_of(name) for name in sites.left_out],
        "links": sites.links,
        "wires": sites.wires or None,
        "directed": True,
        "altitudes": sites.altitudes or None,
    }
