"""CSV files that are safe to open in a spreadsheet."""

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


def as_text(cell: object) -> object:
    """Text that a spreadsheet would run as a formula gets an apostrophe in front."""
    if isinstance(cell, str):
        return f"'{cell}" if _FORMULA.match(cell) else cell
    return "" if isinstance(cell, float) and math.isnan(cell) else cell


def from_text(cell: str) -> str:
    """Undo `as_text`."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


@contextmanager
def streamed_csv(
    path: str | os.PathLike[str], header: Iterable[object]
) -> Iterator[Callable[[Iterable[object]], None]]:
    """A function that writes one row. The file appears, whole, when the block ends."""
    with open_atomically(path) as file:
        writer = csv.writer(codecs.getwriter("utf-8")(file))

        def write_row(row: Iterable[object]) -> None:
            writer.writerow(map(as_text, row))

        write_row(header)
        yield write_row


def write_csv(path: str | os.PathLike[str], table: "pd.DataFrame") -> None:
    with streamed_csv(path, table.columns) as write_row:
        for row in table.astype(object).where(table.notna(), None).itertuples(index=False):
            write_row(row)
