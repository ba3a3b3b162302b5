"""Where a file puts its nodes, and whether it means metres or degrees."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tdmasim.errors import InputError
from tdmasim.formats.networks.nodes.heights import HEIGHT_ROLES, fill_heights, read_heights
from tdmasim.formats.networks.projection import project
from tdmasim.formats.tables.records import NESTING, Column, Numbers, Records, is_blank
from tdmasim.model.specification.sections import Coordinates

Columns = dict[str, list[Column]]
_ASK = "Set topology.coordinates, or --coordinates, to"
_ANGLE = re.compile(
    r"([NSEW-]?)\s*(\d+(?:[.,]\d+)?)\s*°?\s*(?:(\d+(?:[.,]\d+)?)\s*['′’]\s*)?(?:(\d+(?:[.,]\d+)?)\s*(?:\"|″|”|'')\s*)?([NSEW]?)"
)


def has_positions(columns: Columns) -> bool:
    pairs = ({"x", "y"}, {"latitude", "longitude"}, {"position"}, {"latlon"}, {"lonlat"})
    return any(roles <= columns.keys() for roles in pairs)


class Positions(NamedTuple):
    metres: np.ndarray  # x, y and z for each row, NaN where it has none.
    degrees: np.ndarray | None = None  # The longitudes and latitudes that they were projected from.
    altitudes: bool = False


def read_positions(
    records: Records,
    columns: Columns,
    ids: Sequence[str],
    coordinates: Coordinates | None,
    above_ground: bool,
    warnings: list[str],
) -> Positions:
    roles = ("x", "y", "latitude", "longitude", *HEIGHT_ROLES)
    numbers = Numbers(records, [column for role in roles for column in columns.get(role, ())], warnings)
    values, stated, used = _horizontal(records, columns, numbers, coordinates, warnings)
    values[np.isnan(values[:, :2]).any(axis=1)] = np.nan
    placed, degrees = ~np.isnan(values[:, 0]), None
    if not placed.any():
        return Positions(values)

    meaning = stated or _settle(values[placed], coordinates)
    for role in used:
        for column in columns[role]:
            if column is columns[role][0] or _stands_in(records, column, columns[role]):
                records.use(column, _meaning(role, meaning), "m" if meaning == "metres" else "°")
    third = values[:, 2].copy()
    values[:, 2], altitudes = read_heights(
        records, columns, numbers, third, meaning != "metres", above_ground, warnings
    )
    values[~placed] = np.nan
    if meaning == "metres":
        said = any(columns[role][0].unit for role in used)
        if stated and coordinates is None and not said and _look_like_degrees(values[placed]):
            warnings.append(
                f"x and y were read as metres, but they look like degrees. "
                f"If they are: {_ASK.lower()} lonlat or latlon."
            )
        if (np.abs(np.nan_to_num(values)) > 1e9).any():
            raise InputError(
                f"{records.places[np.nanargmax(np.abs(values)) // 3]}: the position is over 1e9 m away. Correct it."
            )
    else:
        values[:, :2] = values[:, 1::-1] if meaning == "latlon" else values[:, :2]
        for row in np.flatnonzero((np.abs(values[:, 0]) > 360) | (np.abs(values[:, 1]) > 90)):
            raise InputError(
                f"{records.places[row]}: longitude {values[row, 0]:g} and latitude {values[row, 1]:g} "
                "are not on Earth. "
                f"Check that they are not swapped. If they are metres: {_ASK.lower()} metres."
            )
        if np.abs(np.median(values[placed, :2], axis=0)).max() > 1:  # Then 0°, 0° stands for "not known".
            placed &= (values[:, :2] != 0).any(axis=1)
            values[~placed] = np.nan
        degrees = values[:, :2].copy()
    names = [ids[i] for i in np.flatnonzero(placed).tolist()]
    if degrees is not None:
        values[placed, :2] = project(names, degrees[placed], warnings)
    values[placed, 2] = fill_heights(values[placed, 2], names, degrees is not None, warnings)
    return Positions(values, degrees, altitudes)


def _stands_in(records: Records, column: Column, columns: list[Column]) -> bool:
    """Whether some row has this column, and none of those before it."""
    before = columns[: columns.index(column)]
    return any(
        not is_blank(row.get(column.name)) and all(is_blank(row.get(other.name)) for other in before)
        for row in records.rows
    )


def _meaning(role: str, coordinates: Coordinates) -> str:
    first, second = {"metres": ("x", "y"), "lonlat": ("longitude", "latitude"), "latlon": ("latitude", "longitude")}[
        coordinates
    ]
    by_role = {"x": first, "y": second, "longitude": first, "latitude": second, "latlon": f"{second}, {first}"}
    return by_role.get(role, f"{first}, {second}")


def _horizontal(
    records: Records, columns: Columns, numbers: Numbers, coordinates: Coordinates | None, warnings: list[str]
) -> tuple[np.ndarray, Coordinates | None, tuple[str, ...]]:
    """The first two values of each row, with any height that comes with them; what they are said to be; their roles."""

    def both(first: str, second: str) -> np.ndarray:
        found = [
            _column(records, columns[role], numbers, angle=role in ("latitude", "longitude"))
            for role in (first, second)
        ]
        return np.column_stack([*found, np.full(len(records.rows), np.nan)])

    planar = {"x", "y"} <= columns.keys()
    if not (planar and coordinates == "metres"):
        # Names that say which is which outrank the option, unless it says that they are not degrees at all.
        as_degrees: Coordinates = "metres" if coordinates == "metres" else "lonlat"
        geographic, used = None, tuple[str, ...]()
        if "lonlat" in columns:
            geographic, used = _pairs(records, columns["lonlat"], numbers), ("lonlat",)
        elif {"latitude", "longitude"} <= columns.keys():
            geographic, used = both("longitude", "latitude"), ("longitude", "latitude")
        elif "latlon" in columns:
            geographic, used = _pairs(records, columns["latlon"], numbers)[:, [1, 0, 2]], ("latlon",)
        if geographic is not None and not (planar and np.isnan(geographic).all()):
            if planar:
                warnings.append(f"Latitude and longitude were used, and not x and y. For those: {_ASK.lower()} metres.")
            return geographic, as_degrees, used
    if planar and not records.named:
        return both("x", "y"), None, ("x", "y")
    if planar:
        return both("x", "y"), coordinates or ("lonlat" if columns["x"][0].in_degrees else "metres"), ("x", "y")
    column = columns["position"][0]
    is_geometry = column.name.casefold().endswith(f"geometry{NESTING}coordinates")
    stated: Coordinates | None = (
        "lonlat" if is_geometry else "metres" if column.unit and not column.in_degrees else None
    )
    return _pairs(records, columns["position"], numbers), stated and (coordinates or stated), ("position",)


def _settle(values: np.ndarray, coordinates: Coordinates | None) -> Coordinates:
    first, second = np.abs(values[:, :2]).max(axis=0)
    if coordinates is None and max(first, second) <= 180 and min(first, second) <= 90:
        raise InputError(
            f"the file does not say what its positions are, "
            f"and ({values[0, 0]:g}, {values[0, 1]:g}) could be metres or "
            f"degrees. {_ASK} metres, lonlat (longitude first) or latlon."
        )
    return coordinates or "metres"


def _look_like_degrees(values: np.ndarray) -> bool:
    """Within the Earth's range, and bunched far from the origin or given to finer than a millimetre."""
    extent, span = np.abs(values[:, :2]).max(axis=0), np.ptp(values[:, :2], axis=0).max()
    if extent.max() > 180 or extent.min() > 90:
        return False
    off_origin = np.abs(values[:, :2]).min(axis=0).max()
    fine = np.abs(values[:, :2] - values[:, :2].round(3)).max() > 1e-9
    return bool(off_origin > 2 and (span < 1 or (fine and span < off_origin)))


