"""The capacity and the delivery ratio of each row of links."""

from collections import defaultdict
from collections.abc import Sequence
from statistics import fmean

from tdmasim.errors import InputError
from tdmasim.formats.tables.ledger import shown
from tdmasim.formats.tables.rates import read_rates
from tdmasim.formats.tables.records import Column, Numbers, Records
from tdmasim.formats.tables.units import split_name

Figures = list[float | None]


def read_capacities(records: Records, columns: dict[str, list[Column]], warnings: list[str]) -> Figures | None:
    """None without a column for them."""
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
    records.use(column, "capacity", "bit/s")
    return rates


def read_ratios(records: Records, columns: dict[str, list[Column]], warnings: list[str]) -> Figures | None:
    """The share of tries that get through. None without a column for it."""
    options = [(role, c) for role in ("delivery_ratio", "loss_ratio") for c in columns.get(role, ())]
    options = [option for option in options if records.has_numbers(option[1])]
    if not options:
        return None
    role, column = min(options, key=lambda option: option[1].rank >= 0)
    numbers = Numbers(records, [column], warnings)
    cells = [numbers.with_unit(row, column, "ratio") for row in range(len(records.rows))]
    most_bare = max((value for value, unit in cells if value is not None and not unit), default=0)
    if most_bare > 100 and "quality" in split_name(column.name)[0] and column.rank >= 0:
        return None  # An index, such as LQI's 0 to 255.
    in_percent = most_bare > 1
    ratios: Figures = []
    for row, (value, unit) in enumerate(cells):
        ratios.append(value and value / (100 if unit or in_percent else 1))
        if not 0 <= (ratios[-1] or 0) <= 1 + 1e-9 or (in_percent and most_bare < 2 and value == most_bare):
            raise records.complaint(row, column, "but a ratio is from 0 to 1, or from 0% to 100%. Correct it.")
    if in_percent:
        warnings.append(f"The column {shown(column.name)} has numbers above 1, so all of it was read as percent.")
    elif role == "delivery_ratio" and column.unit and 0 < max(ratio or 0 for ratio in ratios) <= 0.01:
        warnings.append(f"The column {shown(column.name)} was read as percent, so no link delivers over 1%.")
    records.use(column, role, "%" if in_percent or any(unit for _, unit in cells) else "0 to 1")
    return [r if r is None else min(r, 1) if role == "delivery_ratio" else max(1 - r, 0) for r in ratios]


def means_by_link(ends: Sequence[tuple[str, str]], figures: Figures) -> Figures:
    """For each row, the mean over all the rows of its link."""
    samples = defaultdict(list)
    for pair, figure in zip(ends, figures, strict=True):
        if figure is not None:
            samples[pair].append(figure)
    means = {pair: fmean(values) for pair, values in samples.items()}
    return [means.get(pair) for pair in ends]
