"""Rows from a table, a JSON list or a graph, in the one form that the readers work on."""

import math
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from numbers import Real
from typing import Any

from tdmasim.errors import InputError
from tdmasim.formats.tables.csv_output import from_text
from tdmasim.formats.tables.units import MEASURES, SIZES, SYMBOLS, unit_of

NESTING = " › "
_NOTHING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "nil", "-", "--", "–", "—", "?", "unknown", "<na>"}
_NOTHING |= {"n.a.", "tbd"}
_DEEPEST = 4


@dataclass(frozen=True)
class Column:
    name: str
    rank: float  # Its place among the role's names. The first is the surest, and one that the user mapped is at −1.
    unit: str
    guessed: bool = False  # Its name has a word of the role's, among others that we do not know.

    @property
    def scale(self) -> float:
        """To metres, bit/s or seconds."""
        return SIZES.get(self.unit, 1)

    @property
    def in_degrees(self) -> bool:
        return MEASURES.get(self.unit) == "angle"


@dataclass
class Records:
    rows: list[dict[str, object]] = field(default_factory=list)
    places: list[str] = field(default_factory=list)  # Such as "line 3" or "nodes[2]".
    named: bool = True  # False for a table without a header, whose columns are "1", "2", ...
    delimiter: str = ""  # Empty unless the rows come from text.
    sheet: str = ""
    other_sheets: list[str] = field(default_factory=list)
    mapping: Mapping[str, str] = field(default_factory=dict)  # The scenario's [columns].
    uncalculated: dict[str, str] = field(default_factory=dict)  # By column, a cell with a formula and no value.
    used: dict[str, tuple[str, str]] = field(default_factory=dict)  # By column, what it was read as, and its unit.
    notes: list[str] = field(default_factory=list)  # Warnings about the table as a whole.
    arrows: bool = False  # Whether rows were written as `a --> b`, so that they join nodes.
    implied: dict[str, str] = field(default_factory=dict)  # What the file itself says that some columns mean.
    channels: list[str] | None = None  # The channels that a K7 trace was measured on. It is None for any other table.

    @property
    def names(self) -> list[str]:
        if self.rows and (self.delimiter or self.sheet):
            return list(self.rows[0])
        return list(dict.fromkeys(name for row in self.rows for name in row))

    def add(self, place: str, row: Mapping[Any, object]) -> None:
        self.rows.append(_flat(row, ""))
        self.places.append(place)

    def use(self, column: Column, meaning: str, usual_unit: str = "") -> None:
        """Record that a column was read. Every other one is reported to the user as not read."""
        self.require_calculated(column.name)
        cells = (cell for cell in self.cells(column) if not is_blank(cell)) if usual_unit else ()
        units = dict.fromkeys(split_cell(cell)[1] or column.unit for cell in cells) or [column.unit]
        self.used[column.name] = meaning, ", ".join(dict.fromkeys(SYMBOLS.get(unit, usual_unit) for unit in units))
        if column.guessed:
            self.notes.append(
                f'The column {column.name!r} was taken for {meaning}. If it is not, map it to "ignore" under [columns].'
            )

    def pass_notes(self, warnings: list[str]) -> None:
        warnings += self.notes
        self.notes.clear()

    def require_calculated(self, name: str) -> None:
        if name in self.uncalculated:
            raise InputError(
                f"{self.uncalculated[name]} holds a formula, and the workbook was saved without its formulas' values. "
                "Open it in a spreadsheet program, and save it again."
            )

    def cells(self, column: Column | str) -> list[object]:
        name = column if isinstance(column, str) else column.name
        return [row.get(name) for row in self.rows]

    def texts(self, columns: Iterable[Column]) -> list[str]:
        """For each row, the first of these columns that is not blank."""
        names = [column.name for column in columns]
        for name in names:
            self.require_calculated(name)
        return [next(filter(None, (as_id(row.get(name)) for name in names)), "") for row in self.rows]

    def has_numbers(self, column: Column) -> bool:
        """Whether it is a column of numbers at all, and not of words or truth values."""
        cells = [cell for cell in self.cells(column) if not is_blank(cell)]
        return not cells or column.rank < 0 or column.name in self.uncalculated or any(map(is_quantity, cells))

    def complaint(self, row: int, column: Column | str, problem: str) -> InputError:
        name = column if isinstance(column, str) else column.name
        got = str(self.rows[row].get(name, ""))
        return InputError(
            f"{self.places[row]}, {name if self.named else f'column {name}'}: got {got[:60]!r}, {problem}"
        )


@dataclass
class Document:
    kind: str
    main: Records  # The nodes of a network, or the rows of a file that has just one list.
    links: Records | None = None
    directed: bool = False
    radios: dict[str, str] = field(default_factory=dict)  # The site of each radio, where links join radios.
    unjoined: list[Any] = field(default_factory=list)  # The lines of a map that has no points.
    passed_over: list[str] = field(default_factory=list)  # What else the file holds.
    range_m: float | None = None  # A range that the file states.
    root: str | None = None  # The node that the file's own traffic goes to.


