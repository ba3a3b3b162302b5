"""Sweeps, from a file or a dict: a scenario, a grid of its settings, and seeds."""

import itertools
import math
import os
import reprlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import Field

from tdmasim.errors import InputError
from tdmasim.formats.native.scenario_file import common_range_m
from tdmasim.formats.native.sweep_base import Base, base_of
from tdmasim.formats.native.toml_file import read_toml
from tdmasim.model import limits
from tdmasim.model.scenario import Scenario
from tdmasim.model.settings import overridden
from tdmasim.model.specification.sections import ScenarioSpec
from tdmasim.model.validation import Checked, blaming


class _SweepSpec(Checked):
    scenario: Any
    seeds: Any = None
    simulate: bool = True
    grid: dict[str, Any] = Field(default_factory=dict)


@dataclass(frozen=True)
class Cell:
    """One combination of the grid, checked."""

    settings: dict[str, Any]
    source: ScenarioSpec | Scenario
    scheduler: Callable[[Scenario], Any] | None  # A function that stands as plan.method.


@dataclass(frozen=True)
class Sweep:
    name: str
    base: Base
    scenario: dict[str, Any]  # As written.
    grid: dict[str, list[Any]]
    seeds: list[int]
    simulate: bool
    cells: list[Cell]
    warnings: list[str]
    drawn_at_m: float | None  # Where the grid changes the range: the smallest.


def load_sweep(source: str | os.PathLike[str] | Mapping[str, Any], overrides: Mapping[str, Any]) -> Sweep:
    """Paths in a file count from its folder, and those in a dict from the working folder."""
    path, warnings = None if isinstance(source, Mapping) else Path(source), list[str]()
    data = source if isinstance(source, Mapping) else read_toml(source, warnings)
    with blaming(source if path else "sweep"):
        if "topology" in data:
            raise InputError('this is a scenario. A sweep names one, as in scenario = "paper.toml", and has a [grid].')
        spec = _SweepSpec.model_validate(data)
        grid = {key: _values(key, values) for key, values in _dotted(spec.grid, "")}
        for key in grid.keys() & overrides.keys():
            raise InputError(f"{key} is in the grid, so it cannot also be set. Change the grid.")
        base = base_of(spec.scenario, path.parent if path else Path(), warnings)
        scenario = overridden(base.sections, overrides)
        seeds = _seeds([scenario.get("seed", 1)] if spec.seeds is None else _plain(spec.seeds))
        limits.enforce(
            math.prod(map(len, grid.values())) * len(seeds), limits.SWEEP_POINTS, "points", "Split the sweep."
        )
        cells = []
        for values in itertools.product(*grid.values()):
            settings = dict(zip(grid, values, strict=True))
            shown = ", ".join(f"{key} = {reprlib.repr(value)}" for key, value in settings.items())
            with blaming(f"{base.name or 'scenario'} with {shown or 'no grid'}"):
                cells.append(_cell(base, overrides, settings))
        range_m = common_range_m((cell.source for cell in cells if isinstance(cell.source, ScenarioSpec)), base.folder)
    if isinstance(spec.scenario, Scenario) and len(seeds) > 1 and not any(_draws(cell.source) for cell in cells):
        warnings.append(
            "This Scenario's nodes and flows cannot be drawn again, so the seeds vary only the traffic. For a new "
            "network with each seed, give a path or a dict of sections with a random generator."
        )
    return Sweep(path.name if path else base.name, base, scenario, grid, seeds, spec.simulate, cells, warnings, range_m)


def _cell(base: Base, overrides: Mapping[str, Any], settings: dict[str, Any]) -> Cell:
    changes = {**overrides, **settings}
    plan = overridden({"plan": base.sections.get("plan")}, {k: v for k, v in changes.items() if k.startswith("plan")})
    method = plan["plan"].get("method") if isinstance(plan.get("plan"), Mapping) else None
    if callable(method):
        return Cell(settings, base.changed(changes | {"plan.method": None}), method)
    return Cell(settings, base.changed(changes), None)


def _draws(source: ScenarioSpec | Scenario) -> bool:
    return isinstance(source, ScenarioSpec) and bool(
        source.topology.generator == "random" or (source.traffic and source.traffic.random_flows)
    )


def _dotted(table: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    """TOML reads a dotted key without quotes as nested tables."""
    for key, value in table.items():
        yield from _dotted(value, f"{prefix}{key}.") if isinstance(value, Mapping) else [(f"{prefix}{key}", value)]


def _plain(value: Any) -> Any:
    """Python has more kinds of list and number than TOML: ranges, tuples and numpy's."""
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping | Checked):
        return [_plain(item) for item in itertools.islice(value, limits.SWEEP_POINTS + 1)]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _values(key: str, given: Any) -> list[Any]:
    if key == "seed":
        raise InputError("grid: seed is not a setting to sweep. Use seeds, above [grid].")
    values = _plain(given)
    if not isinstance(values, list) or not values or len(set(map(repr, values))) < len(values):
        raise InputError(f"grid.{key}: got {reprlib.repr(values)}, but it must be a list of different values.")
    return values


def _seeds(seeds: Any) -> list[int]:
    if type(seeds) is int and seeds > 0:
        limits.enforce(seeds, limits.SWEEP_POINTS, "seeds", "Split the sweep.")
        return list(range(1, seeds + 1))
    if isinstance(seeds, list) and all(type(s) is int and s >= 0 for s in seeds) and 0 < len(set(seeds)) == len(seeds):
        return seeds
    raise InputError(
        f"seeds: got {reprlib.repr(seeds)}, but it must be a count from 1, or a list of different whole numbers from 0."
    )
