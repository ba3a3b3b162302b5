"""Read the nodes' positions, and decide whether the file means metres or degrees."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tdmasim.errors import InputError
from tdmasim.formats.networks.nodes.heights import HEIGHT_ROLES, fill_heights, read_heights
from tdmasim.formats.networks.projection import project
from tdmasim.formats.tables.records import NESTING, Column, Columns, NumberParser, Records, is_blank
from tdmasim.model.specification.sections import Coordinates

_SET_COORDINATES = "Set topology.coordinates, or --coordinates, to"
_ANGLE = re.compile(
    r"([NSEW-]?)\s*(\d+(?:[.,]\d+)?)\s*°?\s*(?:(\d+(?:[.,]\d+)?)\s*['′’]\s*)?(?:(\d+(?:[.,]\d+)?)\s*(?:\"|″|”|'')\s*)?([NSEW]?)"
)


def has_positions(columns: Columns) -> bool:
    """Return whether the columns include both coordinates of a position."""
    pairs = ({"x", "y"}, {"latitude", "longitude"}, {"position"}, {"latlon"}, {"lonlat"})
    return any(roles <= columns.keys() for roles in pairs)


class Positions(NamedTuple):
    """The positions of a table's rows, in a plane."""

    metres: np.ndarray  # x, y and z for each row, NaN where it has none.
    degrees: np.ndarray | None = None  # The longitudes and latitudes that they were projected from.
    altitudes: bool = False  # Whether z counts from sea level, and not from the ground.


