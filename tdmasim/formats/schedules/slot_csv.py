"""Slot tables: a row per transmission, with the columns slot, sender and receiver."""

import os
from collections import defaultdict

from tdmasim.errors import InputError
from tdmasim.formats.tables.csv_output import streamed_csv
from tdmasim.formats.tables.meanings import SLOTS
from tdmasim.formats.tables.records import Column, Numbers, Records
from tdmasim.model import limits
from tdmasim.model.plan import Plan
from tdmasim.model.scenario import Scenario, require_node
from tdmasim.model.slot_table import SlotTable
from tdmasim.phrases import count, some

_COLUMNS = ("slot", "sender", "receiver")


def is_slot_header(names: list[str]) -> bool:
    return {"slot", "sender"} <= SLOTS.find(names).keys()


def slot_table(records: Records, scenario: Scenario, warnings: list[str]) -> SlotTable:
    """A row without a receiver leaves it to be chosen. A row with only a slot marks that slot as idle."""
    columns = SLOTS.find(records.names)
    if not records.named and len(records.names) == 3 and str(records.rows[0]["1"])[:1].isdecimal():
        columns = {role: [Column(name, 0, "")] for role, name in zip(_COLUMNS, records.names, strict=True)}
    others = [name for name in records.names if not any(name == found[0].name for found in columns.values())]
    if not {"slot", "sender"} <= columns.keys() or ("receiver" not in columns and others):
        raise InputError(f"a slot table has the columns {','.join(_COLUMNS)}. Add that header, or rename the columns.")
    if "channel" in columns and len(set(records.texts(columns["channel"])) - {""}) > 1:
        warnings.append(
            f"The column {columns['channel'][0].name} was ignored: the model has one channel, so transmissions that it "
            "keeps apart are taken to interfere."
        )
    if others:
        warnings.append(f"These columns of the slot table were ignored: {some(others)}.")

    numbers, network = Numbers(records, columns["slot"], warnings), scenario.network
    senders, receivers = records.texts(columns["sender"][:1]), records.texts(columns.get("receiver", [])[:1])
    slots: dict[int, dict[tuple[str, str | None], None]] = defaultdict(dict)
    known: dict[object, int] = {}
    repeats = []
    for row, (cell, sender, receiver) in enumerate(
        zip(records.cells(columns["slot"][0]), senders, receivers, strict=True)
    ):
        if str(cell) not in known:
            value = numbers.read(row, columns["slot"][0])
            if value is None or not value.is_integer() or not 0 <= value < limits.FRAME_SLOTS:
                raise records.complaint(
                    row,
                    columns["slot"][0],
                    f"but a slot is a whole number from 0 to the limit of {limits.FRAME_SLOTS - 1:,}.",
                )
            known[str(cell)] = int(value)
        entries, place = slots[known[str(cell)]], records.places[row]
        if not sender and not receiver:
            continue
        require_node(network, sender, f"{place}, sender")
        if receiver and require_node(network, receiver, f"{place}, receiver") == network.index[sender]:
            raise InputError(f"{place}: node {sender!r} sends to itself. Name two different nodes.")
        if (sender, receiver or None) in entries:
            repeats.append(place)
        entries[sender, receiver or None] = None
    if repeats:
        warnings.append(f"Left out {count(len(repeats), 'repeated row')} of the slot table: {some(repeats)}.")
    length = scenario.frame.slots or max(slots) + 1
    if length <= max(slots):
        raise InputError(
            f"it uses slot {max(slots)}, but frame.slots is {length} and slots count from 0. "
            "Raise or remove frame.slots."
        )
    if min(slots) > 0:
        warnings.append(f"Slots count from 0, and the table starts at {min(slots)}: the slots before that are idle.")
    return SlotTable(tuple(tuple(slots.get(slot, ())) for slot in range(length)), warnings=tuple(warnings))


def write_slot_csv(plan: Plan, path: str | os.PathLike[str]) -> None:
    frame = plan.frame
    with streamed_csv(path, _COLUMNS) as write_row:
        for slot, number in enumerate(frame.slots):
            for link in frame.sets[number]:
                write_row((slot, *link))
            if not frame.sets[number] and slot in (0, len(frame.slots) - 1):  # Or the frame would read back shorter.
                write_row((slot, "", ""))
