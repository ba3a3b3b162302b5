"""Read slots that a program holds as a list of lists of pairs, or as a DataFrame."""

import reprlib
from collections.abc import Iterable, Mapping
from itertools import islice
from numbers import Real
from typing import Any

from tdmasim.errors import InputError
from tdmasim.formats.schedules.slot_csv import read_slot_table
from tdmasim.formats.schedules.slot_rows import SlotRow, slot_table_from_rows
from tdmasim.formats.tables.csv_output import escape_formula
from tdmasim.formats.tables.extra_rows import strip_units_and_totals
from tdmasim.formats.tables.records import Records, as_id
from tdmasim.model import limits
from tdmasim.model.scenario import Scenario
from tdmasim.model.slot_table import SlotTable

_SHAPE = 'a list of slots, each a list of (sender, receiver) pairs, such as [[("a", "b")], [("b", "c")]]'


def slots_in_memory(slots: Any, scenario: Scenario) -> SlotTable:
    """Convert a DataFrame of transmissions, or a list of slots that each list their links, to a slot table."""
    if hasattr(slots, "columns"):
        return read_slot_table(_dataframe_records(slots, scenario), "the DataFrame", scenario, [])
    if not _is_list(slots):
        raise InputError(f"slots: got {reprlib.repr(slots)}. Pass a file's path, a DataFrame, or {_SHAPE}.")
    rows: list[SlotRow] = []
    slot = -1
    for slot, links in enumerate(slots):  # It may be a generator that never ends.
        limits.enforce(slot + 1, limits.FRAME_SLOTS, "slots", "Use a shorter schedule.")
        if not _is_list(links):
            raise InputError(f"slots[{slot}]: got {reprlib.repr(links)}, but a slot is a list of pairs. Pass {_SHAPE}.")
        # A set has no order that lasts from one run to the next.
        ordered = sorted(links, key=repr) if isinstance(links, set | frozenset) else links
        rows += [_row(f"slots[{slot}][{k}]", slot, link) for k, link in enumerate(islice(ordered, limits.LINKS))]
        limits.enforce(len(rows), limits.FRAME_ENTRIES, "transmissions", "Use a shorter schedule.")
    if slot < 0:
        raise InputError(f"slots: there are none. Pass {_SHAPE}.")
    return slot_table_from_rows(rows, slot, scenario, [])


def _is_list(value: object) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping)


def _row(place: str, slot: int, link: Any) -> SlotRow:
    """Convert a (sender, receiver) or (sender, receiver, channel) tuple to a row."""
    parts = list(islice(link, 4)) if _is_list(link) and not isinstance(link, set | frozenset) else []
    if not 2 <= len(parts) <= 3 or not all(part is None or isinstance(part, str | Real) for part in parts):
        raise InputError(
            f"{place}: got {reprlib.repr(link)}, but it must be (sender, receiver) or (sender, receiver, channel). "
            f"Pass {_SHAPE}."
        )
    sender, receiver, channel = (as_id(escape_formula(part)) for part in (*parts, None)[:3])
    return SlotRow(place, slot, sender, receiver, channel)


def _dataframe_records(table: Any, scenario: Scenario) -> Records:
    if table.empty:
        raise InputError("the DataFrame has no rows. Give one for each transmission: slot, sender and receiver.")
    places = [f"row {label}" for label in table.index]
    if any(name is not None and name not in table.columns for name in table.index.names):
        table = table.reset_index()
    if table.columns.has_duplicates:
        raise InputError("the DataFrame has two columns of one name. Rename one.")
    named = list(table.columns) != list(range(len(table.columns)))
    names = [str(name if named else name + 1) for name in table.columns]
    cells = table.astype(object).where(table.notna(), None).itertuples(index=False)
    rows = [dict(zip(names, map(escape_formula, row), strict=True)) for row in cells]
    return strip_units_and_totals(Records(rows, places, named, mapping=scenario.columns))
