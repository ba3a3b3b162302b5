"""Tables of formatted text, which the terminal and the pages both show, and formatters for their numbers."""

import dataclasses
import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from tdmasim import phrases

if TYPE_CHECKING:
    import pandas as pd

MOST_ROWS = 20  # The terminal and the bar charts show no more rows than this.

Column = tuple[str, Callable[[Any], str]]  # A column's header, and the function that formats its values.
DELAYS = {"delay_mean_s": "Mean delay", "delay_p99_s": "p99 delay"}


@dataclasses.dataclass(frozen=True)
class TextTable:
    """A table whose cells are already text, with hints for showing it where there is little room."""

    headers: list[str]
    rows: list[list[str]]
    text_columns: int  # How many columns, from the left, hold names. The rest hold numbers.
    minor: frozenset[int] = frozenset()  # The columns that a phone shows only on request.
    total: list[str] | None = None  # A last row, which is set apart from the others.
    note: str = ""  # A sentence under the table.
    droppable: tuple[int, ...] = ()  # The columns that a narrow terminal may leave out, most important first.

    def worst_rows(self, order: Sequence[int], noun: str, rest: str) -> "TextTable":
        """Cut a long table to the first rows of `order`, which lists the row numbers from the worst.

        The note then counts the rows as `noun`, and ends with `rest`, a sentence that says where the others are.
        """
        if len(self.rows) <= MOST_ROWS:
            return self
        note = f"These are the {MOST_ROWS} worst of {phrases.count(len(self.rows), noun)}. {rest}"
        return dataclasses.replace(self, rows=[self.rows[i] for i in order[:MOST_ROWS]], note=note)


def spec_format(spec: str, size: float = 1.0) -> Callable[[Any], str]:
    """Return a formatter that writes numbers in units of `size` by the format `spec`, and a dash for no value."""
    return lambda value: "–" if value is None or math.isnan(value) else format(value / size, spec)


def number_format(places: int = 0, size: float = 1.0) -> Callable[[Any], str]:
    """Return a formatter of numbers in units of `size`, with `places` decimals or as many as give three digits."""
    return lambda value: "–" if value is None or math.isnan(value) else phrases.number(value / size, places)


def percent_format(places: int = 1) -> Callable[[Any], str]:
    """Return a formatter of shares as percentages, which rounds none of them to 0% or to 100%."""
    return lambda value: "–" if value is None or math.isnan(value) else phrases.percent(value, places)


def usual_time_unit(data: "pd.DataFrame") -> tuple[str, float]:
    """Return one unit for several columns of times: the one that suits the smallest of their medians."""
    times = data.astype(float)
    return phrases.time_unit(times[times > 0].median().min())


def time_columns(data: "pd.DataFrame", headers: Mapping[str, str]) -> dict[str, Column]:
    """Return columns of times in one unit, so that they can be compared. Jitter follows the delays' unit."""
    unit, size = usual_time_unit(data[[key for key in headers if key != "jitter_s"]])
    return {key: (f"{header} ({unit})", number_format(0, size)) for key, header in headers.items()}


def rate_columns(data: "pd.DataFrame", *names: str) -> dict[str, Column]:
    """Return the column NAME_bps for each of `names`, all in one unit that suits their medians."""
    columns = [data[f"{name}_bps"].astype(float).dropna() for name in names]
    usual_bps = max((bps.median() or bps.max() for bps in columns if len(bps)), default=0)
    unit, size = phrases.rate_unit(usual_bps)
    return {
        f"{name}_bps": (f"{name.capitalize()} ({unit})", number_format(1 if 100 <= usual_bps < 1000 else 3, size))
        for name in names
    }


def text_table(
    data: Iterable[Mapping[Any, Any]],
    names: Mapping[str, str],
    numbers: Mapping[str, Column],
    minor: Collection[str] = (),
    total: Mapping[Any, Any] | None = None,
) -> TextTable:
    """Format rows of data as a table.

    `names` gives the header of each text column, and `numbers` the header and formatter of each numeric one. Both go by
    the rows' keys, as does `minor`, the columns that a phone shows only on request.
    """

    def cells(row: Mapping[Any, Any]) -> list[str]:
        return [str(row[key]) for key in names] + [show(row[key]) for key, (_, show) in numbers.items()]

    return TextTable(
        [*names.values(), *(header for header, _ in numbers.values())],
        [cells(row) for row in data],
        len(names),
        frozenset(i for i, key in enumerate((*names, *numbers)) if key in minor),
        None if total is None else cells(total),
    )
