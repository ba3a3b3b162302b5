"""Tables as people and spreadsheets save them: any delimiter or xlsx, a title, blank rows, perhaps no header."""

import csv
import io
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import Any

from tdmasim.errors import InputError
from tdmasim.formats.tables.records import Records, as_id, readings
from tdmasim.model import limits
from tdmasim.phrases import some

Row = tuple[str, list[object]]  # Where it is, and its cells.
IsHeader = Callable[[list[str]], bool]

_DELIMITERS = ("\t", ";", ",", "|", " ")
_ROWS_SNIFFED = 200
_MOST_COLUMNS = 1000


def is_workbook(content: bytes) -> bool:
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an old or password-protected Excel file. Save it as plain .xlsx or as CSV.")
    return content.startswith(b"PK\x03\x04")


def text_table(text: str, is_header: IsHeader, most_rows: int) -> Records:
    """`is_header` recognises the header. Without one, the columns are named "1", "2", ..."""
    stated = re.match(r'\s*"?sep=(.)"?\n', text)
    delimiters = [stated[1]] if stated and stated[1] in _DELIMITERS else _DELIMITERS
    text = "\n" + text[stated.end() :] if stated else text
    samples = {mark: list(islice(_split(text, mark, strict=False), _ROWS_SNIFFED)) for mark in delimiters}
    with_header = [mark for mark, rows in samples.items() if _header_at(rows, is_header) is not None]
    delimiter = with_header[0] if with_header else max(samples, key=lambda mark: _regularity(samples[mark]))
    return _records(_split(text, delimiter, strict=True), is_header, most_rows, delimiter)


def workbook_table(content: bytes, is_header: IsHeader, most_rows: int) -> Records:
    """The first visible sheet that has such a header, else the first with anything in it."""
    import openpyxl

    try:
        unpacked = sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(content)).infolist())
        limits.enforce(unpacked, limits.FILE_BYTES, "bytes of unpacked workbook", "Save the sheet as CSV.")
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
            samples = [list(islice(_sheet_rows(sheet), _ROWS_SNIFFED)) for sheet in sheets]
            best = max(
                range(len(sheets)), key=lambda i: (_header_at(samples[i], is_header) is not None, bool(samples[i]))
            )
            return _records(_sheet_rows(sheets[best]), is_header, most_rows, "")
    except InputError:
        raise
    except Exception as error:  # openpyxl has no error of its own for a damaged workbook.
        raise InputError(f"not a readable .xlsx workbook ({error}). Save it again as .xlsx or CSV.") from None


def _sheet_rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()
    for number, row in enumerate(islice(sheet.iter_rows(), 2**20), 1):
        cells = []
        for cell in row[:_MOST_COLUMNS]:
            value = cell.value
            if isinstance(value, int) and re.fullmatch("00+", cell.number_format or ""):
                value = str(value).zfill(len(cell.number_format))  # The id that the user sees is 007.
            cells.append(value.strip() if isinstance(value, str) else "" if value is None else value)
        if _trimmed(cells):
            yield f"sheet {sheet.title}, row {number}", cells


