"""EMANE's TDMA schedule XML, read as a slot table."""

import re
from collections import defaultdict
from collections.abc import Iterator
from xml.etree.ElementTree import Element

from tdmasim import phrases
from tdmasim.errors import InputError
from tdmasim.formats.safe_xml import local_name, parse_xml
from tdmasim.formats.schedules.emane_notes import account
from tdmasim.formats.schedules.emane_syntax import INHERITED, MOST_COUNT, Entry, ids_in_comment, indices, number
from tdmasim.model import limits
from tdmasim.model.scenario import Scenario, require_node
from tdmasim.model.slot_table import SlotTable


def emane_table(text: str, scenario: Scenario, warnings: list[str]) -> SlotTable:
    root = parse_xml(text)
    if local_name(root) != "emane-tdma-schedule":
        raise InputError(
            f"this is XML with the root <{local_name(root)}>. A schedule has <emane-tdma-schedule>, or is a CSV table."
        )
    structure = root.find("{*}structure")
    if structure is None:
        raise InputError("it has no <structure>, so it only updates another schedule. Give the full schedule.")
    frames, per_frame = (
        indices(structure.get(key), 1, MOST_COUNT, f"structure {key}")[-1] for key in ("frames", "slots")
    )
    slot_us, guard_us = (number(structure.get(key), f"structure {key}") for key in ("slotduration", "slotoverhead"))
    if guard_us >= slot_us:
        raise InputError(
            f"structure slotoverhead is {guard_us:g}, but it must be less than slotduration ({slot_us:g})."
        )
    limits.enforce(frames * per_frame, limits.FRAME_SLOTS, "slots", "Use a shorter schedule.")

    entries = list(_entries(root, frames, per_frame))
    names = _node_names(text, entries, scenario, warnings)
    sending = [entry for entry in entries if entry.action == "tx"]
    limits.enforce(
        sum(len(e.slots) * len(e.nodes) for e in sending),
        limits.FRAME_ENTRIES,
        "transmissions",
        "Use a shorter schedule.",
    )
    by_slot: dict[int, list[int]] = defaultdict(list)
    for i, entry in enumerate(entries):
        for slot in entry.slots:
            by_slot[slot].append(i)
    alike: dict[tuple[int, ...], list[int]] = defaultdict(list)
    for slot, which in by_slot.items():
        alike[tuple(which)].append(slot)

    slots: list[tuple[tuple[str, str | None], ...]] = [()] * (frames * per_frame)
    not_listening: dict[tuple[int, str], frozenset[str]] = {}
    unheard, mixed = [], []
    for group, members in alike.items():
        doing = _actions([entries[i] for i in group], members[0], per_frame)
        senders = {node: entry for node, entry in doing.items() if entry.action == "tx"}
        links: list[tuple[str, str | None]] = []
        for node, entry in senders.items():
            deaf = frozenset(names[other] for other in names if not _listens(doing.get(other), entry))
            if entry.destination is None:
                not_listening |= {(slot, names[node]): deaf for slot in members if deaf}
            elif names[entry.destination] in deaf:
                unheard.append(f"{names[node]}→{names[entry.destination]} in slot {members[0]}")
                continue
            links.append((names[node], None if entry.destination is None else names[entry.destination]))
        if len({entry.frequency for entry in senders.values()}) > 1:
            mixed += members
        for slot in members:
            slots[slot] = tuple(links)

    if unheard:
        warnings.append(
            f"Left out transmissions whose destination is idle or on another frequency: {phrases.some(unheard)}."
        )
    if re.search(r"<slot\b[^<>]*(?<!/)>\s*(<[^<>]*/>\s*)?<!--", text):
        warnings.append("A comment inside a <slot> was passed over, but EMANE would make that slot idle. Move it out.")
    warnings += account(structure, entries, names, scenario, sorted(mixed))
    return SlotTable(tuple(slots), not_listening, slot_us / 1e6, guard_us / 1e6, tuple(warnings))


