"""Hold the scenario that a sweep varies, which may be given as a file, a dict of sections, or a Scenario."""

import os
import reprlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from tdmasim.errors import InputError
from tdmasim.formats.native.scenario_file import resolve_scenario
from tdmasim.formats.native.scenario_in_memory import as_sections
from tdmasim.formats.native.toml_file import read_toml
from tdmasim.formats.networks.context import resolve_path
from tdmasim.formats.text import caching_files
from tdmasim.model.scenario import Scenario
from tdmasim.model.settings import with_overrides
from tdmasim.model.specification.sections import ScenarioSpec
from tdmasim.model.validation import errors_from


@dataclass(frozen=True)
class BaseScenario:
    """The scenario that a sweep starts from, kept as it was written so that each seed can draw it again."""

    name: str
    sections: Mapping[str, Any]  # The sections as they were written.
    folder: Path  # The folder that its paths are relative to.
    fixed: Scenario | None = None  # A Scenario that cannot be drawn again, so that only its settings can change.
    file_cache: dict[str, bytes] = field(default_factory=dict)  # Each file is read once for the whole sweep.

    def with_settings(self, settings: Mapping[str, Any]) -> ScenarioSpec | Scenario:
        """Return the scenario with dotted keys changed. It is still unresolved, unless it cannot be drawn again."""
        if self.fixed:
            return self.fixed.with_settings(settings)
        return ScenarioSpec.model_validate(with_overrides(self.sections, settings))

    def resolve(self, source: ScenarioSpec | Scenario, seed: int, at_range_m: float | None = None) -> Scenario:
        """Resolve a result of `with_settings` for one seed. Nodes and flows are drawn as at `at_range_m`, if given."""
        if isinstance(source, Scenario):
            return source.model_copy(update={"seed": seed})
        with errors_from(self.name), caching_files(self.file_cache):
            return resolve_scenario(source.model_copy(update={"seed": seed}), self.folder, self.name, [], at_range_m)


def load_base_scenario(given: Any, folder: Path, warnings: list[str]) -> BaseScenario:
    """Return the base for a sweep's `scenario` value. A path is relative to `folder`."""
    if isinstance(given, str | os.PathLike):
        path = resolve_path(folder, os.fspath(given))
        return BaseScenario(path.name, read_toml(path, warnings), path.parent)
    if isinstance(given, Mapping):
        return BaseScenario("", as_sections(given, warnings), folder)
    if isinstance(given, Scenario):
        resolved = {"name", "topology", "antennas", "unserved", "warnings", "defaults"}
        sections = given.model_dump(exclude_none=True, exclude=resolved)
        return _as_written(given) or BaseScenario(given.name, sections, folder, given)
    raise InputError(
        f"scenario: got {reprlib.repr(given)}, but it must be a scenario file's path, its sections, or a Scenario."
    )


def _as_written(scenario: Scenario) -> BaseScenario | None:
    """Return the sections that a Scenario was made from, or None if they are unknown or no longer give it.

    Its files may have changed since it was made.
    """
    if "recipe" not in scenario.__dict__:
        return None
    sections, folder, *changes = scenario.__dict__["recipe"]
    try:
        with errors_from(""):
            for settings in changes:
                sections = with_overrides(sections, settings)
            base = BaseScenario(scenario.name, sections, folder)
            again = base.resolve(base.with_settings({}), scenario.seed)
    except InputError:
        return None
    aside = {"warnings", "defaults"}
    return base if again.model_dump(exclude=aside) == scenario.model_dump(exclude=aside) else None
