"""Text out. Results go to standard output; errors, warnings and progress to standard error."""

import json
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from rich.console import Console
from rich.text import Text

from tdmasim.phrases import printable

if TYPE_CHECKING:
    from tdmasim.reporting.tables import TextTable

_LOGGED_EVERY_S = 5


class Terminal:
    def __init__(self) -> None:
        self._out, self._errors = Console(highlight=False), Console(stderr=True, highlight=False)
        self._warned: set[str] = set()

    def say(self, *lines: str, style: str = "") -> None:
        for line in lines:
            self._out.print(Text(printable(line), style), soft_wrap=True)

    def verdict(self, good: bool, word: str, rest: str) -> None:
        self._out.print(
            Text.assemble((word, "bold green" if good else "bold red"), f"  {printable(rest)}"), soft_wrap=True
        )

    def items(self, lines: list[str], most: int) -> None:
        self.say(*(f"  - {line}" for line in lines[:most]))
        if len(lines) > most:
            self.say(f"  - and {len(lines) - most:,} more, which --json lists.")

    def table(self, table: "TextTable", total: bool = False) -> None:
        from rich import box
        from rich.cells import cell_len
        from rich.table import Table

        drawn = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
        needed = 2
        for i, header in enumerate(table.headers):
            header = header.replace(" (", "\n(")
            needed += 2 + max(cell_len(text) for text in (*header.split("\n"), *(row[i] for row in table.rows)))
            drawn.add_column(header, justify="left" if i < table.text_columns else "right", no_wrap=True)
        for row in table.rows:
            drawn.add_row(
                *(Text(printable(cell)) for cell in row), style="bold" if total and row is table.rows[-1] else ""
            )
        # A narrow terminal may wrap the lines, but must not cut digits off.
        Console(highlight=False, width=max(self._out.width, needed)).print(drawn)

    def json(self, text: str) -> None:
        sys.stdout.flush()
        sys.stdout.buffer.write(text.encode() + b"\n")

    def wrote(self, path: Path, as_json: bool) -> None:
        if as_json:
            self.json(json.dumps({"written": str(path)}))
        else:
            self.say(f"Wrote {path}")

    def warn(self, messages: Iterable[str]) -> None:
        for message in messages:
            if message not in self._warned:
                self._warned.add(message)
                self._errors.print(Text.assemble(("warning: ", "yellow"), printable(message)), soft_wrap=True)

    def error(self, message: str) -> None:
        self._errors.print(Text.assemble(("error: ", "bold red"), printable(message)), soft_wrap=True)

    @contextmanager
    def progress(self) -> Iterator[Callable[[str], None]]:
        """A spinner on a terminal. In a log, a line every few seconds."""
        if self._errors.is_terminal:
            with self._errors.status("Starting") as status:
                yield lambda message: status.update(Text(printable(message)))
            return
        due = time.monotonic() + 2

        def log(message: str) -> None:
            nonlocal due
            if time.monotonic() >= due:
                due = time.monotonic() + _LOGGED_EVERY_S
                self._errors.print(Text(printable(message)), soft_wrap=True)

        yield log


terminal = Terminal()