def _entries(root: Element, frames: int, per_frame: int) -> Iterator[Entry]:
    multiframe = root.find("{*}multiframe")
    if multiframe is None or multiframe.find("{*}frame/{*}slot") is None:
        raise InputError("it has no <multiframe> with a <frame> and a <slot>. Add them.")
    total = 0
    for frame in multiframe.iterfind("{*}frame"):
        numbers = indices(frame.get("index"), 0, frames - 1, "frame index")
        inherited = _settings(multiframe) | _settings(frame)
        for slot in frame:
            place = f"frame {frame.get('index')}, slot {slot.get('index')}"
            action = local_name(slot[0]) if len(slot) else "tx"
            if local_name(slot) != "slot" or len(slot) > 1 or action not in ("tx", "rx", "idle"):
                raise InputError(
                    f"{place}: a <frame> holds <slot> elements, each with at most one <tx>, <rx> or <idle>."
                )
            own = slot[0] if len(slot) else Element("tx")
            nodes, within = (
                indices(slot.get("nodes"), 1, MOST_COUNT, f"{place}, nodes"),
                indices(slot.get("index"), 0, per_frame - 1, f"{place}, index"),
            )
            total += len(numbers) * len(within) + len(nodes)
            limits.enforce(total, 4 * limits.FRAME_ENTRIES, "slot entries", "Use a shorter schedule.")
            stated = own.get("destination", "broadcast").strip()
            destination = (
                None
                if stated in ("broadcast", "0", "65535")
                else indices(stated, 1, MOST_COUNT, f"{place}, destination")[0]
            )
            if destination in nodes:
                raise InputError(f"{place}: node {destination} sends to itself. Correct the destination.")
            settings = inherited | _settings(own)
            tuned, default = (
                number(s["frequency"], f"{place}, frequency") if "frequency" in s else None
                for s in (settings, inherited)
            )
            yield Entry(
                [f * per_frame + k for f in numbers for k in within],
                nodes,
                action,
                destination,
                settings,
                tuned,
                default,
            )


def _settings(element: Element) -> dict[str, str]:
    return {key: element.attrib[key] for key in INHERITED if key in element.attrib}


def _actions(entries: list[Entry], slot: int, per_frame: int) -> dict[int, Entry]:
    doing: dict[int, Entry] = {}
    for entry in entries:
        for node in entry.nodes:
            if doing.setdefault(node, entry) is not entry:
                raise InputError(
                    f"frame {slot // per_frame}, slot {slot % per_frame}: node {node} is given two things to do, which "
                    "EMANE does not allow. Remove one, or use a CSV slot table for several beams."
                )
    return doing


def _listens(own: Entry | None, sent: Entry) -> bool:
    """Whether a node that is due to send can also receive is left to the scenario's duplex setting."""
    if own is None:
        return sent.frequency == sent.frame_frequency
    return own.action == "tx" or (own.action == "rx" and own.frequency == sent.frequency)


def _node_names(text: str, entries: list[Entry], scenario: Scenario, warnings: list[str]) -> dict[int, str]:
    """By the map that our own exports carry; else by id, where the ids are those numbers; else by order."""
    ids, known = scenario.network.ids, scenario.network.index
    used = sorted({node for entry in entries for node in (*entry.nodes, entry.destination) if node is not None})
    names = ids_in_comment(text)
    if names is not None:
        for node in used:
            require_node(scenario.network, names.get(node, f"number {node}"), f"EMANE node {node}")
        return {node: name for node, name in names.items() if name in known}
    if all(str(node) in known for node in used):
        warnings.append("EMANE's node numbers were taken as the scenario's ids.")
        return {
            int(name): name for name in ids if name.isascii() and name.isdecimal() and name[0] != "0" and len(name) < 6
        }
    if used[-1] > len(ids):
        raise InputError(
            f"it uses node {used[-1]}, but the scenario has {len(ids)} nodes. "
            "Add nodes, or give them EMANE's numbers as ids."
        )
    warnings.append(f"EMANE's nodes 1, 2, ... were taken as the scenario's in order: {phrases.some(ids, 3)}.")
    return dict(enumerate(ids, 1))
