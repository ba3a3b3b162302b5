"""Hold the rows of a table, a JSON list or a graph in the one form that all readers use, and parse their cells."""

import math
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from numbers import Real
from typing import Any

from tdmasim.errors import InputError
from tdmasim.formats.tables.csv_output import unescape_formula
from tdmasim.formats.tables.units import MEASURES, SIZES, SYMBOLS, unit_of

NESTING = " › "  # This joins the keys of nested records into one column name, as in "location › lat".
_BLANK_WORDS = {"", "na", "n/a", "#n/a", "nan", "null", "none", "nil", "-", "--", "–", "—", "?", "unknown", "<na>"}
_BLANK_WORDS |= {"n.a.", "tbd"}
_MAX_NESTING_DEPTH = 4


@dataclass(frozen=True)
class Column:
    """A column of a user's table that was matched to a role, such as "latitude"."""

    name: str
    rank: float  # Lower is surer. It is the position among the role's names, or −1 if the user mapped the column.
    unit: str  # The unit in the column's name, as a key of `units.SIZES`, or "" if it has none.
    guessed: bool = False  # Whether its name has a keyword of the role among words that are not known.

    @property
    def scale(self) -> float:
        """The factor that converts the column's numbers to metres, bit/s or seconds."""
        return SIZES.get(self.unit, 1)

    @property
    def in_degrees(self) -> bool:
        return MEASURES.get(self.unit) == "angle"


Columns = dict[str, list[Column]]  # A table's columns for each role, best first.


@dataclass
class Records:
    """The rows of one table, with where each came from and a record of which columns have been read."""

    rows: list[dict[str, object]] = field(default_factory=list)
    places: list[str] = field(default_factory=list)  # Where each row is, such as "line 3" or "nodes[2]".
    has_header: bool = True  # Without a header, the columns are named "1", "2" and so on.
    delimiter: str = ""  # It is empty unless the rows come from delimited text.
    sheet: str = ""  # It is empty unless the rows come from a workbook.
    other_sheets: list[str] = field(default_factory=list)
    mapping: Mapping[str, str] = field(default_factory=dict)  # The scenario's [columns].
    # For each column that has a formula without a saved value, the place of the first such cell.
    uncalculated: dict[str, str] = field(default_factory=dict)
    used: dict[str, tuple[str, str]] = field(default_factory=dict)  # The meaning and unit of each column read.
    notes: list[str] = field(default_factory=list)  # Warnings about the table as a whole.
    had_arrows: bool = False  # Whether rows were written as `a --> b`, so that they join nodes.
    implied_meanings: dict[str, str] = field(default_factory=dict)  # Meanings that the file itself gives to columns.
    channels: list[str] | None = None  # The channels that a K7 trace was measured on. It is None for any other table.
    # The delivery ratios by channel that the file gives beside a link's row, by the link's ends.
    channel_ratios: dict[tuple[str, str], dict[int, float]] = field(default_factory=dict)

    @property
    def names(self) -> list[str]:
        """The names of the columns, in the order in which they first appear."""
        if self.rows and (self.delimiter or self.sheet):
            return list(self.rows[0])
        return list(dict.fromkeys(name for row in self.rows for name in row))

    def add(self, place: str, row: Mapping[Any, object]) -> None:
        """Append a row, with any nested records flattened into columns."""
        self.rows.append(_flattened(row, ""))
        self.places.append(place)

    def mark_used(self, column: Column, meaning: str, usual_unit: str = "") -> None:
        """Record that a column was read as `meaning`. Every other column is reported to the user as not read.

        `usual_unit` is the unit that is reported for cells that state none.
        """
        self.require_calculated(column.name)
        cells = (cell for cell in self.cells(column) if not is_blank(cell)) if usual_unit else ()
        units = dict.fromkeys(split_unit(cell)[1] or column.unit for cell in cells) or [column.unit]
        self.used[column.name] = meaning, ", ".join(dict.fromkeys(SYMBOLS.get(unit, usual_unit) for unit in units))
        if column.guessed:
            self.notes.append(
                f'The column {column.name!r} was taken for {meaning}. If it is not, map it to "ignore" under [columns].'
            )

    def flush_notes(self, warnings: list[str]) -> None:
        """Move the table's notes into `warnings`."""
        warnings += self.notes
        self.notes.clear()

    def require_calculated(self, name: str) -> None:
        """Raise an error if the column has a formula that was saved without its value."""
        if name in self.uncalculated:
            raise InputError(
                f"{self.uncalculated[name]} holds a formula, and the workbook was saved without its formulas' values. "
                "Open it in a spreadsheet program, and save it again."
            )

    def cells(self, column: Column | str) -> list[object]:
        name = column if isinstance(column, str) else column.name
        return [row.get(name) for row in self.rows]

    def texts(self, columns: Iterable[Column]) -> list[str]:
        """Return, for each row, the text of the first of these columns that is not empty."""
        names = [column.name for column in columns]
        for name in names:
            self.require_calculated(name)
        return [next(filter(None, (as_id(row.get(name)) for name in names)), "") for row in self.rows]

    def has_numbers(self, column: Column) -> bool:
        """Return whether a column can be read as numbers, and does not hold only words or truth values.

        An empty column can, and so can one that the user mapped.
        """
        cells = [cell for cell in self.cells(column) if not is_blank(cell)]
        return not cells or column.rank < 0 or column.name in self.uncalculated or any(map(is_quantity, cells))

    def cell_error(self, row: int, column: Column | str, problem: str) -> InputError:
        """Return an error that names a cell and its value, followed by the words in `problem`."""
        name = column if isinstance(column, str) else column.name
        got = str(self.rows[row].get(name, ""))
        return InputError(
            f"{self.places[row]}, {name if self.has_header else f'column {name}'}: got {got[:60]!r}, {problem}"
        )


