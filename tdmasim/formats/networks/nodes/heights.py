"""Choose the column that gives the nodes' heights, and tell whether they count from the ground or from the sea."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tdmasim.formats.tables.records import NESTING, Column, Columns, NumberParser, Records, display_name, is_blank
from tdmasim.formats.tables.units import split_name
from tdmasim.phrases import count, some

HEIGHT_ROLES = ("z", "altitude", "height", "ground")  # In order of preference.


class _HeightSource(NamedTuple):
    """One place in a file from which the nodes' heights could be read."""

    name: str
    metres: np.ndarray  # It is NaN where a row has no height.
    from_sea: bool
    columns: list[tuple[Column, str]]  # The columns that the heights come from, each with its role.


def read_heights(
    records: Records,
    columns: Columns,
    numbers: NumberParser,
    third: np.ndarray,
    geographic: bool,
    above_ground: bool,
    warnings: list[str],
) -> tuple[np.ndarray, bool]:
    """Return each row's height in metres or NaN, and whether the heights are altitudes above sea level.

    `third` holds the third coordinate of positions that are given in one cell. `above_ground` prefers heights to
    altitudes.
    """
    found = {role: _height_source(records, columns[role], role, numbers) for role in HEIGHT_ROLES if role in columns}
    empty = [source for source in found.values() if not np.nan_to_num(source.metres).any()]
    sources = [found[role] for role in HEIGHT_ROLES if role in found and np.nan_to_num(found[role].metres).any()]
    if {"ground", "height"} <= found.keys() and not above_ground and "altitude" not in found:
        ground, mast = found["ground"], found["height"]
        metres = ground.metres + np.nan_to_num(mast.metres)
        if (flat := int((np.isnan(mast.metres) & ~np.isnan(metres)).sum())) > 0:
            warnings.append(f"The column {mast.name} is empty for {count(flat, 'node')}; 0 m was used.")
        sources = [_HeightSource(f"{ground.name} plus {mast.name}", metres, True, ground.columns + mast.columns)]
    # Many programs write a third coordinate of 0, or repeat a property in it.
    given = np.nan_to_num(third) != 0
    if given.any() and not any(np.allclose(source.metres[given], third[given], atol=0.01) for source in sources):
        fuller = any((np.nan_to_num(source.metres) != 0).sum() > given.sum() for source in sources)
        sources.insert(len(sources) if fuller else 0, _HeightSource("the third coordinate", third, geographic, []))
    sources.sort(key=lambda s: (all(column.rank >= 0 for column, _ in s.columns), above_ground and s.from_sea))
    for column, meaning in (pair for source in empty + sources[:1] for pair in source.columns):
        records.mark_used(column, meaning, "m")
    if len(sources) > 1:
        warnings.append(f"Heights were read from {sources[0].name}, and not from {some(s.name for s in sources[1:])}.")
    return (sources[0].metres, sources[0].from_sea) if sources else (np.full(len(third), np.nan), False)


def _height_source(records: Records, columns: list[Column], role: str, numbers: NumberParser) -> _HeightSource:
    """Read the heights for one role. Columns of one name, as in two units or under two keys, fill each other's gaps."""
    metres, used = np.full(len(records.rows), np.nan), {columns[0]: None}
    alike = [column for column in columns if _name_words(column) == _name_words(columns[0])]
    for row, cells in enumerate(records.rows):
        for column in [column for column in alike if not is_blank(cells.get(column.name))][:1]:
            metres[row], used[column] = numbers.scaled(row, column, "length"), None
    return _HeightSource(
        display_name(columns[0].name), metres, role in ("altitude", "ground"), [(c, role) for c in used]
    )


def _name_words(column: Column) -> tuple[str, ...]:
    return split_name(column.name.rsplit(NESTING, 1)[-1])[0]


def fill_heights(heights: np.ndarray, names: Sequence[str], geographic: bool, warnings: list[str]) -> np.ndarray:
    """Fill in missing heights, with the median on a map and with 0 otherwise. Warn if only some are missing."""
    missing = np.isnan(heights)
    if missing.all() or not missing.any():
        return np.nan_to_num(heights)
    # Altitudes count from the sea, where a node without one is unlikely to be.
    default_m = float(np.median(heights[~missing])) if geographic else 0.0
    without = [name for name, gone in zip(names, missing, strict=True) if gone]
    warnings.append(
        f"The file gives no height for {count(len(without), 'node')} ({some(without)}); {default_m:g} m was used."
    )
    return np.where(missing, default_m, heights)
