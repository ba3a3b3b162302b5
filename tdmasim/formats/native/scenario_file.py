"""Resolve a scenario as it is written, in a file or in code, into a `Scenario` with everything spelt out."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from tdmasim.errors import InputError, warn
from tdmasim.formats.native.scenario_in_memory import as_sections
from tdmasim.formats.native.toml_file import read_toml
from tdmasim.formats.networks.context import ReadContext, checked_mapping
from tdmasim.formats.networks.radio_files import read_antennas
from tdmasim.formats.networks.sites import Sites
from tdmasim.formats.networks.topology_section import read_sites, resolve_topology
from tdmasim.formats.networks.traffic_section import resolve_flows
from tdmasim.formats.text import caching_files
from tdmasim.model.checks.unserved import has_its_nodes
from tdmasim.model.elements import Radio
from tdmasim.model.network import Network
from tdmasim.model.scenario import Scenario
from tdmasim.model.settings import with_overrides
from tdmasim.model.specification.generators import generator_range_m
from tdmasim.model.specification.sections import ScenarioSpec
from tdmasim.model.validation import errors_from


def load_scenario(path: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Read a scenario file, with the files that it names, and draw its random nodes and flows.

    Parameters
    ----------
    path : str or path-like
        A scenario in TOML. Paths inside it are relative to its folder.
    overrides : mapping, optional
        Settings by dotted key, such as ``{"radio.beams": 3}``. They replace the file's before anything is drawn.

    Returns
    -------
    Scenario
        The scenario with everything spelt out, so that it no longer depends on any file.

    Raises
    ------
    InputError
        If a file cannot be read, a setting is invalid, or a listed flow has no path. The message names the file, the
        place and the remedy.

    Warns
    -----
    InputWarning
        For whatever was guessed, left out or replaced by a default. The messages stay in `Scenario.warnings`.
    """
    warnings: list[str] = []
    data = read_toml(path, warnings)
    with errors_from(path):
        return _from_sections(with_overrides(data, overrides or {}), Path(path).parent, Path(path).name, warnings)


def build_scenario(topology: Any, **sections: Any) -> Scenario:
    """Build a scenario in Python, from a network and the sections that a scenario file would have.

    Parameters
    ----------
    topology : dict, path-like, networkx.Graph, pandas.DataFrame or list
        The network. It may be the ``[topology]`` section as a dict, the path of a file, a graph, a DataFrame of nodes
        or of links, ``{id: (x, y)}`` in metres, or a list of pairs of ids.
    **sections
        The other keys of a scenario file as dicts and lists, such as ``radio={"range_m": 200}``. An item of `flows`
        may be a ``(source, destination)`` pair, and either end may be a list of nodes, which stands for any one of
        them. Paths are relative to the working folder.

    Returns
    -------
    Scenario
        The scenario with everything spelt out.

    Raises
    ------
    InputError
        If the network cannot be read, a setting is invalid, or a listed flow has no path.

    Warns
    -----
    InputWarning
        For whatever was guessed, left out or replaced by a default. The messages stay in `Scenario.warnings`.
    """
    warnings: list[str] = []
    with errors_from(""):
        return _from_sections(as_sections({"topology": topology, **sections}, warnings), Path(), "", warnings)


def _from_sections(sections: dict[str, Any], folder: Path, name: str, warnings: list[str]) -> Scenario:
    """Check and resolve a scenario's sections, and issue its warnings."""
    scenario = resolve_scenario(ScenarioSpec.model_validate(sections), folder, name, warnings)
    scenario.__dict__["recipe"] = sections, folder.absolute()  # A sweep draws it again from this.
    warn(scenario.warnings)
    return scenario


def resolve_scenario(
    spec: ScenarioSpec, folder: Path, name: str, warnings: list[str], drawn_at_m: float | None = None
) -> Scenario:
    """Read the files, and make the draws, that `spec` asks for. Its paths are relative to `folder`.

    With `drawn_at_m`, nodes and random flows are drawn as they would be at that range.
    """
    context = ReadContext(folder, checked_mapping(spec.columns), warnings)
    radio = spec.radio.model_copy(update={"range_m": drawn_at_m}) if drawn_at_m else spec.radio
    try:
        with caching_files():
            sites = read_sites(spec.model_copy(update={"radio": radio}), context)
            if spec.has_site_flows:  # Which sites are connected depends on the scenario's own range.
                radio, drawn_at_m = spec.radio, None
            sites, radio, network = resolve_topology(sites, radio, spec.phy, spec.topology.largest_component, warnings)
            return assemble_scenario(spec, sites, spec.radio if drawn_at_m else radio, network, context, name)
    except (ValidationError, InputError):
        warn(warnings)  # What was left out may be why a flow has no node or no path.
        raise


def assemble_scenario(
    spec: ScenarioSpec, sites: Sites, radio: Radio, network: Network, context: ReadContext, name: str
) -> Scenario:
    """Make the flows on `network`, warn of the columns that were not read, and return the finished scenario."""
    try:
        flows = resolve_flows(spec, sites, network, context)
    except InputError:
        context.warn_of_unused_columns(expect_mapped=False)
        raise
    context.warn_of_unused_columns()
    unserved = None
    if spec.has_site_flows:  # The scenario adds the flows whose nodes are there and have no path.
        unserved = tuple(flow for flow in flows if not has_its_nodes(network, flow))
        flows = tuple(flow for flow in flows if has_its_nodes(network, flow))
    return Scenario(
        name=name,
        seed=spec.seed,
        topology=sites.topology(),
        columns=dict(context.mapping),
        phy=spec.phy,
        antennas=sites.antennas,
        energy=spec.energy,
        tsch=spec.tsch,
        mac=spec.mac,
        radio=radio,
        flows=flows,
        unserved=unserved,
        plan=spec.plan,
        frame=spec.frame,
        simulation=spec.simulation,
        warnings=tuple(context.warnings),
    )


def common_range_m(specs: Iterable[ScenarioSpec], folder: Path) -> float | None:
    """Return the range at which to draw all these scenarios, so that a seed gives them the same nodes and flows.

    It is the smallest of their ranges, or None if they all have the same range.
    """
    ranges, known = set(), set()
    for spec in specs:
        if (key := (spec.radio, spec.phy, spec.topology.generator is None)) in known:
            continue
        known.add(key)
        if (phy := spec.phy) and spec.topology.generator:
            antennas = read_antennas({phy.antenna: "phy.antenna"}, phy, ReadContext(folder)) if phy.antenna else {}
            ranges.add(generator_range_m(spec.radio, phy, antennas))
        else:
            ranges.add(spec.radio.range_m)
    return min(filter(None, ranges)) if len(ranges) > 1 else None
