"""Write a commented scenario file for a newcomer to edit."""

import os
import tomllib
from pathlib import Path

from tdmasim.atomic import write_file
from tdmasim.errors import InputError, warn
from tdmasim.formats.native.scenario_file import resolve_scenario
from tdmasim.formats.native.starter.presets import Preset, preset_named
from tdmasim.formats.native.starter.survey import Survey, survey_network
from tdmasim.formats.native.starter.text import PLACEHOLDER, StarterScenario, toml_string
from tdmasim.formats.networks.context import ReadContext
from tdmasim.formats.networks.topology_section import read_sites
from tdmasim.formats.text import caching_files
from tdmasim.model.specification.sections import ScenarioSpec
from tdmasim.model.validation import errors_from


def write_starter(
    path: Path, source: Path | None, links: Path | None, coordinates: str | None, radio: str | None = None
) -> list[str]:
    """Write a starter scenario, and return the keys whose values are placeholders.

    Its nodes are those in `source`, or random ones. Its radio is the preset that `radio` names, or the paper's. The
    scenario is loaded before it is written, so that a file that would not load is never left behind.
    """
    if os.path.lexists(path):
        raise InputError(f"{path}: it exists already, and was left as it is. Give another name.")
    if source is None and (links or coordinates):
        raise InputError("--links and --coordinates describe a file. Give it with --from.")
    preset = None if radio is None else preset_named(radio)
    with caching_files(), errors_from(source):
        starter = (
            StarterScenario(preset, Survey())
            if source is None
            else _starter_for_file(source, links, coordinates, preset)
        )
        given = {"file": source, "links_file": links}
        files = [f"{key} = {toml_string(_relative(file, path.parent))}" for key, file in given.items() if file]
        text = starter.text(path.name, files + [f"coordinates = {toml_string(coordinates or '')}"] * bool(coordinates))
        scenario = resolve_scenario(
            ScenarioSpec.model_validate(tomllib.loads(text)), path.parent.resolve(), path.name, []
        )
    warn(scenario.warnings)
    write_file(path, text)
    return [line.split()[0] for line in text.split("\n") if f"# {PLACEHOLDER}" in line and line[0] != "#"]


def _starter_for_file(
    source: Path, links: Path | None, coordinates: str | None, preset: Preset | None
) -> StarterScenario:
    """Read the user's network, and return a starter scenario that suits it."""
    context = ReadContext()
    topology = {"file": str(source), "links_file": links and str(links), "coordinates": coordinates}
    as_built = {"cables": "ignore" if preset and preset.is_tsch else "carry", "fixed_antennas": True}
    sites = read_sites(ScenarioSpec.model_validate({"topology": topology | as_built}), context)
    if not (sites.has_positions or sites.links or sites.wires):
        raise InputError("it has neither positions nor a usable link. Add one or the other.")
    if sites.measured and not links:  # Without [phy] its pairs were read as links.
        sites.links = None
    own_budget = any(node.tx_power_dbm is not None or node.gain_dbi is not None for node in sites.nodes)
    if own_budget and not (preset or sites.measured):
        warn(["The file gives powers or gains, which need a link budget. Add --radio to write one."])
    preset = preset or (preset_named("802.11a") if sites.measured else None)
    return StarterScenario(
        preset,
        survey_network(sites),
        sites,
        tuple(name for names in context.unread_by_file().values() for name in names),
    )


def _relative(file: Path, folder: Path) -> str:
    """Return the file's path relative to the folder, or its absolute path if there is no relative one."""
    try:
        return Path(os.path.relpath(file.resolve(), folder.resolve())).as_posix()
    except ValueError:  # On Windows, the file may be on another drive.
        return file.resolve().as_posix()
