"""Cells that hold a bit rate, whose unit is in the column's name or in the cell."""

import re

from tdmasim.formats.tables.records import Numbers, Records
from tdmasim.formats.tables.vocabulary import BPS, Column, split_name

_SURELY_BPS = 10_000  # A bare number under this is as likely to mean kbit/s or Mbit/s.


def read_rates(records: Records, column: Column, warnings: list[str]) -> list[float | None]:
    """In bit/s. Raises where no unit is given and the numbers are too small to be sure of."""
    numbers, rates, bare = Numbers(records, [column], warnings), [], []
    for row, cell in enumerate(records.cells(column)):
        written = re.fullmatch(r"(.*\d)\s*([a-zA-Z/]+)", cell.strip()) if isinstance(cell, str) else None
        unit = split_name(f"rate {written[2]}")[1] if written else ""
        value = numbers.read(row, column, written[1] if written and unit in BPS else None)
        rates.append(None if value is None else value * BPS.get(unit, column.scale))
        if value and unit not in BPS and column.unit not in BPS and "raw" not in column.name.casefold():
            bare.append((value, row))
    if bare and max(bare)[0] < _SURELY_BPS:
        name = column.name if records.named else "capacity or demand"
        raise records.complaint(bare[0][1], column, f"with no unit. Name the column {name}_bps, _kbps or _mbps.")
    if bare:
        warnings.append(f"The column {column.name} has no unit, and was read as bit/s.")
    return rates