def _column(records: Records, columns: list[Column], numbers: Numbers, angle: bool = False) -> np.ndarray:
    values = np.full(len(records.rows), np.nan)
    for row, cells in enumerate(records.rows):
        column = next((column for column in columns if not is_blank(cells.get(column.name))), None)
        if column is None:
            continue
        cell = cells[column.name]
        written = (
            _ANGLE.fullmatch(cell.strip()) if angle and isinstance(cell, str) and re.search("[°NSEW]", cell) else None
        )
        if written:
            parts = [float(part.replace(",", ".")) if part else 0.0 for part in written.groups()[1:4]]
            values[row] = (parts[0] + parts[1] / 60 + parts[2] / 3600) * (
                -1 if set(written[1] + written[5]) & set("SW-") else 1
            )
        else:
            values[row] = numbers.scaled(row, column, "angle" if angle else "length")
    return values


def _pairs(records: Records, columns: list[Column], numbers: Numbers) -> np.ndarray:
    """Positions given in one cell: a list, or text such as "3, 4" or "POINT (3 4)"."""
    values = np.full((len(records.rows), 3), np.nan)
    for row, cells in enumerate(records.rows):
        column = next((column for column in columns if not is_blank(cells.get(column.name))), None)
        if column is None:
            continue
        parts = cells[column.name]
        if isinstance(parts, str):
            parts = re.split(r"\s*[,;]\s*|\s+", re.sub(r"(?i)^\s*point\s*z?|[()\[\]!]", "", parts).strip())
        if not isinstance(parts, list | tuple | np.ndarray) or len(parts) not in (0, 2, 3):
            raise records.complaint(row, column, "but a position is two or three numbers.")
        for axis, part in enumerate(parts):
            if not is_blank(part):
                values[row, axis] = (numbers.read(row, column, part) or 0.0) * column.scale
    return values
