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
from tdmasim.formats.native.setting_keys import holds_settings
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
    places: tuple[int, ...]  # The position of each setting's value in the grid's list.
    source: ScenarioSpec | Scenario
    scheduler: Callable[[Scenario], Any] | None  # The user's own function, if plan.method is one.
    policy: Callable[[Any], Any] | None  # The user's own MAC, if mac.protocol is one.


@dataclass(frozen=True)
class Sweep:
    """A checked sweep, with every combination of its grid listed. Each is run once for each seed."""

    name: str
    base: BaseScenario
    scenario: dict[str, Any]  # The base's sections as they were written, with the overrides applied.
    grid: dict[str, list[Any]]
    labels: dict[str, list[str]]  # The labels of the values, for each key whose values were given as a dict.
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
        written = dict(_dotted_items(spec.grid, ""))
        grid = {key: _grid_values(key, values) for key, values in written.items()}
        labels = {key: _labels(key, values) for key, values in written.items() if isinstance(values, Mapping)}
        for key in grid if not spec.simulate else ():
            if key.partition(".")[0] == "mac":
                raise InputError(f"grid.{key}: only a simulation tells MACs apart. Remove simulate = false.")
        for key in grid.keys() & overrides.keys():
            raise InputError(f"{key} is in the grid, so it cannot also be set. Change the grid.")
        base = load_base_scenario(spec.scenario, path.parent if path else Path(), warnings)
        scenario = with_overrides(base.sections, overrides)
        seeds = _seeds([scenario.get("seed", 1)] if spec.seeds is None else _as_toml_value(spec.seeds))
        limits.enforce(
            math.prod(map(len, grid.values())) * len(seeds), limits.SWEEP_POINTS, "points", "Split the sweep."
        )
        cells = []
        for places in itertools.product(*(range(len(values)) for values in grid.values())):
            settings = {key: grid[key][place] for key, place in zip(grid, places, strict=True)}
            shown = ", ".join(f"{key} = {reprlib.repr(value)}" for key, value in settings.items())
            with errors_from(f"{base.name or 'scenario'} with {shown or 'no grid'}"):
                cells.append(_grid_cell(base, overrides, settings, places))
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
    name = path.name if path else base.name
    return Sweep(name, base, scenario, grid, labels, seeds, spec.simulate, cells, warnings, range_m)


def names_a_contender(key: str) -> bool:
    """Return whether a dotted key chooses the method or the MAC, and so leaves the network and its bound alone."""
    return key == "plan.method" or key.partition(".")[0] == "mac"


def _grid_cell(
    base: BaseScenario, overrides: Mapping[str, Any], settings: dict[str, Any], places: tuple[int, ...]
) -> GridCell:
    """Apply one combination of settings to the base. A user's scheduler or policy is kept beside the scenario."""
    changes = {**overrides, **settings}

    def function_at(section: str, key: str) -> Any:
        own = {name: value for name, value in changes.items() if name.partition(".")[0] == section}
        table = with_overrides({section: base.sections.get(section)}, own).get(section)
        return table[key] if isinstance(table, Mapping) and callable(table.get(key)) else None

    scheduler, policy = function_at("plan", "method"), function_at("mac", "protocol")
    # A policy stands in the place of "greedy", which takes the same settings.
    stand_ins = ({"plan.method": None} if scheduler else {}) | ({"mac.protocol": "greedy"} if policy else {})
    kept = {key: value for key, value in changes.items() if key not in stand_ins}
    return GridCell(settings, places, base.with_settings(kept | stand_ins), scheduler, policy)


def _depends_on_seed(source: ScenarioSpec | Scenario) -> bool:
    """Return whether the scenario's nodes or flows are drawn at random."""
    return isinstance(source, ScenarioSpec) and bool(
        source.topology.generator == "random" or (source.traffic and source.traffic.random_flows)
    )


def _dotted_items(table: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    """Yield the values of nested tables under dotted keys, since TOML nests a dotted key that has no quotes.

    A table of labelled values is yielded whole.
    """
    for name, value in table.items():
        key = f"{prefix}{name}"
        nested = isinstance(value, Mapping) and holds_settings(key, value)
        yield from _dotted_items(value, f"{key}.") if nested else [(key, value)]


def _as_toml_value(value: Any) -> Any:
    """Convert ranges, tuples, paths and numpy's values to the plain lists and scalars that TOML would give."""
    if callable(value):
        return value
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping | Checked):
        return [_as_toml_value(item) for item in itertools.islice(value, limits.SWEEP_POINTS + 1)]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _grid_values(key: str, given: Any) -> list[Any]:
    """Return the values of one key of the grid, which must be a list or a dict without repeats."""
    if key == "seed":
        raise InputError("grid: seed is not a setting to sweep. Use seeds, above [grid].")
    values = _as_toml_value(given.values() if isinstance(given, Mapping) else given)
    if not isinstance(values, list) or not values or len(set(map(repr, values))) < len(values):
        raise InputError(f"grid.{key}: got {reprlib.repr(values)}, but it must be a list of different values.")
    return values


def _labels(key: str, given: Mapping[Any, Any]) -> list[str]:
    """Return the keys of a dict of values as text."""
    labels = [str(label) for label in given]
    if len(set(labels)) < len(labels):
        raise InputError(f"grid.{key}: got the labels {reprlib.repr(labels)}, but they must all differ.")
    return labels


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
