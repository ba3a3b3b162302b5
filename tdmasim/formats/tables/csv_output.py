"""Write CSV files that are safe to open in a spreadsheet."""

import codecs
import csv
import math
import os
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from tdmasim.atomic import open_atomically

if TYPE_CHECKING:
    import pandas as pd

_FORMULA = re.compile(r"'*\s*[=+\-@\t\r]")


def escape_formula(cell: object) -> object:
    """Put an apostrophe in front of text that a spreadsheet would run as a formula, and turn NaN into ""."""
    if isinstance(cell, str):
        return f"'{cell}" if _FORMULA.match(cell) else cell
    return "" if isinstance(cell, float) and math.isnan(cell) else cell


def unescape_formula(cell: str) -> str:
    """Remove the apostrophe that `escape_formula` adds."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


@contextmanager
def streamed_csv(
    path: str | os.PathLike[str], header: Iterable[object]
) -> Iterator[Callable[[Iterable[object]], None]]:
    """Open a CSV file, and yield a function that writes one row. The file appears, whole, when the block ends."""
    with open_atomically(path) as file:
        writer = csv.writer(codecs.getwriter("utf-8")(file))

        def write_row(row: Iterable[object]) -> None:
            writer.writerow(map(escape_formula, row))

        write_row(header)
        yield write_row


def write_csv(path: str | os.PathLike[str], table: "pd.DataFrame") -> None:
    """Write a DataFrame without its index, with an empty cell for each missing value."""
    with streamed_csv(path, table.columns) as write_row:
        for row in table.astype(object).where(table.notna(), None).itertuples(index=False):
            write_row(row)
