"""Remove the rows that describe a table and are not data: units under the header, and totals."""

import math
import re

from tdmasim.errors import InputError
from tdmasim.formats.tables.records import Records, as_id, is_blank, is_quantity, parse_number
from tdmasim.formats.tables.units import SYMBOLS, split_name, unit_of
from tdmasim.phrases import some

_NO_UNIT = {"unit", "units", "text", "string", "id", "name", "count", "number", "no", "ratio", "index", "int", "#"}
_NO_UNIT |= {"yes/no", "y/n", "0-1", "0..1", "fraction", "wgs84", "einheit"}
_TOTAL = re.compile(
    r"(?i)((grand|sub|overall)[ -]?)?(totals?|totale|sum|summe|gesamt|average|avg|mean|σ)"
    r"(\s*[(\[].*|\s+(of\s+|all\s+)*(nodes|sites|links|flows|slots|demand|capacity|rate|traffic))?\s*[:=]?"
)
_ROWS_SAMPLED = 50
_ROWS_SUMMED = 1000  # Subtotals are looked for only in tables with fewer rows than this.


def strip_units_and_totals(records: Records) -> Records:
    """Move a row of units into the columns' names, and drop rows of totals with a note. Edit and return `records`."""
    if records.has_header and len(records.rows) > 1 and _first_row_is_units(records):
        names = {name: _with_unit(name, as_id(cell), records.places[0]) for name, cell in records.rows[0].items()}
        if len(set(names.values())) < len(names):
            raise InputError(f"{records.places[0]}: with these units, two columns have the same name. Rename one.")
        records.rows = [{names[name]: cell for name, cell in row.items()} for row in records.rows[1:]]
        del records.places[0]
    totals = _rows_of_totals(records)
    if totals:
        places = some(records.places[row] for row in sorted(totals))
        records.notes.append(f"Left out {places}, which {'sums' if len(totals) == 1 else 'sum'} the table up.")
        records.rows = [row for i, row in enumerate(records.rows) if i not in totals]
        records.places = [place for i, place in enumerate(records.places) if i not in totals]
    return records


def _first_row_is_units(records: Records) -> bool:
    """Return whether the first row holds units. Units stand over numbers, unlike nodes that are named m or s."""
    units = 0
    for name, cell in records.rows[0].items():
        text = as_id(cell).strip("()[]: ")
        units += text.casefold() in ("-", "–", "unit", "units", "text")
        if is_blank(text) or text.casefold() in _NO_UNIT:
            continue
        below = [row.get(name) for row in records.rows[1:_ROWS_SAMPLED] if not is_blank(row.get(name))]
        if not unit_of(text) or (below and not any(re.search(r"^\W*\d", as_id(value)) for value in below)):
            return False
        units += 1
    return units > 0


def _with_unit(name: str, cell: str, place: str) -> str:
    """Return a column's name with the unit from `cell` added, unless the name already has that unit."""
    text = cell.strip("()[]: ")
    unit, own = unit_of(text), split_name(name)[1]
    if unit and own and SYMBOLS[unit] != SYMBOLS[own]:
        raise InputError(f"{place}: the unit of {name} is given again, as {text}. Remove one of them.")
    return f"{name} ({text})" if unit and not own else name


def _rows_of_totals(records: Records) -> set[int]:
    """Return the rows that are labelled as totals, or that end the table with the sums of its columns."""
    rows, found, at_end = records.rows, set[int](), True
    for i in range(len(rows) - 1, 0, -1):
        label = next((cell for cell in rows[i].values() if as_id(cell)), "")
        labelled = isinstance(label, str) and bool(_TOTAL.fullmatch(label))
        if not labelled and not at_end:
            continue
        words = [cell for cell in rows[i].values() if isinstance(cell, str) and cell[:1].isalpha()]
        if labelled and all(is_blank(word) or unit_of(word) or word.casefold() == "all" for word in words[1:]):
            # A site may be named Total. It then has all its values, and they are no sums.
            gaps = any(is_blank(cell) and not is_blank(rows[0].get(name)) for name, cell in rows[i].items())
            if gaps or (i > 1 and (at_end or (len(rows) < _ROWS_SUMMED and _adds_up(records, i)))):
                found.add(i)
        elif at_end and i > 1 and not words and as_id(next(iter(rows[i].values()), "")) == "" and _adds_up(records, i):
            found.add(i)
        at_end = i in found and at_end
    return found


def _adds_up(records: Records, row: int) -> bool:
    """Return whether every number in the row is the sum of the cells above it."""

    def value(cell: object) -> float:
        return next(iter(parse_number(cell).values()), 0.0)

    sums = {name: value(cell) for name, cell in records.rows[row].items() if is_quantity(cell)}
    return any(sums.values()) and all(
        math.isclose(total, sum(value(above.get(name)) for above in records.rows[:row]), rel_tol=1e-3)
        for name, total in sums.items()
    )