def _split(text: str, delimiter: str, strict: bool) -> Iterator[Row]:
    lines: Iterable[str] = io.StringIO(text)
    if delimiter == " ":
        lines = (re.sub(r"[\t\xa0]", " ", line).strip() for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    start, odd_quotes = 1, text.count('"') % 2
    try:
        for row in reader:
            cells: list[object] = [cell.strip() for cell in row]
            if strict and reader.line_num > start and odd_quotes:
                raise InputError(f"line {start}: a quote is opened and never closed. Remove it, or close it.")
            if _trimmed(cells):
                yield f"line {start}", cells
            start = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise InputError(f"line {start}: {error}. Check that line's quotes.") from None


def _trimmed(cells: list[object]) -> list[object]:
    """Drops the empty cells at the end, in place."""
    while cells and cells[-1] == "":
        cells.pop()
    return cells


def _names(cells: Sequence[object], delimiter: str = "") -> list[str]:
    names = [as_id(cell) for cell in cells]
    names[0] = names[0].lstrip("#%/ ")  # A header is often written as a comment.
    if delimiter == " ":  # A unit, as in "x (m)", belongs to the name before it.
        names = re.findall(r"[^\t]+(?:\t[(\[][^\t]*)?", "\t".join(filter(None, names)))
    return [" ".join(name.split()) for name in names]


def _header_at(rows: Sequence[Row], is_header: IsHeader) -> int | None:
    """The last in the first run of rows that could be one, since a title may mention the columns."""
    looks = [1 < len(cells) <= _MOST_COLUMNS and is_header(_names(cells)) for _, cells in rows]
    if True not in looks:
        return None
    at = looks.index(True)
    if looks[at + 1 : at + 2] == [True] and len(rows[at + 1][1]) != len(rows[at][1]):
        return at + 1
    return at


def _is_comment(cells: Sequence[object], width: int) -> bool:
    first = str(cells[0])
    return (
        first == "#" or first.startswith(("# ", "// ", "% ")) or (first.startswith(("#", "//")) and len(cells) != width)
    )


def _usual_width(rows: Sequence[Row]) -> int:
    widths = Counter(len(cells) for _, cells in rows if len(cells) > 1 and not _is_comment(cells, 0))
    return max(widths, key=lambda width: (widths[width], width), default=0)


def _regularity(rows: Sequence[Row]) -> tuple[bool, float]:
    """How well a delimiter suits a table without a header: most rows alike, and little left unsplit."""
    width = _usual_width(rows)
    cells = [str(cell) for _, row in rows if len(row) == width for cell in row]
    if not cells:
        return False, 0.0
    clean = sum(bool(readings(cell)) or not re.search(r"[\t;,|]|\d \d", cell) for cell in cells)
    return len(cells) >= width * sum(not _is_comment(row, 0) for _, row in rows) / 2, clean / len(cells)


def _records(rows: Iterator[Row], is_header: IsHeader, most_rows: int, delimiter: str) -> Records:
    sample = list(islice(rows, _ROWS_SNIFFED))
    at = _header_at(sample, is_header)
    if at is not None:
        header, first = sample[at][1], at + 1
        names = _names(header, delimiter)
        repeated = [
            name
            for name, times in Counter(names).items()
            if name and times > 1 and not is_header([n for n in names if n != name])
        ]
        if repeated:
            raise InputError(f"{sample[at][0]}: the column {some(map(repr, repeated))} is there twice. Rename one.")
        names = [name if name and name not in names[:i] else f"column {i + 1}" for i, name in enumerate(names)]
    else:
        width = _usual_width(sample)
        if not 0 < width <= _MOST_COLUMNS:
            raise InputError("there is no table in it. Give rows of at least two columns, under a header.")
        header, names = [], [str(i + 1) for i in range(width)]
        first = next(i for i, (_, cells) in enumerate(sample) if len(cells) == width and not _is_comment(cells, 0))
    records = Records(named=at is not None, delimiter=delimiter)
    for place, cells in chain(sample[first:], rows):
        if cells == header or _is_comment(cells, len(names)):
            continue
        # Between spaces there are no empty cells, so a short row does not say which of its values is missing.
        if len(cells) > len(names) or (delimiter == " " and 2 < len(cells) < len(names)):
            raise InputError(
                f"{place}: {len(cells)} values where the table has {len(names)} columns. Give one value per column, "
                "and put quotes round a value that holds the delimiter."
            )
        records.rows.append(dict(zip(names, cells + [""] * (len(names) - len(cells)), strict=True)))
        records.places.append(place)
        if len(records.rows) > most_rows:
            raise InputError(f"it has more than the limit of {most_rows:,} rows. Use a part of it.")
    if not records.rows:
        raise InputError("the table has a header and no rows. Add some.")
    return records
