"""Parse BonnMotion's movement files, which have a line for each node with a time and a position for each waypoint.

BonnMotion writes a first line of #3D if the positions have a z coordinate.
"""

import re

from tdmasim.errors import InputError
from tdmasim.formats.tables.records import Document, Records, parse_number

_THREE_DIMENSIONS = re.compile(r"\s*#\s*3D\b")


def is_movements(text: str, name: str) -> bool:
    """Return whether the file is BonnMotion's, by its name or because every line starts at time 0."""
    if not re.match(r"\s*(#.*\n\s*)*[\d.]+[ \t]+-?[\d.]", text):
        return False
    if name.lower().removesuffix(".gz").endswith(".movements"):
        return True
    rows = [cells for _, cells in _rows(text)]
    if len(rows) < 2 or any(cells[0] != "0.0" or not all(map(parse_number, cells)) for cells in rows):
        return False
    # A table of x, y and z along the y axis starts its lines with 0.0 too, but its heights are all alike.
    return _waypoint_width(text, rows) is not None and (
        len({cells[2] for cells in rows}) > 1 or max(map(len, rows)) > 4
    )


def parse_movements(text: str, warnings: list[str]) -> Document:
    """Return each node at its first waypoint. BonnMotion numbers the nodes from 0, in the order of the lines."""
    rows = _rows(text)
    width = _waypoint_width(text, [cells for _, cells in rows])
    if width is None:
        step = 4 if _THREE_DIMENSIONS.match(text) else 3
        place, cells = next(row for row in rows if len(row[1]) % step)
        raise InputError(
            f"{place}: it has {len(cells)} values, but a BonnMotion line repeats time, x and y, with z as well after "
            "a first line of #3D. Correct it."
        )
    records, axes = Records(), "xyz"[: width - 1]
    for number, (place, cells) in enumerate(rows):
        records.add(place, {"id": number} | {f"{axis} (m)": cells[i] for i, axis in enumerate(axes, 1)})
    warnings.append(
        f"The file was read as BonnMotion's movements, whose lines repeat time, {', '.join(axes)}. Each node's "
        "position at the start was used: nodes do not move in this model. If it is a table, give it a header."
    )
    return Document("BonnMotion movements", records)


def _rows(text: str) -> list[tuple[str, list[str]]]:
    """Return the place and the values of each line that is neither empty nor a comment."""
    lines = ((f"line {number}", line.split()) for number, line in enumerate(text.split("\n"), 1))
    return [(place, cells) for place, cells in lines if cells and not cells[0].startswith("#")]


def _waypoint_width(text: str, rows: list[list[str]]) -> int | None:
    """Return the number of values in a waypoint, or None if the lines are not made of whole waypoints."""
    widths = (4,) if _THREE_DIMENSIONS.match(text) else (3, 4)
    fitting = [width for width in widths if all(len(cells) % width == 0 for cells in rows)]
    return min(fitting, key=lambda width: not all(_are_in_time_order(cells[::width]) for cells in rows), default=None)


def _are_in_time_order(times: list[str]) -> bool:
    values = [parse_number(time).get(".", 0.0) for time in times]
    return values == sorted(values)
