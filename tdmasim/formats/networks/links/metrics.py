"""Read the capacity and the delivery ratio of each row of links."""

from collections import defaultdict
from collections.abc import Sequence
from statistics import fmean

from tdmasim.errors import InputError
from tdmasim.formats.radios.level_tables import read_levels
from tdmasim.formats.tables.rates import read_rates
from tdmasim.formats.tables.records import Column, Columns, NumberParser, Records, display_name
from tdmasim.formats.tables.units import split_name

RowValues = list[float | None]  # One value for each row, which is None where the cell is empty.
_PERFECT_TQ = 255
_LEAST_FULL_TQ = 10  # A column of whole numbers that stays below this holds the inverse of TQ.
_SCALED_ETX = 100  # RPL and Babel count a perfect link as 128 or 256.


def read_capacities(records: Records, columns: Columns, warnings: list[str]) -> RowValues | None:
    """Return each row's capacity in bit/s, or None if the table has no usable column for it."""
    options = [column for column in columns.get("capacity", ()) if column.unit or records.has_numbers(column)]
    if not options:
        return None
    column = min(options, key=lambda column: (column.rank >= 0, not column.unit))
    try:
        rates = read_rates(records, column, warnings)
    except InputError as error:
        if column.unit or column.rank < 0 or records.uncalculated or (column.rank == 0 and records.delimiter):
            raise
        warnings.append(f"The links' own capacities were not used. {error}")  # It may be some other measure.
        return None
    records.mark_used(column, "capacity", "bit/s")
    return rates


def read_ratios(records: Records, columns: Columns, warnings: list[str]) -> tuple[RowValues | None, RowValues | None]:
    """Return the share of tries that get through from source to target, and the share on the way back.

    Each is None without a column for it.
    """

    def read_best_column(*roles: str) -> RowValues | None:
        options = [(role, c) for role in roles for c in columns.get(role, ()) if records.has_numbers(c)]
        if not options:
            return None
        role, column = min(options, key=lambda option: option[1].rank >= 0)
        read = _from_etx if role == "etx" else _from_tq if "tq" in split_name(column.name)[0] else _from_ratios
        return read(records, role, column, warnings)

    # In olsrd's README-Link-Quality, LQ is measured from the neighbour to the node, and NLQ the other way.
    if outward := read_best_column("neighbour_ratio"):
        return outward, read_best_column("delivery_ratio")
    forward, back = read_best_column("delivery_ratio", "loss_ratio", "etx"), read_best_column("reverse_ratio")
    return forward or (back and [None] * len(back)), back


def _from_etx(records: Records, role: str, column: Column, warnings: list[str]) -> RowValues | None:
    """Convert expected transmission counts, each of which is 1 over the share of tries that succeed."""
    [counts] = read_levels(records, [column], warnings)
    if not any(counts):
        return None
    for row in (row for row, tries in enumerate(counts) if tries is not None and not (tries >= 0.999 or tries == 0)):
        raise records.cell_error(row, column, "but an ETX is at least 1. Correct it.")
    if min(filter(None, counts)) >= _SCALED_ETX:
        warnings.append(
            f"The column {display_name(column.name)} was not used, so the links are lossless: it seems to hold "
            "ETX times 128 or another scale. Divide it, so that a perfect link has 1."
        )
        return None
    records.mark_used(column, "etx")
    warnings.append(f"The column {display_name(column.name)} was read as ETX: each link delivers 1/ETX of its tries.")
    return [round(min(1 / tries, 1), 9) if tries else None for tries in counts]


def _from_tq(records: Records, role: str, column: Column, warnings: list[str]) -> RowValues | None:
    """Convert B.A.T.M.A.N.'s transmit quality, which maps give from 0 to 1, from 0 to 255, or as its inverse."""
    numbers = NumberParser(records, [column], warnings)
    cells = [numbers.with_unit(row, column, "ratio") for row in range(len(records.rows))]
    values = [value for value, _ in cells if value is not None]
    if max(values, default=0) <= 1 or min(values) < 0 or any(unit for _, unit in cells):
        return _from_ratios(records, role, column, warnings)
    if not all(value.is_integer() for value in values) or max(values) < _LEAST_FULL_TQ:
        return _from_etx(records, role, column, warnings)
    for row in (row for row, (value, _) in enumerate(cells) if (value or 0) > _PERFECT_TQ):
        raise records.cell_error(row, column, f"but a TQ is from 0 to {_PERFECT_TQ}. Correct it.")
    records.mark_used(column, role, f"0 to {_PERFECT_TQ}")
    warnings.append(f"The column {display_name(column.name)} was read as a TQ, where {_PERFECT_TQ} is a lossless link.")
    return [value and value / _PERFECT_TQ for value, _ in cells]


def _from_ratios(records: Records, role: str, column: Column, warnings: list[str]) -> RowValues | None:
    """Convert a column of delivery ratios or of loss ratios, from 0 to 1 or in percent."""
    numbers = NumberParser(records, [column], warnings)
    cells = [numbers.with_unit(row, column, "ratio") for row in range(len(records.rows))]
    most_bare = max((value for value, unit in cells if value is not None and not unit), default=0)
    if most_bare > 100 and {"quality", "lq", "nlq"} & {*split_name(column.name)[0]} and column.rank >= 0:
        return None  # An index, such as LQI's 0 to 255.
    in_percent = most_bare > 1
    ratios: RowValues = []
    for row, (value, unit) in enumerate(cells):
        ratios.append(value and value / (100 if unit or in_percent else 1))
        if not 0 <= (ratios[-1] or 0) <= 1 + 1e-9 or (in_percent and most_bare < 2 and value == most_bare):
            raise records.cell_error(row, column, "but a ratio is from 0 to 1, or from 0% to 100%. Correct it.")
    if in_percent:
        warnings.append(
            f"The column {display_name(column.name)} has numbers above 1, so all of it was read as percent."
        )
    elif role == "delivery_ratio" and column.unit and 0 < max(ratio or 0 for ratio in ratios) <= 0.01:
        warnings.append(f"The column {display_name(column.name)} was read as percent, so no link delivers over 1%.")
    records.mark_used(column, role, "%" if in_percent or any(unit for _, unit in cells) else "0 to 1")
    return [r if r is None else max(1 - r, 0) if role == "loss_ratio" else min(r, 1) for r in ratios]


def means_by_link(ends: Sequence[tuple[str, str]], figures: RowValues) -> RowValues:
    """Return, for each row, the mean of the values in all the rows of its link."""
    samples = defaultdict(list)
    for pair, figure in zip(ends, figures, strict=True):
        if figure is not None:
            samples[pair].append(figure)
    means = {pair: fmean(values) for pair, values in samples.items()}
    return [means.get(pair) for pair in ends]
