"""Read each node's own radio settings from a table of nodes."""

import math
import re

from tdmasim.formats.tables.records import (
    NESTING,
    Column,
    Columns,
    NumberParser,
    Records,
    as_id,
    display_name,
    is_blank,
)
from tdmasim.formats.tables.units import DIPOLE_DBI, SIZES, split_name
from tdmasim.phrases import some

RADIO_NUMBERS = ("beams", "decoders", "beamwidth_deg", "tx_power_dbm", "gain_dbi")
_UNITS = {"beamwidth_deg": "°", "tx_power_dbm": "dBm", "gain_dbi": "dBi"}


def read_radios(
    records: Records, columns: Columns, ids: dict[int, str], warnings: list[str]
) -> dict[int, dict[str, object]]:
    """Return, for each row in `ids`, the radio fields of `Node` that the row gives."""
    own = {role: columns[role][0] for role in (*RADIO_NUMBERS, "duplex", "antenna") if role in columns}
    if "antenna" in own and not _names_files(records, own["antenna"]):
        del own["antenna"]
    if "tx_power_dbm" in own and not _is_transmit_power(own["tx_power_dbm"], records, warnings):
        del own["tx_power_dbm"]
    numbers = NumberParser(records, [own[role] for role in RADIO_NUMBERS if role in own], warnings)
    radios: dict[int, dict[str, object]] = {row: {} for row in ids}
    for role, column in own.items():
        records.mark_used(
            column, role.removesuffix("_deg").removesuffix("_dbm").removesuffix("_dbi"), _UNITS.get(role, "")
        )
        filled = [row for row in ids if not is_blank(records.rows[row].get(column.name))]
        for row in filled:
            radios[row][role] = _radio_value(records, numbers, row, column, role)
        if empty := [name for row, name in ids.items() if role not in radios[row]]:
            section = "radio" if role in ("beams", "decoders", "beamwidth_deg", "duplex") else "phy"
            warnings.append(
                f"The column {display_name(column.name)} is empty for {some(empty)}; {section}.{role} was used."
            )
    return radios


def _radio_value(records: Records, numbers: NumberParser, row: int, column: Column, role: str) -> object:
    """Return one cell as the value of a node's field, with powers in dBm and gains in dBi."""
    text = as_id(records.rows[row][column.name])
    if role == "antenna":
        return text
    if role == "duplex":
        return re.sub(r"[ _-]?duplex$", "", text.casefold())
    value, unit = numbers.with_unit(row, column, {"tx_power_dbm": "power", "gain_dbi": "gain"}.get(role, "angle"))
    assert value is not None
    if role != "tx_power_dbm" or unit in ("", "dbm"):
        return value + DIPOLE_DBI * (unit == "dbd")
    if unit == "dbw":
        return value + 30
    if value <= 0:
        raise records.cell_error(row, column, "but a power in watts is above 0. For dBm, name the column tx_power_dbm.")
    return 10 * math.log10(value * SIZES[unit]) + 30


def _names_files(records: Records, column: Column) -> bool:
    """Return whether a column of antennas names pattern files. Such a column more often holds a make or a kind."""
    texts = records.texts([column])
    return column.rank < 0 or not any(texts) or any(re.search(r"\.[A-Za-z]{3,4}$", text) for text in texts)


def _is_transmit_power(column: Column, records: Records, warnings: list[str]) -> bool:
    """Return whether a column holds transmit powers. One that is named only "power" may be the site's supply."""
    vague = split_name(column.name.rsplit(NESTING, 1)[-1])[0] == ("power",) and column.rank >= 0
    cells = records.texts([column])
    with_units = [text for text in cells if re.search(r"(?i)(dbm|w|watts?)$", text)]
    if vague and not column.unit and not with_units:
        return False
    if not column.unit and len(with_units) < sum(not is_blank(text) for text in cells):
        warnings.append(f"The column {display_name(column.name)} has no unit, and was read as dBm.")
    elif vague and column.unit != "dbm":
        records.notes.append(
            f"The column {display_name(column.name)!r} was taken for the transmit power. If it is not, map it to "
            '"ignore" under [columns].'
        )
    return True
