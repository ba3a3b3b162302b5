"""Write to the terminal. Results go to standard output, and errors, warnings and progress to standard error."""

import json
import os
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from rich.console import Console
from rich.text import Text

from tdmasim.cli import text_layout
from tdmasim.phrases import printable
from tdmasim.reporting.text.tables import TextTable

_LOGGED_EVERY_S = 5
_MIN_WIDTH = 30


class Terminal:
    """The command's two output streams. Text is wrapped to the width, and never read as markup."""

    def __init__(self) -> None:
        self._out, self._errors = Console(highlight=False), Console(stderr=True, highlight=False)
        self._warned: set[str] = set()

    def say(self, *lines: str, style: str = "") -> None:
        """Print each line to standard output."""
        for line in lines:
            _write(self._out, line, style)

    def facts(self, facts: Iterable[tuple[str, str]]) -> None:
        """Print pairs of a name and a value in two aligned columns."""
        pairs = list(facts)
        indent = max((len(name) for name, _ in pairs), default=0) + 2
        for name, value in pairs:
            _write(self._out, f"{name:<{indent}}{value}", indent=min(indent, _MIN_WIDTH - 10))

    def verdict(self, good: bool, word: str, rest: str) -> None:
        """Print `word` in green if `good` and otherwise in red, followed by `rest`."""
        _write(self._out, f"{word}  {rest}", "bold green" if good else "bold red", len(word))

    def command(self, words: Sequence[str]) -> None:
        """Print a command so that it can be pasted into a shell."""
        for line in text_layout.command_lines(words, _line_width(self._out)):
            self._out.print(Text(line), soft_wrap=True)

    def items(self, lines: list[str], most: int) -> None:
        """Print at most `most` lines as a list, and say how many are left."""
        more = [f"and {len(lines) - most:,} more, which --json lists."] * (len(lines) > most)
        for line in lines[:most] + more:
            _write(self._out, f"  - {line}", indent=4)

    def table(self, *tables: TextTable) -> None:
        """Print each table with its note, fitted to the width."""
        for table in tables:
            for line, bold in text_layout.table_lines(table, _width(self._out)):
                self._out.print(Text(line, "bold" * bold), soft_wrap=True)
            self.say(*filter(None, [table.note]))
        self.say("")

    def json(self, text: str) -> None:
        """Write JSON text to standard output as UTF-8, whatever the terminal's encoding."""
        sys.stdout.flush()
        sys.stdout.buffer.write(text.encode() + b"\n")

    def wrote(self, path: Path, as_json: bool) -> None:
        """Report that a file was written, as a sentence or as a JSON object."""
        if as_json:
            self.json(json.dumps({"written": str(path)}))
        else:
            self.say(f"Wrote {path}")

    def warn(self, messages: Iterable[str]) -> None:
        """Print each warning that has not been printed before."""
        for message in messages:
            if message not in self._warned:
                self._warned.add(message)
                _write(self._errors, f"warning: {message}", "yellow", len("warning:"))

    def error(self, message: str) -> None:
        """Print an error message to standard error."""
        _write(self._errors, f"error: {message}", "bold red", len("error:"))

    @contextmanager
    def progress(self) -> Iterator[Callable[[str], None]]:
        """Yield a function that shows progress: beside a spinner on a terminal, or every few seconds in a log."""
        if self._errors.is_terminal:
            with self._errors.status("Starting") as status:
                yield lambda message: status.update(Text(printable(message)))
            return
        due = time.monotonic() + 2

        def log(message: str) -> None:
            nonlocal due
            if time.monotonic() >= due:
                due = time.monotonic() + _LOGGED_EVERY_S
                _write(self._errors, message)

        yield log


def _width(console: Console) -> int:
    """Return the terminal's width or COLUMNS, whichever is less, or 80 if neither is known."""
    stated = os.environ.get("COLUMNS", "")
    widths = [int(stated)] if stated.isdecimal() else []
    with suppress(OSError, ValueError, AttributeError):  # Not a terminal.
        widths.append(os.get_terminal_size(console.file.fileno()).columns)
    return max(min(filter(None, widths), default=80), _MIN_WIDTH)


def _line_width(console: Console) -> int:
    """Return the width at which to wrap sentences. A pipe without COLUMNS gets them whole, for grep and for logs."""
    return _width(console) if console.is_terminal or os.environ.get("COLUMNS") else sys.maxsize


def _write(console: Console, line: str, style: str = "", styled: int | None = None, indent: int = 2) -> None:
    """Print a wrapped line, with `style` applied to its first `styled` characters, or by default to all."""
    text = Text("\n".join(text_layout.wrapped(printable(line), _line_width(console), indent)))
    text.stylize(style, 0, styled)
    console.print(text, soft_wrap=True)


terminal = Terminal()
