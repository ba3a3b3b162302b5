"""Parse delimited text as people and spreadsheets save it, with any delimiter, a title, blank rows or no header."""

import csv
import io
import re
import sys
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, islice

from tdmasim.errors import InputError
from tdmasim.formats.tables.arrows import ARROW, without_arrows
from tdmasim.formats.tables.extra_rows import strip_units_and_totals
from tdmasim.formats.tables.records import Records, as_id, parse_number
from tdmasim.formats.unread_formats import NotATable
from tdmasim.phrases import some

RawRow = tuple[str, list[object]]  # A row's place in the file, such as "line 3", and its cells.
# A function that scores a row's cells as a header. The highest score wins, and 0 or False means that it is not one.
HeaderScorer = Callable[[list[str]], int]

_DELIMITERS = ("\t", ";", ",", "|", " ")
ROWS_SNIFFED = 200
MOST_COLUMNS = 1000


def read_text_table(text: str, is_header: HeaderScorer, most_rows: int) -> Records:
    """Return the table in delimited text. If `is_header` accepts no row, the columns are named "1", "2" and so on."""
    stated = re.match(r'\s*"?sep=(.)"?\n', text)
    delimiters = [stated[1]] if stated and stated[1] in _DELIMITERS else _DELIMITERS
    text = "\n" + text[stated.end() :] if stated else text
    delimiter, header = _sniff_layout(text, delimiters, is_header)
    width = None if header is None or ARROW.search(" ".join(map(str, header))) else len(header)
    text, had_arrows = without_arrows(text, delimiter, width)
    if had_arrows:
        delimiter, header = _sniff_layout(text, _DELIMITERS, is_header)
        if width is None and header and _comes_again(header, _split_rows(text, delimiter, strict=False)):
            header, is_header = None, _never_a_header
    try:
        records = records_from_rows(_split_rows(text, delimiter, strict=True), is_header, most_rows, delimiter)
    except InputError as error:
        if header is None:
            raise NotATable(str(error)) from None
        raise
    if had_arrows:
        records.had_arrows = True
        records.notes.append("Each arrow or dash between two ids was read as a row that leads from one to the other.")
    return strip_units_and_totals(records)


def _comes_again(header: list[object], rows: Iterator[RawRow]) -> bool:
    """Return whether another row names one of the header's first two cells, as after `Node A --> Node B`."""
    return any(cells != header and not set(cells[:2]).isdisjoint(header[:2]) for _, cells in rows)


def _never_a_header(names: list[str]) -> bool:
    return False


def _sniff_layout(text: str, delimiters: Sequence[str], is_header: HeaderScorer) -> tuple[str, list[object] | None]:
    """Return the delimiter that suits the text best, and the cells of its header if it has one."""
    samples = {mark: list(islice(_split_rows(text, mark, strict=False), ROWS_SNIFFED)) for mark in delimiters}
    delimiter = max(samples, key=lambda mark: best_header_score(samples[mark], is_header))
    if (at := _header_index(samples[delimiter], is_header)) is not None:
        return delimiter, samples[delimiter][at][1]
    return max(samples, key=lambda mark: _regularity(samples[mark])), None


