"""Find the columns of a user's table that were not read, and warn of them."""

from collections.abc import Iterable

from tdmasim.formats.tables.records import Records, display_name, is_blank
from tdmasim.formats.tables.vocabulary import IGNORE, mapped_meaning
from tdmasim.phrases import some

_MOST_NAMED = 12


def unread_columns(records: Records) -> list[str]:
    """Return the names of the columns that hold something, were not read, and were not set aside by the user."""
    return [
        display_name(name)
        for name in records.names
        if name not in records.used
        and mapped_meaning(name, records.mapping) != IGNORE
        and not all(is_blank(row.get(name)) for row in records.rows)
    ]


def unread_warning(file: str, names: Iterable[str], example: str) -> list[str]:
    """Return a warning that names the unread columns, or an empty list if there are none.

    `example` is a meaning that a column of this file could be given.
    """
    names = list(dict.fromkeys(names))
    if not names:
        return []
    return [
        f"Not read from {file}: {some(names, _MOST_NAMED)}. To use a column, map it under [columns] in the scenario, "
        f'as in "Its name" = "{example}"; "{IGNORE}" sets it aside.'
    ]
