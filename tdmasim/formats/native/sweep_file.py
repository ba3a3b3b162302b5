"""Load a sweep from a file or a dict. A sweep has a scenario, a grid of its settings, and seeds."""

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
from tdmasim.formats.native.sweep_base import BaseScenario, load_base_scenario
from tdmasim.formats.native.toml_file import read_toml
from tdmasim.model import limits
from tdmasim.model.scenario import Scenario
from tdmasim.model.settings import with_overrides
from tdmasim.model.specification.sections import ScenarioSpec
from tdmasim.model.validation import Checked, errors_from


class _SweepSpec(Checked):
    """The keys of a sweep file as they are written."""

    scenario: Any
    seeds: Any = None
    simulate: bool = True
    grid: dict[str, Any] = Field(default_factory=dict)


@dataclass(frozen=True)
class GridCell:
    """One combination of the values in a sweep's grid, with the checked scenario that it gives."""

    settings: dict[str, Any]
    source: ScenarioSpec | Scenario
    scheduler: Callable[[Scenario], Any] | None  # The user's own function, if plan.method is one.


@dataclass(frozen=True)
class Sweep:
    """A checked sweep, with every combination of its grid listed. Each is run once for each seed."""

    name: str
    base: BaseScenario
    scenario: dict[str, Any]  # The base's sections as they were written, with the overrides applied.
    grid: dict[str, list[Any]]
    seeds: list[int]
    simulate: bool
    cells: list[GridCell]
    warnings: list[str]
    drawn_at_m: float | None  # If the grid changes the range, nodes and flows are drawn at the smallest.


def load_sweep(source: str | os.PathLike[str] | Mapping[str, Any], overrides: Mapping[str, Any]) -> Sweep:
    """Read and check a sweep. Paths in a file are relative to its folder, and those in a dict to the working folder."""
    path, warnings = None if isinstance(source, Mapping) else Path(source), list[str]()
    data = source if isinstance(source, Mapping) else read_toml(source, warnings)
    with errors_from(source if path else "sweep"):
        if "topology" in data:
            raise InputError('this is a scenario. A sweep names one, as in scenario = "paper.toml", and has a [grid].')
        spec = _SweepSpec.model_validate(data)
        grid = {key: _grid_values(key, values) for key, values in _dotted_items(spec.grid, "")}
        for key in grid.keys() & overrides.keys():
            raise InputError(f"{key} is in the grid, so it cannot also be set. Change the grid.")
        base = load_base_scenario(spec.scenario, path.parent if path else Path(), warnings)
        scenario = with_overrides(base.sections, overrides)
        seeds = _seeds([scenario.get("seed", 1)] if spec.seeds is None else _as_toml_value(spec.seeds))
        limits.enforce(
            math.prod(map(len, grid.values())) * len(seeds), limits.SWEEP_POINTS, "points", "Split the sweep."
        )
        cells = []
        for values in itertools.product(*grid.values()):
            settings = dict(zip(grid, values, strict=True))
            shown = ", ".join(f"{key} = {reprlib.repr(value)}" for key, value in settings.items())
            with errors_from(f"{base.name or 'scenario'} with {shown or 'no grid'}"):
                cells.append(_grid_cell(base, overrides, settings))
        range_m = common_range_m((cell.source for cell in cells if isinstance(cell.source, ScenarioSpec)), base.folder)
    if (
        isinstance(spec.scenario, Scenario)
        and len(seeds) > 1
        and not any(_depends_on_seed(cell.source) for cell in cells)
    ):
        warnings.append(
            "This Scenario's nodes and flows cannot be drawn again, so the seeds vary only the traffic. For a new "
            "network with each seed, give a path or a dict of sections with a random generator."
        )
    return Sweep(path.name if path else base.name, base, scenario, grid, seeds, spec.simulate, cells, warnings, range_m)


def _grid_cell(base: BaseScenario, overrides: Mapping[str, Any], settings: dict[str, Any]) -> GridCell:
    """Apply one combination of settings to the base. A function given as plan.method is kept beside the scenario."""
    changes = {**overrides, **settings}
    plan = with_overrides(
        {"plan": base.sections.get("plan")}, {k: v for k, v in changes.items() if k.startswith("plan")}
    )
    method = plan["plan"].get("method") if isinstance(plan.get("plan"), Mapping) else None
    if callable(method):
        return GridCell(settings, base.with_settings(changes | {"plan.method": None}), method)
    return GridCell(settings, base.with_settings(changes), None)


def _depends_on_seed(source: ScenarioSpec | Scenario) -> bool:
    """Return whether the scenario's nodes or flows are drawn at random."""
    return isinstance(source, ScenarioSpec) and bool(
        source.topology.generator == "random" or (source.traffic and source.traffic.random_flows)
    )


def _dotted_items(table: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    """Yield the values of nested tables under dotted keys, since TOML nests a dotted key that has no quotes."""
    for key, value in table.items():
        yield from (
            _dotted_items(value, f"{prefix}{key}.") if isinstance(value, Mapping) else [(f"{prefix}{key}", value)]
        )


def _as_toml_value(value: Any) -> Any:
    """Convert ranges, tuples, paths and numpy's values to the plain lists and scalars that TOML would give."""
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping | Checked):
        return [_as_toml_value(item) for item in itertools.islice(value, limits.SWEEP_POINTS + 1)]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _grid_values(key: str, given: Any) -> list[Any]:
    """Return the values of one key of the grid, which must be a list without repeats."""
    if key == "seed":
        raise InputError("grid: seed is not a setting to sweep. Use seeds, above [grid].")
    values = _as_toml_value(given)
    if not isinstance(values, list) or not values or len(set(map(repr, values))) < len(values):
        raise InputError(f"grid.{key}: got {reprlib.repr(values)}, but it must be a list of different values.")
    return values


def _seeds(seeds: Any) -> list[int]:
    """Return the list of seeds. A count n stands for the seeds 1 to n."""
    if type(seeds) is int and seeds > 0:
        limits.enforce(seeds, limits.SWEEP_POINTS, "seeds", "Split the sweep.")
        return list(range(1, seeds + 1))
    if isinstance(seeds, list) and all(type(s) is int and s >= 0 for s in seeds) and 0 < len(set(seeds)) == len(seeds):
        return seeds
    raise InputError(
        f"seeds: got {reprlib.repr(seeds)}, but it must be a count from 1, or a list of different whole numbers from 0."
    )
