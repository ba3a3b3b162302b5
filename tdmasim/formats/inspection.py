"""What was read from a scenario or a topology file."""

import os
import re
from pathlib import Path
from typing import Any

from pydantic import Field
from scipy.sparse import csgraph

from tdmasim.errors import InputError
from tdmasim.formats.networks.topology_section import read_sites, resolve_topology
from tdmasim.formats.own.scenario_file import resolve
from tdmasim.formats.own.toml_file import read_toml
from tdmasim.formats.tables.reader import is_workbook
from tdmasim.formats.text import decode, read_bytes
from tdmasim.model.geometry import connecting_range, positions_of
from tdmasim.model.network import LinkName
from tdmasim.model.settings import overridden
from tdmasim.model.specification import ScenarioSpec
from tdmasim.model.validation import Checked, blaming


class Inspection(Checked):
    kind: str
    nodes: int
    links: int | None  # Directed. None for bare positions without a range.
    components: int | None
    flows: int | None
    geographic: bool
    range_m: float | None
    connecting_range_m: float
    positions: dict[str, tuple[float, float]]
    heights_m: dict[str, float]  # Of the nodes that have one.
    warnings: tuple[str, ...]
    link_names: tuple[LinkName, ...] = Field(exclude=True, repr=False)


def inspect(path: str | os.PathLike[str], overrides: dict[str, Any] | None = None) -> Inspection:
    """Read a scenario or a topology file. `overrides` sets scenario keys, such as topology.coordinates."""
    warnings: list[str] = []
    is_scenario = _is_scenario(path)
    data = read_toml(path, warnings) if is_scenario else {"topology": {"file": os.fspath(path)}}
    folder = Path(path).parent if is_scenario else Path()
    with blaming(Path(path)):
        spec = ScenarioSpec.model_validate(overridden(data, overrides or {}))
        sites, radio, network = read_sites(spec.topology, spec.radio, spec.seed, folder, warnings), spec.radio, None
        if radio.range_m is not None or sites.links:
            sites, radio, network = resolve_topology(sites, radio, spec.phy, spec.topology.largest_component, warnings)
    flows = None
    if network is not None and (spec.flows or spec.traffic):
        try:
            with blaming(""):
                scenario = resolve(spec, folder, Path(path).name, [])
            flows, warnings = len(scenario.flows), [*warnings, *scenario.warnings]
        except InputError as error:  # Seeing the network is how a user finds out why.
            warnings.append(f"The scenario will not run: {error}")
    return Inspection(
        kind=f"scenario ({sites.kind})" if is_scenario else sites.kind,
        nodes=len(sites.nodes),
        links=len(network.senders) if network else None if sites.links is None else 0,
        components=csgraph.connected_components(network.graph(), connection="weak")[0] if network else None,
        flows=flows,
        geographic=sites.geographic,
        range_m=radio.range_m,
        connecting_range_m=connecting_range(positions_of(sites.nodes)),
        positions={node.id: (node.x, node.y) for node in sites.nodes},
        heights_m={node.id: node.z for node in sites.nodes if node.z},
        warnings=tuple(dict.fromkeys(warnings)),
        link_names=tuple(network.links) if network else (),
    )


def _is_scenario(path: str | os.PathLike[str]) -> bool:
    content = read_bytes(path)
    with blaming(path):
        text = "" if is_workbook(content) else decode(content, "", [])
        if re.search(r'"format":\s*"tdmasim-', text[:200]):
            raise InputError("this is a plan or a result. Inspect its scenario, or use `tdmasim check` on a plan.")
    return Path(path).suffix.lower() == ".toml" or bool(re.search(r"(?m)^\[topology\]", text))
