"""Check transmissions that are listed one by one, in a table or in memory, and put them into their slots."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from tdmasim.errors import InputError
from tdmasim.formats.tables.records import parse_number
from tdmasim.model import limits
from tdmasim.model.network import Network
from tdmasim.model.scenario import Scenario, require_node
from tdmasim.model.slot_table import SlotTable, Transmission
from tdmasim.phrases import count, some, suggestion


class SlotRow(NamedTuple):
    """One listed transmission, with its place for error messages. A text field that was left out is empty."""

    place: str
    slot: int
    sender: str
    receiver: str
    channel: str = ""
    rate_bps: float | None = None
    flow: str = ""


def slot_table_from_rows(rows: Sequence[SlotRow], last_slot: int, scenario: Scenario, warnings: list[str]) -> SlotTable:
    """Group the rows by slot. The frame has `frame.slots` slots if that is set, and otherwise ends at `last_slot`."""
    length = scenario.frame.slots or last_slot + 1
    if length <= last_slot:
        raise InputError(
            f"it uses slot {last_slot}, but frame.slots is {length} and slots count from 0. "
            "Raise or remove frame.slots."
        )
    labels, channel_of = _number_channels(row.channel for row in rows)
    if scenario.network.channel_labels:
        rows, labels, channel_of = _with_pinned_channels(scenario.network, rows, labels, channel_of)
    if labels and (blank := [row.place for row in rows if not row.channel]):
        warnings.append(f"Transmissions without a channel were put on the first, {labels[0]}: {some(blank)}.")
    flows = {flow.id for flow in scenario.flows}
    slots: dict[int, dict[tuple[str, str], Transmission]] = defaultdict(dict)
    repeats = []
    for row in rows:
        _check_row(row, scenario, flows)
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


def _check_row(row: SlotRow, scenario: Scenario, flows: set[str]) -> None:
    """Raise an error unless the row's nodes and flow are the scenario's and make a possible transmission."""
    sender = require_node(scenario.network, row.sender, f"{row.place}, sender")
    if row.receiver and require_node(scenario.network, row.receiver, f"{row.place}, receiver") == sender:
        raise InputError(f"{row.place}: node {row.sender!r} sends to itself. Name two different nodes.")
    if row.flow and row.flow not in flows:
        hint = suggestion(row.flow, flows) or f" The flows are {some(repr(flow.id) for flow in scenario.flows)}."
        raise InputError(f"{row.place}, flow: there is no flow {row.flow!r}.{hint}")
    if row.flow and not row.receiver:
        raise InputError(f"{row.place}: a cell that is dedicated to a flow must name its receiver. Add it.")


def _number_channels(written: Iterable[str]) -> tuple[tuple[str, ...], dict[str, int]]:
    """Return the channels' labels in order, and the index for each spelling. 11, 11.0 and 011 are one channel."""
    plain = {text: _canonical_label(text) for text in set(written) if text}
    labels = sorted(set(plain.values()), key=_natural_sort_key)
    limits.enforce(len(labels), limits.CHANNELS, "channels", "Check what the column of channels holds.")
    return tuple(labels), {"": 0} | {text: labels.index(label) for text, label in plain.items()}


def _with_pinned_channels(
    network: Network, rows: Sequence[SlotRow], written: tuple[str, ...], channel_of: dict[str, int]
) -> tuple[list[SlotRow], tuple[str, ...], dict[str, int]]:
    """Return the rows, labels and indices with the scenario's channels in their own places.

    A row without a channel gets the one that its link pins. Channels that count from 0, as `rates` takes them, stand
    for the scenario's in their order. Any others take the places that no link pins.
    """
    labels = list(network.channel_labels or ())
    if not set(written) <= set(labels) and set(written) <= set(map(str, range(len(labels)))):
        written = tuple(labels[int(label)] for label in written)
    spare = [k for k, label in enumerate(labels) if label.startswith("spare-") and label not in written]
    for label in (label for label in written if label not in labels):
        place = spare.pop(0) if spare else len(labels)
        labels[place : place + 1] = [label]
    places = {label: k for k, label in enumerate(labels)}
    channel_of = {text: places[written[k]] if text else 0 for text, k in channel_of.items()}
    spelling = {k: f"{label} (pinned)" for label, k in places.items()}
    pins = {link: spelling[k] for link, k in zip(network.links, network.fixed_channel.tolist(), strict=True) if k >= 0}
    rows = [row._replace(channel=row.channel or pins.get((row.sender, row.receiver), "")) for row in rows]
    return rows, tuple(labels), channel_of | {text: k for k, text in spelling.items()}


def _canonical_label(label: str) -> str:
    """Return one spelling for a channel's label that is a number, and any other label as it is."""
    found = parse_number(label)
    return f"{found.get('.', found.get(',')):.15g}" if found else label


def _natural_sort_key(label: str) -> tuple[float, list[str]]:
    """Return a key that sorts numbers by their value, and ch2 before ch10.

    The key is the label's value, or infinity if it is no number, and then its runs of digits and of other text, padded.
    """
    return parse_number(label).get(".", float("inf")), [part.zfill(20) for part in re.split(r"(\d+)", label)]