def _flat(row: Mapping[Any, object], prefix: str) -> dict[str, object]:
    flat: dict[str, object] = {}
    for key, value in row.items():
        if not isinstance(value, Mapping):
            flat[f"{prefix}{key}"] = value
        elif prefix.count(NESTING) < _DEEPEST:
            flat |= _flat(value, f"{prefix}{key}{NESTING}")
    return flat


def as_id(cell: object) -> str:
    """Ids stay text: 007 is not 7, and NA is a name."""
    if isinstance(cell, str):
        return unicodedata.normalize("NFC", from_text(cell.strip())).encode(errors="replace").decode()
    if isinstance(cell, float):
        return "" if math.isnan(cell) else str(int(cell)) if cell.is_integer() else repr(float(cell))
    return "" if cell is None else str(tuple(cell) if isinstance(cell, list) else cell)


def is_blank(cell: object) -> bool:
    """For a cell that should hold a number."""
    if isinstance(cell, float):
        return math.isnan(cell)
    return cell is None or (isinstance(cell, str) and cell.strip().casefold() in _NOTHING)


def truth(cell: object) -> bool | None:
    """None for a cell that says neither yes nor no."""
    text = as_id(cell).casefold().removesuffix(".0")
    if text in ("true", "yes", "y", "1", "x", "on", "✓", "✔", "ja", "wahr", "oui", "vrai", "si", "sí"):
        return True
    return False if text in ("false", "no", "n", "0", "off", "nein", "falsch", "non", "faux") else None


_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE | re.ASCII)
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+(\{other}\d*)?") for mark, other in (",.", ".,")}


def readings(cell: object) -> dict[str, float]:
    """The cell's value under each decimal mark that it could have been written with."""
    if isinstance(cell, Real) and not isinstance(cell, bool):
        return dict.fromkeys(".,", math.inf if isinstance(cell, int) and abs(cell) > 1e300 else float(cell))
    return _readings(cell) if isinstance(cell, str) else {}


@lru_cache(maxsize=4096)
def _readings(cell: str) -> dict[str, float]:
    text = re.sub(r"(?<=\d)[ \xa0\u202f'’](?=\d{3}(?!\d))", "", cell.strip().lstrip("'").replace("−", "-"))
    found = {}
    for mark, grouping in (".,", ",."):
        bare = text.replace(grouping, "") if _GROUPED[grouping].fullmatch(text) else text
        if grouping not in bare and _PLAIN.fullmatch(bare.replace(",", ".")):
            found[mark] = float(bare.replace(",", "."))
    return found


def split_cell(cell: object) -> tuple[object, str]:
    """The number in a cell such as "30 ft" or "95%", and its unit."""
    if isinstance(cell, str) and len(cell) < 60 and not cell[-1:].isdecimal():
        written = re.fullmatch(r"(.*\d)\s*(\D+)", cell.strip())
        if written and (unit := unit_of(written[2])):
            return written[1], unit
    return cell, ""


def is_quantity(cell: object) -> bool:
    return bool(readings(split_cell(cell)[0]))


class Numbers:
    """Reads a file's numbers with the decimal mark that the file as a whole shows it to use."""

    def __init__(self, records: Records, columns: Sequence[Column | str], warnings: list[str]) -> None:
        self._records, self._warnings = records, warnings
        options = (readings(split_cell(cell)[0]) for column in columns for cell in records.cells(column))
        self._marks = {next(iter(found)) for found in options if len(found) == 1}
        self._warned = False

    def with_unit(self, row: int, column: Column, measure: str) -> tuple[float | None, str]:
        """The number as written, and the cell's own unit if it has one of that measure, else the column's."""
        number, unit = split_cell(self._records.rows[row].get(column.name))
        if MEASURES.get(unit) == measure:
            return self.read(row, column, number), unit
        return self.read(row, column), column.unit

    def scaled(self, row: int, column: Column, measure: str) -> float | None:
        """In metres, seconds or the like."""
        value, unit = self.with_unit(row, column, measure)
        return value and value * SIZES.get(unit, 1)

    def read(self, row: int, column: Column | str, cell: object = None) -> float | None:
        """None for a blank. `cell` stands in for the row's own, for a part of it."""
        name = column if isinstance(column, str) else column.name
        self._records.require_calculated(name)
        cell = self._records.rows[row].get(name) if cell is None else cell
        if is_blank(cell):
            return None
        found = readings(cell)
        if not found or not all(map(math.isfinite, found.values())):
            raise self._records.complaint(row, column, "but it must be a number. Correct it, or leave it empty.")
        if len(set(found.values())) == 1:
            return next(iter(found.values()))
        if len(self._marks) == 1:
            return found[next(iter(self._marks))]
        # As in 1,234 or 1.234, with nothing else in the file to settle it.
        mark = "," if "," in str(cell) else "."
        semicolons = self._records.delimiter == ";"
        if self._marks or (mark == "," and not semicolons):
            either = " or ".join(f"{value:g}" for value in sorted(found.values()))
            raise self._records.complaint(
                row, column, f"which could be {either}. Use a decimal point, and no grouping."
            )
        if semicolons and not self._warned:
            self._warned = True
            self._warnings.append(f"Numbers such as {cell} were read with {mark!r} as the decimal mark.")
        return found[mark]