def _split_rows(text: str, delimiter: str, strict: bool) -> Iterator[RawRow]:
    """Yield the rows that are not empty. Faulty quoting raises an error if `strict`, and is passed over otherwise."""
    lines: Iterable[str] = io.StringIO(text)
    if delimiter == " ":
        lines = (re.sub(r"[\t\xa0]", " ", line).strip() for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    start, odd_quotes = 1, text.count('"') % 2
    try:
        for row in reader:
            cells: list[object] = [sys.intern(cell.strip()) for cell in row]  # A long trace repeats few values.
            if strict and reader.line_num > start and odd_quotes:
                raise InputError(f"line {start}: a quote is opened and never closed. Remove it, or close it.")
            if trim_empty_cells(cells):
                yield f"line {start}", cells
            start = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise InputError(f"line {start}: {error}. Check that line's quotes.") from None


def trim_empty_cells(cells: list[object]) -> list[object]:
    """Drop the empty cells at the end of a row, in place, and return the row."""
    while cells and cells[-1] == "":
        cells.pop()
    return cells


def _column_names(cells: Sequence[object], delimiter: str = "") -> list[str]:
    """Return a header's cells as the names of columns."""
    names = [as_id(cell) for cell in cells]
    names[0] = names[0].lstrip("#%/ ")  # A header is often written as a comment.
    if delimiter == " ":  # A unit, as in "x (m)", belongs to the name before it.
        names = re.findall(r"[^\t]+(?:\t[(\[][^\t]*)?", "\t".join(filter(None, names)))
    return [" ".join(name.split()) for name in names]


def _header_scores(rows: Sequence[RawRow], is_header: HeaderScorer) -> list[int]:
    return [int(1 < len(cells) <= MOST_COLUMNS and is_header(_column_names(cells))) for _, cells in rows]


def best_header_score(rows: Sequence[RawRow], is_header: HeaderScorer) -> int:
    """Return the highest score that any of the rows gets as a header."""
    return max(_header_scores(rows, is_header), default=0)


def _header_index(rows: Sequence[RawRow], is_header: HeaderScorer) -> int | None:
    """Return the index of the header among the rows, or None if there is none.

    It is the first row with the best score. A title may mention the columns, so the next row is taken instead if it
    scores as well, has another number of cells, and holds no number.
    """
    scores = _header_scores(rows, is_header)
    if not any(scores):
        return None
    is_best = [value == max(scores) for value in scores]
    at = is_best.index(True)
    below = rows[at + 1][1] if is_best[at + 1 : at + 2] == [True] else rows[at][1]
    return at + (len(below) != len(rows[at][1]) and not any(map(parse_number, below)))


def _is_comment(cells: Sequence[object], width: int) -> bool:
    """Return whether a row is a comment. One that starts like "#1" is data if it has the table's `width`."""
    first = str(cells[0])
    return (
        first == "#" or first.startswith(("# ", "// ", "% ")) or (first.startswith(("#", "//")) and len(cells) != width)
    )


def _usual_width(rows: Sequence[RawRow]) -> int:
    """Return the commonest number of cells among the rows that have several and are not comments."""
    widths = Counter(len(cells) for _, cells in rows if len(cells) > 1 and not _is_comment(cells, 0))
    return max(widths, key=lambda width: (widths[width], width), default=0)


def _regularity(rows: Sequence[RawRow]) -> tuple[bool, float]:
    """Score how well a delimiter suits a table without a header.

    Return whether most rows have the same number of cells, and the share of cells that hold no other delimiter.
    """
    width = _usual_width(rows)
    cells = [str(cell) for _, row in rows if len(row) == width for cell in row]
    if not cells:
        return False, 0.0
    clean = sum(bool(parse_number(cell)) or not re.search(r"[\t;,|]|\d \d", cell) for cell in cells)
    return len(cells) >= width * sum(not _is_comment(row, 0) for _, row in rows) / 2, clean / len(cells)


def records_from_rows(rows: Iterator[RawRow], is_header: HeaderScorer, most_rows: int, delimiter: str) -> Records:
    """Find the header, and return the rows under it as records. Comments and repeats of the header are skipped."""
    sample = list(islice(rows, ROWS_SNIFFED))
    at = _header_index(sample, is_header)
    if at is not None:
        header, first = sample[at][1], at + 1
        names = _column_names(header, delimiter)
        repeated = [
            name
            for name, times in Counter(names).items()
            if name and times > 1 and is_header([n for n in names if n != name]) < is_header(names)
        ]
        if repeated:
            raise InputError(f"{sample[at][0]}: the column {some(map(repr, repeated))} is there twice. Rename one.")
        names = [name if name and name not in names[:i] else f"column {i + 1}" for i, name in enumerate(names)]
    else:
        width = _usual_width(sample)
        if not 0 < width <= MOST_COLUMNS:
            raise InputError("there is no table in it. Give rows of at least two columns, under a header.")
        header, names = [], [str(i + 1) for i in range(width)]
        first = next(i for i, (_, cells) in enumerate(sample) if len(cells) == width and not _is_comment(cells, 0))
    records = Records(has_header=at is not None, delimiter=delimiter)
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
