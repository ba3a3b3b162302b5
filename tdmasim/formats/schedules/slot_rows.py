"""Transmissions listed one by one, from a table or from memory, checked and put into their slots."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from tdmasim.errors import InputError
from tdmasim.formats.tables.records import readings
from tdmasim.model import limits
from tdmasim.model.scenario import Scenario, require_node
from tdmasim.model.slot_table import SlotTable, Transmission
from tdmasim.phrases import count, some, suggestion


class SlotRow(NamedTuple):
    """Text that is left out is empty."""

    place: str
    slot: int
    sender: str
    receiver: str
    channel: str = ""
    rate_bps: float | None = None
    flow: str = ""


def slots_of_rows(rows: Sequence[SlotRow], last_slot: int, scenario: Scenario, warnings: list[str]) -> SlotTable:
    length = scenario.frame.slots or last_slot + 1
    if length <= last_slot:
        raise InputError(
            f"it uses slot {last_slot}, but frame.slots is {length} and slots count from 0. "
            "Raise or remove frame.slots."
        )
    labels, channel_of = _channels(row.channel for row in rows)
    if labels and (blank := [row.place for row in rows if not row.channel]):
        warnings.append(f"Transmissions without a channel were put on the first, {labels[0]}: {some(blank)}.")
    flows = {flow.id for flow in scenario.flows}
    slots: dict[int, dict[tuple[str, str], Transmission]] = defaultdict(dict)
    repeats = []
    for row in rows:
        _check(row, scenario, flows)
        sent = Transmission(row.sender, row.receiver or None, channel_of[row.channel], row.rate_bps, row.flow or None)
        earlier = slots[row.slot].setdefault((row.sender, row.receiver), sent)
        if earlier != sent:
            raise InputError(
                f"{row.place}: slot {row.slot} already has {row.sender}→{row.receiver or 'any node'}, with another "
                "channel, rate or flow. A link is active at most once in a slot: remove one."
            )
        if earlier is not sent:
            repeats.append(row.place)
    if repeats:
        warnings.append(f"Left out {count(len(repeats), 'repeated row')} of the slot table: {some(repeats)}.")
    return SlotTable(
        tuple(tuple(slots[slot].values()) if slot in slots else () for slot in range(length)),
        channel_labels=None if labels == tuple(map(str, range(len(labels)))) else labels,
        warnings=tuple(warnings),
    )


def _check(row: SlotRow, scenario: Scenario, flows: set[str]) -> None:
    sender = require_node(scenario.network, row.sender, f"{row.place}, sender")
    if row.receiver and require_node(scenario.network, row.receiver, f"{row.place}, receiver") == sender:
        raise InputError(f"{row.place}: node {row.sender!r} sends to itself. Name two different nodes.")
    if row.flow and row.flow not in flows:
        hint = suggestion(row.flow, flows) or f" The flows are {some(repr(flow.id) for flow in scenario.flows)}."
        raise InputError(f"{row.place}, flow: there is no flow {row.flow!r}.{hint}")
    if row.flow and not row.receiver:
        raise InputError(f"{row.place}: a cell that is kept for a flow must name its receiver. Add it.")


def _channels(written: Iterable[str]) -> tuple[tuple[str, ...], dict[str, int]]:
    """The labels in order, and the number of each way of writing one: 11, 11.0 and 011 are one channel."""
    plain = {text: _plain(text) for text in set(written) if text}
    labels = sorted(set(plain.values()), key=_natural)
    limits.enforce(len(labels), limits.CHANNELS, "channels", "Check what the column of channels holds.")
    return tuple(labels), {"": 0} | {text: labels.index(label) for text, label in plain.items()}


def _plain(label: str) -> str:
    found = readings(label)
    return f"{found.get('.', found.get(',')):.15g}" if found else label


def _natural(label: str) -> tuple[float, list[str]]:
    """Numbers by value, and ch2 before ch10."""
    return readings(label).get(".", float("inf")), [part.zfill(20) for part in re.split(r"(\d+)", label)]
