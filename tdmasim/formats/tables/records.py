"""Rows from a table, a JSON list or a graph, in the one form that the readers work on."""

import math
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

from tdmasim.errors import InputError
from tdmasim.formats.tables.csv_output import from_text
from tdmasim.formats.tables.vocabulary import NESTING, Column

_NOTHING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "nil", "-", "--", "–", "—", "?", "unknown", "<na>"}
_DEEPEST = 4


@dataclass
class Records:
    rows: list[dict[str, object]] = field(default_factory=list)
    places: list[str] = field(default_factory=list)  # Such as "line 3" or "nodes[2]".
    named: bool = True  # False for a table without a header, whose columns are "1", "2", ...
    delimiter: str = ""  # Empty unless the rows come from text.

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(name for row in self.rows for name in row))

    def add(self, place: str, row: Mapping[Any, object]) -> None:
        self.rows.append(_flat(row, ""))
        self.places.append(place)

    def cells(self, column: Column | str) -> list[object]:
        name = column if isinstance(column, str) else column.name
        return [row.get(name) for row in self.rows]

    def texts(self, columns: Iterable[Column]) -> list[str]:
        """For each row, the first of these columns that is not blank."""
        names = [column.name for column in columns]
        return [next(filter(None, (as_id(row.get(name)) for name in names)), "") for row in self.rows]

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
    aliases: dict[str, str] = field(default_factory=dict)  # Other names that links may use for a node.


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


_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE | re.ASCII)
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+(\{other}\d*)?") for mark, other in (",.", ".,")}


def readings(cell: object) -> dict[str, float]:
    """The cell's value under each decimal mark that it could have been written with."""
    if isinstance(cell, Real) and not isinstance(cell, bool):
        return dict.fromkeys(".,", math.inf if isinstance(cell, int) and abs(cell) > 1e300 else float(cell))
    if not isinstance(cell, str):
        return {}
    text = re.sub(r"(?<=\d)[ \xa0\u202f'’](?=\d{3}(?!\d))", "", cell.strip().lstrip("'").replace("−", "-"))
    found = {}
    for mark, grouping in (".,", ",."):
        bare = text.replace(grouping, "") if _GROUPED[grouping].fullmatch(text) else text
        if grouping not in bare and _PLAIN.fullmatch(bare.replace(",", ".")):
            found[mark] = float(bare.replace(",", "."))
    return found


class Numbers:
    """Reads a file's numbers with the decimal mark that the file as a whole shows it to use."""

    def __init__(self, records: Records, columns: Sequence[Column | str], warnings: list[str]) -> None:
        self._records, self._warnings = records, warnings
        options = (readings(cell) for column in columns for cell in records.cells(column))
        self._marks = {next(iter(found)) for found in options if len(found) == 1}
        self._warned = False

    def read(self, row: int, column: Column | str, cell: object = None) -> float | None:
        """None for a blank. `cell` stands in for the row's own, for a part of it."""
        cell = self._records.rows[row].get(column if isinstance(column, str) else column.name) if cell is None else cell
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
