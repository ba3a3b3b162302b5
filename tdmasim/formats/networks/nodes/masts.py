"""Read how each node is installed: its antenna's azimuth, the mast that it is on, and a gateway's uplink."""

from collections import defaultdict

import numpy as np

from tdmasim.formats.lookalikes import folded
from tdmasim.formats.tables.rates import read_rates
from tdmasim.formats.tables.records import Column, Columns, NumberParser, Records, display_name, is_blank, parse_bool
from tdmasim.model.mesh.wires import WIDEST_MAST_M
from tdmasim.phrases import some

_COMPASS = ("n", "nne", "ne", "ene", "e", "ese", "se", "sse", "s", "ssw", "sw", "wsw", "w", "wnw", "nw", "nnw")
_NOT_FIXED = ("omni", "omnidirectional", "any", "auto", "steered", "steerable")
_SURELY_ONE_MAST_M = 5  # Nodes that are further apart than this may have only a height or a make in common.
FIXED_ANTENNAS_REMEDY = "To fix the antennas there, set topology.fixed_antennas = true."

RowFields = dict[int, dict[str, object]]  # These are the fields of `Node` that each row gives.


def read_installations(
    records: Records, columns: Columns, rows: list[int], metres: np.ndarray, fixed_antennas: bool, warnings: list[str]
) -> RowFields:
    """Return the azimuth, the mast and the uplink of each of the rows, as far as the table gives them.

    `metres` has the position of every row of the table, or NaN. Azimuths count only with `fixed_antennas`.
    """
    found: dict[str, dict[int, object]] = {}
    for column in columns.get("azimuth_deg", ())[:1]:
        if fixed_antennas:
            found["azimuth_deg"] = _azimuths(records, column, rows, warnings)
        elif not all(map(is_blank, records.cells(column))):
            warnings.append(f"The azimuths in {display_name(column.name)!r} were not used. {FIXED_ANTENNAS_REMEDY}")
    for column in columns.get("mast", ())[:1]:
        found["mast"] = _masts(records, column, rows, metres, warnings)
    for column in columns.get("uplink_capacity", ())[:1]:
        if column.unit or records.has_numbers(column):
            rates = read_rates(records, column, warnings)
            records.mark_used(column, "uplink capacity", "bit/s")
            found["uplink_bps"] = {row: rates[row] for row in rows if rates[row]}
    return {row: {key: own[row] for key, own in found.items() if row in own} for row in rows}


def _azimuths(records: Records, column: Column, rows: list[int], warnings: list[str]) -> dict[int, object]:
    """Return the azimuth in degrees of each row that has one, as a number or as a point of the compass."""
    numbers, texts, found = NumberParser(records, [column], warnings), records.texts([column]), dict[int, object]()
    for row in rows:
        word = texts[row].casefold().replace(" ", "").replace("-", "")
        for point in ("north", "east", "south", "west") * (word not in _NOT_FIXED):
            word = word.replace(point, point[0])
        if word in _COMPASS:
            found[row] = 360 * _COMPASS.index(word) / len(_COMPASS)
        elif word not in _NOT_FIXED and (degrees := numbers.with_unit(row, column, "angle")[0]) is not None:
            if abs(degrees) > 360:
                raise records.cell_error(row, column, "but an azimuth is from 0° to 360°, clockwise from north.")
            found[row] = degrees
    records.mark_used(column, "azimuth", "°")
    return found


def _masts(
    records: Records, column: Column, rows: list[int], metres: np.ndarray, warnings: list[str]
) -> dict[int, object]:
    """Return the mast of each row that names one.

    A column of that name may instead hold heights, makes, or yes and no. Unless the user mapped it, it is left unread
    if it would put nodes that stand far apart on one mast, and it gets a warning unless they stand together.
    """
    texts, sectors = records.texts([column]), defaultdict(list)
    spellings: dict[str, str] = {}  # Names that only look different, such as Tower and TOWER, are one mast.
    for row in (row for row in rows if not is_blank(texts[row])):
        sectors[spellings.setdefault(folded(texts[row]), texts[row])].append(row)
    if column.rank >= 0:
        if all(parse_bool(name) is not None and not name.isdecimal() for name in sectors):
            return {}
        widths_m = {name: np.ptp(metres[own, :2], axis=0).max() for name, own in sectors.items() if own[1:]}
        if wide := [name for name, width_m in widths_m.items() if width_m > WIDEST_MAST_M]:
            warnings.append(
                f"The column {display_name(column.name)!r} was not taken for masts, since nodes that share "
                f'{some(map(repr, wide), 3)} stand over {WIDEST_MAST_M} m apart. If it names them, map it to "mast".'
            )
            return {}
        if doubtful := [name for name, width_m in widths_m.items() if not width_m <= _SURELY_ONE_MAST_M]:
            warnings.append(
                f"The nodes that share {some(map(repr, doubtful), 3)} in the column {display_name(column.name)!r} are "
                "not given one position, but were taken for the sectors of a mast and joined by wires of no limit. "
                'Map the column to "mast" if that is right, and otherwise to "ignore".'
            )
    records.mark_used(column, "mast")
    return {row: name for name, own in sectors.items() for row in own}
