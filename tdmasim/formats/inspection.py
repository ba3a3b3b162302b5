"""Summarise what is read from a scenario or a topology file, for the `inspect` command."""

import os
import re
from pathlib import Path
from typing import Any

from pydantic import Field
from scipy.sparse import csgraph

from tdmasim.errors import InputError
from tdmasim.formats.archives import is_zip
from tdmasim.formats.native.scenario_file import assemble_scenario
from tdmasim.formats.native.toml_file import read_toml
from tdmasim.formats.networks.context import ColumnUse, ReadContext, checked_mapping
from tdmasim.formats.networks.topology_section import read_sites, resolve_topology
from tdmasim.formats.networks.traffic_section import has_flows
from tdmasim.formats.text import caching_files, decode, read_bytes
from tdmasim.model.elements import Node
from tdmasim.model.geometry import connecting_range, positions_of
from tdmasim.model.network import LinkName
from tdmasim.model.settings import with_overrides
from tdmasim.model.specification.sections import ScenarioSpec
from tdmasim.model.validation import Checked, errors_from


class Inspection(Checked):
    """A summary of the network in a file, and of how the file was read. `inspect --json` prints it."""

    kind: str  # The file's format, such as "GeoJSON".
    nodes: int
    links: int | None  # The number of directed links, or None for bare positions without a range.
    wires: int  # How many of the directed links are wires.
    components: int | None
    flows: int | None
    geographic: bool
    range_m: float | None
    connecting_range_m: float | None  # The least range that connects all the nodes, or None without positions.
    ids: tuple[str, ...]
    positions: dict[str, tuple[float, float]]
    heights_m: dict[str, float]  # Only the nodes that have a height are listed.
    altitudes: bool
    gateways: tuple[str, ...]
    losses: int | None  # The number of directed pairs that have a measured loss.
    columns: tuple[ColumnUse, ...]
    unread: tuple[str, ...]  # The columns that hold something and were not read.
    warnings: tuple[str, ...]
    # The rest is for drawing.
    link_names: tuple[LinkName, ...] = Field(exclude=True, repr=False)
    wire_names: tuple[LinkName, ...] = Field(exclude=True, repr=False)
    sites: tuple[Node, ...] = Field(exclude=True, repr=False)
    beamwidths_deg: tuple[float, ...] = Field(exclude=True, repr=False)


def inspect(path: str | os.PathLike[str], overrides: dict[str, Any] | None = None) -> Inspection:
    """Read a scenario or a topology file. `overrides` sets scenario keys, such as topology.coordinates."""
    warnings: list[str] = []
    with caching_files():
        is_scenario = _is_scenario(path)
        data = read_toml(path, warnings) if is_scenario else {"topology": {"file": os.fspath(path)}}
        with errors_from(Path(path)):
            spec = ScenarioSpec.model_validate(with_overrides(data, overrides or {}))
            context = ReadContext(Path(path).parent if is_scenario else Path(), checked_mapping(spec.columns), warnings)
            return _summarise(spec, context, is_scenario)


def _summarise(spec: ScenarioSpec, context: ReadContext, is_scenario: bool) -> Inspection:
    """Resolve as much of the scenario as its settings allow, and summarise it."""
    sites, radio, network, scenario = read_sites(spec, context), spec.radio, None, None
    warnings, by_budget = context.warnings, spec.phy and spec.phy.rate_table and sites.has_positions
    try:
        listed = sites.links or (sites.links is not None and sites.wires)
        if listed or sites.losses or by_budget or (radio.range_m is not None and sites.has_positions):
            sites, radio, network = resolve_topology(sites, radio, spec.phy, spec.topology.largest_component, warnings)
        if network is not None and (spec.flows or spec.traffic or (is_scenario and has_flows(spec, sites))):
            with errors_from(""):
                scenario = assemble_scenario(spec, sites, radio, network, context, "")
            warnings += scenario.warnings
    except InputError as error:  # The network is still shown, since that is how a user finds the fault.
        if network is None and spec.phy is None:
            raise
        warnings.append(f"The scenario will not run: {error}")
    context.warn_of_unused_columns(expect_mapped=not (spec.traffic and spec.traffic.file))
    ids = [node.id for node in sites.nodes]
    return Inspection(
        kind=f"scenario ({sites.kind})" if is_scenario else sites.kind,
        nodes=len(ids),
        links=len(network.senders) if network else None if sites.links is None else len(sites.links),
        wires=int(network.wired.sum()) if network else len(sites.wires),
        components=csgraph.connected_components(network.graph(), connection="weak")[0] if network else None,
        flows=len(scenario.flows) if scenario else None,
        geographic=sites.geographic,
        range_m=radio.range_m,
        connecting_range_m=connecting_range(positions_of(sites.nodes)) if sites.has_positions else None,
        ids=tuple(ids),
        positions={node.id: (node.x, node.y) for node in sites.nodes if node.x is not None and node.y is not None},
        heights_m={node.id: node.z for node in sites.nodes if node.z},
        altitudes=sites.altitudes,
        gateways=tuple((scenario and scenario.gateways) or [name for name in sites.traffic.gateways if name in ids]),
        losses=len(sites.losses) if sites.losses else len(sites.measured.levels) if sites.measured else None,
        columns=tuple(context.column_uses()),
        unread=tuple(name for names in context.unread_by_file().values() for name in names),
        warnings=tuple(dict.fromkeys(warnings)),
        link_names=tuple(network.links) if network else (),
        wire_names=tuple((wire.source, wire.target) for wire in sites.wires),
        sites=tuple(sites.nodes),
        beamwidths_deg=tuple(
            network.beamwidth_deg.tolist() if network else (n.beamwidth_deg or radio.beamwidth_deg for n in sites.nodes)
        ),
    )


def _is_scenario(path: str | os.PathLike[str]) -> bool:
    """Return whether the file is a scenario and not a topology file. Raise an error for a plan or a result."""
    content = read_bytes(path)
    with errors_from(path):
        text = "" if is_zip(content) else decode(content, "", [])
        if re.search(r'"format":\s*"tdmasim-', text[:200]):
            raise InputError("this is a plan or a result. Inspect its scenario, or use `tdmasim check` on a plan.")
    return Path(path).suffix.lower() == ".toml" or bool(re.search(r"(?m)^\[topology\]", text))
