"""Sweep files: a scenario, a grid of its settings, and seeds."""

import itertools
import math
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import Field

from tdmasim.errors import InputError
from tdmasim.formats.networks.reading import beside
from tdmasim.formats.own.scenario_file import resolve
from tdmasim.formats.own.toml_file import read_toml
from tdmasim.model import limits
from tdmasim.model.scenario import Scenario
from tdmasim.model.settings import overridden
from tdmasim.model.specification import ScenarioSpec
from tdmasim.model.validation import Checked, blaming


class _SweepSpec(Checked):
    scenario: str
    seeds: Any = None
    simulate: bool = True
    grid: dict[str, Any] = Field(default_factory=dict)


@dataclass(frozen=True)
class Sweep:
    name: str
    scenario_path: Path
    scenario: dict[str, Any]  # As written.
    grid: dict[str, list[Any]]
    seeds: list[int]
    simulate: bool
    cells: list[tuple[dict[str, Any], ScenarioSpec]]  # Each combination of the grid, checked.

    def scenario_at(self, spec: ScenarioSpec, seed: int) -> Scenario:
        """One seed gives the same nodes and flows all over the grid, so they are drawn at its smallest range."""
        drawn_at_m = min(map(float, self.grid["radio.range_m"])) if "radio.range_m" in self.grid else None
        path = self.scenario_path
        with blaming(path.name):
            return resolve(spec.model_copy(update={"seed": seed}), path.parent, path.name, [], drawn_at_m)


def load_sweep(path: str | os.PathLike[str], overrides: Mapping[str, Any]) -> Sweep:
    data = read_toml(path, [])
    with blaming(path):
        if "topology" in data:
            raise InputError(
                'this is a scenario. A sweep file names one, as in scenario = "paper.toml", and has a [grid].'
            )
        spec = _SweepSpec.model_validate(data)
        grid = dict(_dotted(spec.grid, ""))
        for key, values in grid.items():
            if key == "seed":
                raise InputError("grid: seed is not a setting to sweep. Use seeds, above [grid].")
            if not isinstance(values, list) or not values or len(set(map(repr, values))) < len(values):
                raise InputError(f"grid.{key}: got {values!r}, but it must be a list of different values.")
        scenario_path = beside(Path(path).parent, spec.scenario)
        for key in grid.keys() & overrides.keys():
            raise InputError(f"{key} is in the grid, so it cannot also be set. Change the grid.")
        scenario = overridden(read_toml(scenario_path, []), overrides)
        seeds = _seeds([scenario.get("seed", 1)] if spec.seeds is None else spec.seeds)
        limits.enforce(
            math.prod(map(len, grid.values())) * len(seeds), limits.SWEEP_POINTS, "points", "Split the sweep."
        )
        cells = []
        for values in itertools.product(*grid.values()):
            settings = dict(zip(grid, values, strict=True))
            with blaming(f"{spec.scenario} with {', '.join(f'{k} = {v!r}' for k, v in settings.items()) or 'no grid'}"):
                cells.append((settings, ScenarioSpec.model_validate(overridden(scenario, settings))))
    return Sweep(Path(path).name, scenario_path, scenario, grid, seeds, spec.simulate, cells)


def _dotted(table: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    """TOML reads a dotted key without quotes as nested tables."""
    for key, value in table.items():
        yield from _dotted(value, f"{prefix}{key}.") if isinstance(value, Mapping) else [(prefix + key, value)]


def _seeds(seeds: Any) -> list[int]:
    if type(seeds) is int and seeds > 0:
        limits.enforce(seeds, limits.SWEEP_POINTS, "seeds", "Split the sweep.")
        return list(range(1, seeds + 1))
    if isinstance(seeds, list) and all(type(s) is int and s >= 0 for s in seeds) and 0 < len(set(seeds)) == len(seeds):
        return seeds
    raise InputError(
        f"seeds: got {seeds!r}, but it must be a count from 1, or a list of different whole numbers from 0."
    )
