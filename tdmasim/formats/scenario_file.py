"""From a scenario as written, in a file or in code, to one with everything spelt out."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tdmasim.errors import InputError, warn
from tdmasim.formats.toml_file import read_toml
from tdmasim.model.elements import Flow, Radio
from tdmasim.model.network import Network
from tdmasim.model.scenario import Scenario, Topology
from tdmasim.model.settings import overridden
from tdmasim.model.specification import ScenarioSpec
from tdmasim.model.traffic import flows_to_sink, random_flows
from tdmasim.model.validation import blaming


def load_scenario(path: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Read a scenario file. `overrides` sets dotted keys, such as {"radio.beams": 3}, before anything is drawn."""
    data = read_toml(path)
    with blaming(path):
        spec = ScenarioSpec.model_validate(overridden(data, overrides or {}))
        scenario = resolve(spec, Path(path).parent, Path(path).name)
    warn(scenario.warnings)
    return scenario


def build_scenario(topology: Any, **sections: Any) -> Scenario:
    """Build a scenario from the sections of a scenario file, given as dicts and lists."""
    with blaming(""):
        scenario = resolve(ScenarioSpec.model_validate({"topology": topology, **sections}), Path(), "")
    warn(scenario.warnings)
    return scenario


def resolve(spec: ScenarioSpec, folder: Path, name: str) -> Scenario:
    """Read the files, and make the draws, that `spec` asks for. Its paths are relative to `folder`."""
    warnings: list[str] = []
    topology, radio = _topology(spec)
    flows = _flows(spec, Network(topology.nodes, radio, topology.links), warnings)
    return Scenario(
        name=name,
        seed=spec.seed,
        topology=topology,
        radio=radio,
        flows=_named(flows),
        plan=spec.plan,
        frame=spec.frame,
        simulation=spec.simulation,
        warnings=tuple(warnings),
    )


def _topology(spec: ScenarioSpec) -> tuple[Topology, Radio]:
    if spec.radio.range_m is None:
        raise InputError("radio.range_m: this is missing. Add it, or list the links.")
    nodes = spec.topology.generate(spec.radio.range_m, spec.seed) if spec.topology.generator else spec.topology.nodes
    return Topology(nodes=tuple(nodes or ())), spec.radio


def _flows(spec: ScenarioSpec, network: Network, warnings: list[str]) -> list[Flow]:
    traffic = spec.traffic
    if traffic is None:
        return list(spec.flows or ())
    if traffic.random_flows:
        flows = random_flows(network, traffic.random_flows, spec.seed, warnings)
    else:
        flows = flows_to_sink(network, traffic.to_sink or "", warnings)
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