@dataclass
class Document:
    """The contents of a user's file as records, before any column has been given a meaning."""

    kind: str  # The file's format, such as "GeoJSON".
    main: Records  # The nodes of a network, or the rows of a file that has just one list.
    links: Records | None = None
    directed: bool = False
    site_of_radio: dict[str, str] = field(default_factory=dict)  # The site of each radio, where links join radios.
    unmatched_lines: list[Any] = field(default_factory=list)  # The lines of a map that has no points.
    unread_parts: list[str] = field(default_factory=list)  # The names of whatever else the file holds.
    range_m: float | None = None  # A range that the file states.
    root: str | None = None  # The node that the file's own traffic goes to.


def _flattened(row: Mapping[Any, object], prefix: str) -> dict[str, object]:
    """Return a row whose nested records have become columns, named by their keys joined with `NESTING`."""
    flat: dict[str, object] = {}
    for key, value in row.items():
        if not isinstance(value, Mapping):
            flat[f"{prefix}{key}"] = value
        elif prefix.count(NESTING) < _MAX_NESTING_DEPTH:
            flat |= _flattened(value, f"{prefix}{key}{NESTING}")
    return flat


def display_name(name: str) -> str:
    """Return a column's name as messages show it, with dots between nested keys."""
    return name.replace(NESTING, ".")


def as_id(cell: object) -> str:
    """Return a cell as normalised text, for use as an id. Text is never parsed, so 007 is not 7 and NA is a name."""
    if isinstance(cell, str):
        return unicodedata.normalize("NFC", unescape_formula(cell.strip())).encode(errors="replace").decode()
    if isinstance(cell, float):
        return "" if math.isnan(cell) else str(int(cell)) if cell.is_integer() else repr(float(cell))
    return "" if cell is None else str(tuple(cell) if isinstance(cell, list) else cell)


def is_blank(cell: object) -> bool:
    """Return whether a cell that should hold a number is empty, or holds a stand-in such as "N/A"."""
    if isinstance(cell, float):
        return math.isnan(cell)
    return cell is None or (isinstance(cell, str) and cell.strip().casefold() in _BLANK_WORDS)


def parse_bool(cell: object) -> bool | None:
    """Return whether a cell says yes, or None if it says neither yes nor no."""
    text = as_id(cell).casefold().removesuffix(".0")
    if text in ("true", "yes", "y", "1", "x", "on", "✓", "✔", "ja", "wahr", "oui", "vrai", "si", "sí"):
        return True
    return False if text in ("false", "no", "n", "0", "off", "nein", "falsch", "non", "faux") else None