def read_positions(
    records: Records,
    columns: Columns,
    ids: Sequence[str],
    coordinates: Coordinates | None,
    above_ground: bool,
    warnings: list[str],
) -> Positions:
    """Return each row's position in metres, projected onto a plane if the file gives degrees.

    `coordinates` is what the user says that the positions are, and `ids` names the rows in warnings.
    """
    roles = ("x", "y", "latitude", "longitude", *HEIGHT_ROLES)
    numbers = NumberParser(records, [column for role in roles for column in columns.get(role, ())], warnings)
    values, stated, used = _raw_coordinates(records, columns, numbers, coordinates, warnings)
    values[np.isnan(values[:, :2]).any(axis=1)] = np.nan
    placed, degrees = ~np.isnan(values[:, 0]), None
    if not placed.any():
        return Positions(values)

    meaning = stated or _unstated_coordinates(values[placed], coordinates)
    for role in used:
        for column in columns[role]:
            if column is columns[role][0] or _fills_a_gap(records, column, columns[role]):
                records.mark_used(column, _describe_axes(role, meaning), "m" if meaning == "metres" else "°")
    third = values[:, 2].copy()
    values[:, 2], altitudes = read_heights(
        records, columns, numbers, third, meaning != "metres", above_ground, warnings
    )
    values[~placed] = np.nan
    if meaning == "metres":
        has_unit = any(columns[role][0].unit for role in used)
        if stated and coordinates is None and not has_unit and _look_like_degrees(values[placed]):
            warnings.append(
                f"x and y were read as metres, but they look like degrees. "
                f"If they are: {_SET_COORDINATES.lower()} lonlat or latlon."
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
                f"Check that they are not swapped. If they are metres: {_SET_COORDINATES.lower()} metres."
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


def _fills_a_gap(records: Records, column: Column, columns: list[Column]) -> bool:
    """Return whether some row has a value in this column and in none of the columns before it."""
    before = columns[: columns.index(column)]
    return any(
        not is_blank(row.get(column.name)) and all(is_blank(row.get(other.name)) for other in before)
        for row in records.rows
    )


def _describe_axes(role: str, coordinates: Coordinates) -> str:
    """Return the words that tell the user what a column of positions was read as, such as "longitude, latitude"."""
    first, second = {"metres": ("x", "y"), "lonlat": ("longitude", "latitude"), "latlon": ("latitude", "longitude")}[
        coordinates
    ]
    by_role = {"x": first, "y": second, "longitude": first, "latitude": second, "latlon": f"{second}, {first}"}
    return by_role.get(role, f"{first}, {second}")


def _raw_coordinates(
    records: Records, columns: Columns, numbers: NumberParser, coordinates: Coordinates | None, warnings: list[str]
) -> tuple[np.ndarray, Coordinates | None, tuple[str, ...]]:
    """Choose the columns that hold the positions, and read them.

    Return the two horizontal values of each row with any height that comes in the same cell, the kind of coordinates if
    the file or the user states it, and the roles of the columns that were used.
    """

    def read_axes(first: str, second: str) -> np.ndarray:
        found = [
            _read_axis(records, columns[role], numbers, angle=role in ("latitude", "longitude"))
            for role in (first, second)
        ]
        return np.column_stack([*found, np.full(len(records.rows), np.nan)])

    planar = {"x", "y"} <= columns.keys()
    if not (planar and coordinates == "metres"):
        # Names that say which is which outrank the option, unless it says that they are not degrees at all.
        as_degrees: Coordinates = "metres" if coordinates == "metres" else "lonlat"
        geographic, used = None, tuple[str, ...]()
        if "lonlat" in columns:
            geographic, used = _read_position_cells(records, columns["lonlat"], numbers), ("lonlat",)
        elif {"latitude", "longitude"} <= columns.keys():
            geographic, used = read_axes("longitude", "latitude"), ("longitude", "latitude")
        elif "latlon" in columns:
            geographic, used = _read_position_cells(records, columns["latlon"], numbers)[:, [1, 0, 2]], ("latlon",)
        if geographic is not None and not (planar and np.isnan(geographic).all()):
            if planar:
                warnings.append(
                    f"Latitude and longitude were used, and not x and y. For those: {_SET_COORDINATES.lower()} metres."
                )
            return geographic, as_degrees, used
    if planar and not records.has_header:
        return read_axes("x", "y"), None, ("x", "y")
    if planar:
        return read_axes("x", "y"), coordinates or ("lonlat" if columns["x"][0].in_degrees else "metres"), ("x", "y")
    column = columns["position"][0]
    is_geometry = column.name.casefold().endswith(f"geometry{NESTING}coordinates")
    stated: Coordinates | None = (
        "lonlat" if is_geometry else "metres" if column.unit and not column.in_degrees else None
    )
    return (
        _read_position_cells(records, columns["position"], numbers),
        stated and (coordinates or stated),
        ("position",),
    )


def _unstated_coordinates(values: np.ndarray, coordinates: Coordinates | None) -> Coordinates:
    """Return the kind of coordinates for a file that does not state it.

    Raise an error if the user does not state it either, and the values could be degrees.
    """
    first, second = np.abs(values[:, :2]).max(axis=0)
    if coordinates is None and max(first, second) <= 180 and min(first, second) <= 90:
        raise InputError(
            f"the file does not say what its positions are, "
            f"and ({values[0, 0]:g}, {values[0, 1]:g}) could be metres or "
            f"degrees. {_SET_COORDINATES} metres, lonlat (longitude first) or latlon."
        )
    return coordinates or "metres"


def _look_like_degrees(values: np.ndarray) -> bool:
    """Return whether values are in the range of degrees, and bunched far from the origin or finer than a millimetre."""
    extent, span = np.abs(values[:, :2]).max(axis=0), np.ptp(values[:, :2], axis=0).max()
    if extent.max() > 180 or extent.min() > 90:
        return False
    off_origin = np.abs(values[:, :2]).min(axis=0).max()
    fine = np.abs(values[:, :2] - values[:, :2].round(3)).max() > 1e-9
    return bool(off_origin > 2 and (span < 1 or (fine and span < off_origin)))


def _read_axis(records: Records, columns: list[Column], numbers: NumberParser, angle: bool = False) -> np.ndarray:
    """Return one coordinate for each row, from the first of the columns that is not blank, or NaN.

    An angle may be written in degrees, minutes and seconds, with a compass letter.
    """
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


def _read_position_cells(records: Records, columns: list[Column], numbers: NumberParser) -> np.ndarray:
    """Return positions that are each given in one cell, as a list or as text such as "3, 4" or "POINT (3 4)"."""
    values = np.full((len(records.rows), 3), np.nan)
    for row, cells in enumerate(records.rows):
        column = next((column for column in columns if not is_blank(cells.get(column.name))), None)
        if column is None:
            continue
        parts = cells[column.name]
        if isinstance(parts, str):
            parts = re.split(r"\s*[,;]\s*|\s+", re.sub(r"(?i)^\s*point\s*z?|[()\[\]!]", "", parts).strip())
        if not isinstance(parts, list | tuple | np.ndarray) or len(parts) not in (0, 2, 3):
            raise records.cell_error(row, column, "but a position is two or three numbers.")
        for axis, part in enumerate(parts):
            if not is_blank(part):
                values[row, axis] = (numbers.read(row, column, part) or 0.0) * column.scale
    return values
