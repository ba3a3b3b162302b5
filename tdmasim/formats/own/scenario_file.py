"""From a scenario as written, in a file or in code, to one with everything spelt out."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from tdmasim.errors import warn
from tdmasim.formats.networks.flows_file import read_flows
from tdmasim.formats.networks.topology_file import sites_in_memory
from tdmasim.formats.networks.topology_section import beside, read_sites, resolve_topology, topology_of
from tdmasim.formats.own.toml_file import read_toml
from tdmasim.formats.tables.records import as_id
from tdmasim.model.elements import Flow
from tdmasim.model.network import Network
from tdmasim.model.scenario import Scenario
from tdmasim.model.settings import overridden
from tdmasim.model.specification import ScenarioSpec
from tdmasim.model.traffic import flows_to_sink, random_flows
from tdmasim.model.validation import blaming


def load_scenario(path: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Read a scenario file. `overrides` sets dotted keys, such as {"radio.beams": 3}, before anything is drawn."""
    warnings: list[str] = []
    data = read_toml(path, warnings)
    with blaming(path):
        spec = ScenarioSpec.model_validate(overridden(data, overrides or {}))
        scenario = resolve(spec, Path(path).parent, Path(path).name, warnings)
    warn(scenario.warnings)
    return scenario


def build_scenario(topology: Any, **sections: Any) -> Scenario:
    """Build a scenario from the sections of a scenario file, given as dicts and lists.

    `topology` may also be a networkx graph with positions, a DataFrame of positions, or {id: (x, y)}. A flow may be
    a (source, destination) pair.
    """
    warnings: list[str] = []
    if not isinstance(topology, Mapping) or topology.keys().isdisjoint(("nodes", "file", "generator")):
        with blaming("topology"):
            sites = sites_in_memory(topology, warnings)
        topology = {"nodes": sites.nodes, "links": sites.links, "directed": True}
    elif any(isinstance(value, os.PathLike) for value in topology.values()):
        topology = {
            key: os.fspath(value) if isinstance(value, os.PathLike) else value for key, value in topology.items()
        }
    if isinstance(sections.get("flows"), list | tuple):
        sections["flows"] = [
            {"source": as_id(flow[0]), "destination": as_id(flow[1])}
            if isinstance(flow, list | tuple) and len(flow) == 2
            else flow
            for flow in sections["flows"]
        ]
    with blaming(""):
        scenario = resolve(ScenarioSpec.model_validate({"topology": topology, **sections}), Path(), "", warnings)
    warn(scenario.warnings)
    return scenario


def resolve(
    spec: ScenarioSpec, folder: Path, name: str, warnings: list[str], drawn_at_m: float | None = None
) -> Scenario:
    """Read the files, and make the draws, that `spec` asks for. Its paths are relative to `folder`.

    With `drawn_at_m`, nodes and flows are those that the scenario would have at that range.
    """
    radio = spec.radio.model_copy(update={"range_m": drawn_at_m}) if drawn_at_m else spec.radio
    sites = read_sites(spec.topology, radio, spec.seed, folder, warnings)
    sites, radio, network = resolve_topology(sites, radio, spec.phy, spec.topology.largest_component, warnings)
    flows = _flows(spec, network, folder, warnings)
    try:
        return Scenario(
            name=name,
            seed=spec.seed,
            topology=topology_of(sites),
            phy=spec.phy,
            energy=spec.energy,
            radio=spec.radio if drawn_at_m else radio,
            flows=_named(flows),
            plan=spec.plan,
            frame=spec.frame,
            simulation=spec.simulation,
            warnings=tuple(warnings),
        )
    except ValidationError:
        warn(warnings)  # What was left out may be why a flow has no node or no path.
        raise


def _flows(spec: ScenarioSpec, network: Network, folder: Path, warnings: list[str]) -> list[Flow]:
    traffic = spec.traffic
    if traffic is None:
        return list(spec.flows or ())
    if traffic.file is not None:
        flows = read_flows(beside(folder, traffic.file), network, warnings)
    elif traffic.to_sink is not None:
        flows = flows_to_sink(network, traffic.to_sink, warnings)
    else:
        flows = random_flows(network, traffic.random_flows or 0, spec.seed, warnings)
    return [flow.model_copy(update={"demand_bps": flow.demand_bps or traffic.demand_bps}) for flow in flows]


def _named(flows: list[Flow]) -> tuple[Flow, ...]:
    """Flows without an id become f0, f1, ... by position, avoiding the ids that others have."""
    taken = {flow.id for flow in flows}
    named = []
    for i, flow in enumerate(flows):
        name = f"f{i}"
        while name in taken:
            name += "'"
        named.append(flow if flow.id else flow.model_copy(update={"id": name}))
    return tuple(named)