_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE | re.ASCII)
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+(\{other}\d*)?") for mark, other in (",.", ".,")}


def parse_number(cell: object) -> dict[str, float]:
    """Return the cell's value under each decimal mark ("." or ",") that it could have been written with.

    The result is empty if the cell is not a number. "1,234" gives 1234 under "." and 1.234 under ",".
    """
    if isinstance(cell, Real) and not isinstance(cell, bool):
        return dict.fromkeys(".,", math.inf if isinstance(cell, int) and abs(cell) > 1e300 else float(cell))
    return _parse_number_text(cell) if isinstance(cell, str) else {}


@lru_cache(maxsize=4096)
def _parse_number_text(cell: str) -> dict[str, float]:
    text = re.sub(r"(?<=\d)[ \xa0\u202f'’](?=\d{3}(?!\d))", "", cell.strip().lstrip("'").replace("−", "-"))
    found = {}
    for mark, grouping in (".,", ",."):
        bare = text.replace(grouping, "") if _GROUPED[grouping].fullmatch(text) else text
        if grouping not in bare and _PLAIN.fullmatch(bare.replace(",", ".")):
            found[mark] = float(bare.replace(",", "."))
    return found


def split_unit(cell: object) -> tuple[object, str]:
    """Split a cell such as "30 ft" or "95%" into its number and its unit. The unit is "" if there is none."""
    if isinstance(cell, str) and len(cell) < 60 and not cell[-1:].isdecimal():
        written = re.fullmatch(r"(.*\d)\s*(\D+)", cell.strip())
        if written and (unit := unit_of(written[2])):
            return written[1], unit
    return cell, ""


def is_quantity(cell: object) -> bool:
    """Return whether a cell is a number, with or without a unit."""
    return bool(parse_number(split_unit(cell)[0]))


class NumberParser:
    """A parser for the numbers in some columns, which infers their decimal mark from the cells that leave no doubt."""

    def __init__(self, records: Records, columns: Sequence[Column | str], warnings: list[str]) -> None:
        self._records, self._warnings = records, warnings
        options = (parse_number(split_unit(cell)[0]) for column in columns for cell in records.cells(column))
        self._marks = {next(iter(found)) for found in options if len(found) == 1}
        self._warned = False

    def with_unit(self, row: int, column: Column, measure: str) -> tuple[float | None, str]:
        """Return a cell's number as written, and its unit.

        The unit is the cell's own if that suits `measure`, such as "length", and otherwise the column's.
        """
        number, unit = split_unit(self._records.rows[row].get(column.name))
        if MEASURES.get(unit) == measure:
            return self.read(row, column, number), unit
        return self.read(row, column), column.unit

    def scaled(self, row: int, column: Column, measure: str) -> float | None:
        """Return a cell's number in the base unit of `measure`, such as metres or seconds, or None if it is blank."""
        value, unit = self.with_unit(row, column, measure)
        return value and value * SIZES.get(unit, 1)

    def read(self, row: int, column: Column | str, cell: object = None) -> float | None:
        """Return a cell's number, or None if it is blank. Pass `cell` to parse only a part of the row's cell."""
        name = column if isinstance(column, str) else column.name
        self._records.require_calculated(name)
        cell = self._records.rows[row].get(name) if cell is None else cell
        if is_blank(cell):
            return None
        found = parse_number(cell)
        if not found or not all(map(math.isfinite, found.values())):
            raise self._records.cell_error(row, column, "but it must be a number. Correct it, or leave it empty.")
        if len(set(found.values())) == 1:
            return next(iter(found.values()))
        if len(self._marks) == 1:
            return found[next(iter(self._marks))]
        # The cell is ambiguous, like 1,234 or 1.234, and nothing else in the file settles it.
        mark = "," if "," in str(cell) else "."
        semicolons = self._records.delimiter == ";"
        if self._marks or (mark == "," and not semicolons):
            either = " or ".join(f"{value:g}" for value in sorted(found.values()))
            raise self._records.cell_error(
                row, column, f"which could be {either}. Use a decimal point, and no grouping."
            )
        if semicolons and not self._warned:
            self._warned = True
            self._warnings.append(f"Numbers such as {cell} were read with {mark!r} as the decimal mark.")
        return found[mark]
