"""An account of how each column of a user's file was read, and of those that were not."""

from collections.abc import Iterable

from tdmasim.formats.tables.records import NESTING, Records, is_blank
from tdmasim.formats.tables.vocabulary import IGNORE, mapped
from tdmasim.phrases import some

_MOST_NAMED = 12


def unread(records: Records) -> list[str]:
    """The columns that hold something, were not read, and were not set aside by the user."""
    return [
        shown(name)
        for name in records.names
        if name not in records.used
        and mapped(name, records.mapping) != IGNORE
        and not all(is_blank(row.get(name)) for row in records.rows)
    ]


def shown(name: str) -> str:
    return name.replace(NESTING, ".")


def unread_warning(file: str, names: Iterable[str], example: str) -> list[str]:
    """One warning, or none. `example` is a meaning that a column of this file could be given."""
    names = list(dict.fromkeys(names))
    if not names:
        return []
    return [
        f"Not read from {file}: {some(names, _MOST_NAMED)}. To use a column, map it under [columns] in the scenario, "
        f'as in "Its name" = "{example}"; "{IGNORE}" sets it aside.'
    ]
