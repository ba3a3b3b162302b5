"""The scenario that a sweep varies: a file, a dict of sections, or a Scenario."""

import os
import reprlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from tdmasim.errors import InputError
from tdmasim.formats.native.scenario_file import resolve
from tdmasim.formats.native.scenario_in_memory import as_sections
from tdmasim.formats.native.toml_file import read_toml
from tdmasim.formats.networks.context import beside
from tdmasim.formats.text import reading_once
from tdmasim.model.scenario import Scenario
from tdmasim.model.settings import overridden
from tdmasim.model.specification.sections import ScenarioSpec
from tdmasim.model.validation import blaming


@dataclass(frozen=True)
class Base:
    name: str
    sections: Mapping[str, Any]  # As written.
    folder: Path  # Where its paths count from.
    fixed: Scenario | None = None  # One that cannot be drawn again, so that only its settings can change.
    files: dict[str, bytes] = field(default_factory=dict)  # Each is read once for the whole sweep.

    def changed(self, settings: Mapping[str, Any]) -> ScenarioSpec | Scenario:
        if self.fixed:
            return self.fixed.with_settings(settings)
        return ScenarioSpec.model_validate(overridden(self.sections, settings))

    def drawn(self, source: ScenarioSpec | Scenario, seed: int, at_range_m: float | None = None) -> Scenario:
        if isinstance(source, Scenario):
            return source.model_copy(update={"seed": seed})
        with blaming(self.name), reading_once(self.files):
            return resolve(source.model_copy(update={"seed": seed}), self.folder, self.name, [], at_range_m)


def base_of(given: Any, folder: Path, warnings: list[str]) -> Base:
    if isinstance(given, str | os.PathLike):
        path = beside(folder, os.fspath(given))
        return Base(path.name, read_toml(path, warnings), path.parent)
    if isinstance(given, Mapping):
        return Base("", as_sections(given, warnings), folder)
    if isinstance(given, Scenario):
        resolved = {"name", "topology", "antennas", "unserved", "warnings", "defaults"}
        sections = given.model_dump(exclude_none=True, exclude=resolved)
        return _as_written(given) or Base(given.name, sections, folder, given)
    raise InputError(
        f"scenario: got {reprlib.repr(given)}, but it must be a scenario file's path, its sections, or a Scenario."
    )


def _as_written(scenario: Scenario) -> Base | None:
    """What the scenario was made from, if that still gives this very scenario: its files may have changed since."""
    if "recipe" not in scenario.__dict__:
        return None
    sections, folder, *changes = scenario.__dict__["recipe"]
    try:
        with blaming(""):
            for settings in changes:
                sections = overridden(sections, settings)
            base = Base(scenario.name, sections, folder)
            again = base.drawn(base.changed({}), scenario.seed)
    except InputError:
        return None
    aside = {"warnings", "defaults"}
    return base if again.model_dump(exclude=aside) == scenario.model_dump(exclude=aside) else None
