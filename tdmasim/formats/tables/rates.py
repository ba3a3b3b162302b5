"""Read a column of bit rates, whose unit is in the column's name or in each cell."""

from tdmasim.formats.tables.records import Column, NumberParser, Records
from tdmasim.formats.tables.units import MEASURES, SIZES, SYMBOLS, hides_bits_or_bytes

_SURELY_BPS = 10_000  # A bare number under this is as likely to mean kbit/s or Mbit/s.


def read_rates(records: Records, column: Column, warnings: list[str]) -> list[float | None]:
    """Return each row's rate in bit/s, or None for a blank cell.

    Raise an error if no unit is given and the numbers are too small to be surely bit/s.
    """
    numbers, rates, bare = NumberParser(records, [column], warnings), [], []
    for row in range(len(records.rows)):
        value, unit = numbers.with_unit(row, column, "rate")
        rates.append(value and value * SIZES.get(unit, 1))
        if value and MEASURES.get(unit) != "rate" and "raw" not in column.name.casefold():
            bare.append((value, row))
    if bare and max(bare)[0] < _SURELY_BPS:
        name = column.name if records.has_header else "capacity or demand"
        raise records.cell_error(bare[0][1], column, f"with no unit. Name the column {name}_bps, _kbps or _mbps.")
    if bare:
        warnings.append(f"The column {column.name} has no unit, and was read as bit/s.")
    if column.unit and column.rank >= 0 and hides_bits_or_bytes(column.name):
        warnings.append(
            f"The column {column.name} was read as {SYMBOLS[column.unit]}, but its letter case does not tell bits "
            "from bytes. Write Mbit/s or MByte/s to be sure."
        )
    return rates
