"""Open the tables of antenna patterns and of losses, and read their cells in decibels."""

import math
import os
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from tdmasim.errors import InputError
from tdmasim.formats.archives import is_zip
from tdmasim.formats.tables.opening import read_table
from tdmasim.formats.tables.reader import HeaderScorer
from tdmasim.formats.tables.records import Column, NumberParser, Records
from tdmasim.formats.text import decode, read_bytes
from tdmasim.formats.unread_formats import Subject, formats_read, refuse_unread_text, suggesting_formats

UNIT_WORDS = "in db dbi dbd dbm dbw mw w"
_UNIT = re.compile(r"(?i)(?<=\d)\s*(db[mid]?|°|deg)$")
_INFINITE = re.compile(r"(?i)([+\-−]?)(inf|infinity|∞)")


def read_table_or_text(
    path: str | os.PathLike[str],
    is_header: HeaderScorer,
    most_rows: int,
    is_other: Callable[[str], bool],
    warnings: list[str],
    subject: Subject,
    mapping: Mapping[str, str] | None = None,
) -> Records | str:
    """Return the file's table, or its text if `is_other` recognises a format that is not a table."""
    content = read_bytes(path)
    if is_zip(content):
        return read_table(content, is_header, most_rows, warnings, mapping)
    text = decode(content, Path(path).name, warnings)
    if not text.strip():
        raise InputError("the file is empty. Check that it is the right one.")
    refuse_unread_text(text, Path(path).name, subject)
    if is_other(text):
        return text
    if markup := re.match(r'\s*(?:(<[?!\w])|\{\s*"|\[\s*[\[{])', text):
        raise InputError(f"this is {'XML' if markup[1] else 'JSON'}, but {formats_read(subject)} Convert it to one.")
    with suggesting_formats(subject):
        return read_table(text, is_header, most_rows, warnings, mapping)


def has_unit(text: str, unit: str) -> bool:
    """Return whether the text has the unit as a word of its own, or as the last part of a camelCase name."""
    return bool(re.search(rf"(?i)(?<![a-z]){unit}(?![a-z])|(?-i:[a-z](?=[A-Z])){unit}$", text))


def read_levels(records: Records, columns: Sequence[Column | str], warnings: list[str]) -> list[list[float | None]]:
    """Return the numbers in each of the columns, with None for a blank. A cell may be infinite, or end in its unit."""
    numbers = NumberParser(records, columns, warnings)

    def level(row: int, column: Column | str, cell: object) -> float | None:
        if isinstance(cell, float) and math.isinf(cell):
            return cell
        if isinstance(cell, str) and (infinite := _INFINITE.fullmatch(cell.strip().lstrip("'"))):
            return math.inf if infinite[1] in ("", "+") else -math.inf
        return numbers.read(row, column, _UNIT.sub("", cell.strip()) if isinstance(cell, str) else None)

    return [[level(row, column, cell) for row, cell in enumerate(records.cells(column))] for column in columns]
