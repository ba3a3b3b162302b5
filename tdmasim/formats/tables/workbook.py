"""Read a table from an Excel workbook (.xlsx)."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from itertools import islice, repeat
from typing import Any

from tdmasim.errors import InputError
from tdmasim.formats.archives import opened_zip, read_member
from tdmasim.formats.tables.extra_rows import strip_units_and_totals
from tdmasim.formats.tables.reader import (
    MOST_COLUMNS,
    ROWS_SNIFFED,
    HeaderScorer,
    RawRow,
    best_header_score,
    records_from_rows,
    trim_empty_cells,
)
from tdmasim.formats.tables.records import Records
from tdmasim.formats.unread_formats import formats_read
from tdmasim.phrases import some


class _Uncalculated(str):
    """A formula that was saved without its value."""

    place = ""


def read_workbook_table(content: bytes, is_header: HeaderScorer, most_rows: int) -> Records:
    """Return the visible sheet with the best header, or else the first that has anything in it."""
    with opened_zip(content) as archive:
        _require_workbook(archive.namelist())
        parts = [name for name in archive.namelist() if "worksheets/" in name]
        has_formulas = any(re.search(rb"<(\w+:)?f[ >/]", read_member(archive, name)) for name in parts)
        stale = has_formulas and _asks_to_be_calculated(archive)
    try:
        with warnings.catch_warnings(action="ignore"):
            sheets = _visible_sheets(content, values=True)
            formulas = _visible_sheets(content, values=False) if has_formulas else [None] * len(sheets)
            samples = [list(islice(_rows(*pair, stale), ROWS_SNIFFED)) for pair in zip(sheets, formulas, strict=True)]
            best = max(range(len(sheets)), key=lambda i: (best_header_score(samples[i], is_header), bool(samples[i])))
            records = records_from_rows(_rows(sheets[best], formulas[best], stale), is_header, most_rows, "")
    except InputError:
        raise
    except Exception as error:  # openpyxl has no error of its own for a damaged workbook.
        raise InputError(f"not a readable .xlsx workbook ({error}). Save it again as .xlsx or CSV.") from None
    records.sheet = sheets[best].title
    records.other_sheets = [sheet.title for i, sheet in enumerate(sheets) if samples[i] and i != best]
    for row in reversed(strip_units_and_totals(records).rows):
        records.uncalculated |= {name: cell.place for name, cell in row.items() if isinstance(cell, _Uncalculated)}
    for name in () if records.has_header else records.names:
        records.require_calculated(name)
    return records


def _require_workbook(members: list[str]) -> None:
    """Raise an error unless these members of a zip archive are those of an xlsx workbook."""
    if "content.xml" in members:
        raise InputError("this is an OpenDocument file. Save it as .xlsx or as CSV.")
    if not any(name.lower().startswith("xl/") for name in members):
        raise InputError(
            f"this is a zip archive of {some(members, 3) or 'nothing'}. Unpack it, and give the file to be read. "
            f"{formats_read()}"
        )


def _asks_to_be_calculated(archive: zipfile.ZipFile) -> bool:
    """Return whether the workbook asks for its formulas to be calculated when it is opened.

    Programs that calculate nothing set this flag, and some of them save 0 for every formula.
    """
    name = "xl/workbook.xml"
    return name in archive.namelist() and bool(re.search(rb'fullCalcOnLoad="(1|true)"', read_member(archive, name)))


def _visible_sheets(content: bytes, values: bool) -> list[Any]:
    """Return the visible sheets, with the saved values of formulas if `values`, and with the formulas otherwise."""
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=values)
    sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    for sheet in sheets:
        sheet.reset_dimensions()
    return sheets


def _rows(sheet: Any, formulas: Any, stale: bool) -> Iterator[RawRow]:
    """Yield a sheet's rows that are not empty, with an `_Uncalculated` for each formula that has no saved value.

    `formulas` is the same sheet with its formulas, or None. If `stale`, a formula's saved value of 0 is not trusted.
    """
    rows = zip(sheet.iter_rows(), repeat(()) if formulas is None else formulas.iter_rows(), strict=False)
    for number, (row, written) in enumerate(islice(rows, 2**20), 1):
        cells = [_displayed_value(cell) for cell in row[:MOST_COLUMNS]]
        for i, cell in enumerate(written[: len(cells)]):
            unsaved = (row[i].value is None and row[i].data_type == "n") or (stale and row[i].value in (0, None))
            if cell.data_type == "f" and unsaved:
                cells[i] = formula = _Uncalculated("=")
                formula.place = f"sheet {sheet.title}, cell {cell.coordinate}"
        if trim_empty_cells(cells):
            yield f"sheet {sheet.title}, row {number}", cells


def _displayed_value(cell: Any) -> object:
    """Return a cell's value, with the leading zeros or the percent sign that its number format shows."""
    value, style = cell.value, cell.number_format or ""
    if isinstance(value, int) and re.fullmatch("00+", style):
        return str(value).zfill(len(style))  # The id that the user sees is 007.
    if type(value) in (int, float) and re.fullmatch(r"[0#.]+\s*%", style):
        return f"{100 * value:.12e}%"
    return value.strip() if isinstance(value, str) else "" if value is None else value
