"""Read EMANE's TDMA schedule XML as a slot table."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from xml.etree.ElementTree import Element

from tdmasim import phrases
from tdmasim.errors import InputError
from tdmasim.formats.safe_xml import local_name, parse_xml
from tdmasim.formats.schedules.emane.compatibility import propagation_delay_warning
from tdmasim.formats.schedules.emane.notes import import_notes
from tdmasim.formats.schedules.emane.slots import heard_slots
from tdmasim.formats.schedules.emane.syntax import (
    INHERITED,
    MOST_COUNT,
    SlotEntry,
    ids_in_comment,
    parse_indices,
    parse_si_number,
)
from tdmasim.model import limits
from tdmasim.model.scenario import Scenario, require_node
from tdmasim.model.slot_table import SlotTable


def read_emane_schedule(text: str, scenario: Scenario, warnings: list[str]) -> SlotTable:
    """Parse a full EMANE schedule, and return the transmissions that are heard in each slot of its multiframe."""
    root = parse_xml(text)
    if local_name(root) != "emane-tdma-schedule":
        raise InputError(
            f"this is XML with the root <{local_name(root)}>. A schedule has <emane-tdma-schedule>, or is a CSV table."
        )
    structure = root.find("{*}structure")
    if structure is None:
        raise InputError("it has no <structure>, so it only updates another schedule. Give the full schedule.")
    frames, per_frame = (
        parse_indices(structure.get(key), 1, MOST_COUNT, f"structure {key}")[-1] for key in ("frames", "slots")
    )
    slot_us, guard_us = (
        parse_si_number(structure.get(key), f"structure {key}") for key in ("slotduration", "slotoverhead")
    )
    if guard_us >= slot_us:
        raise InputError(
            f"structure slotoverhead is {guard_us:g}, but it must be less than slotduration ({slot_us:g})."
        )
    limits.enforce(frames * per_frame, limits.FRAME_SLOTS, "slots", "Use a shorter schedule.")

    multiframe = root.find("{*}multiframe")
    if multiframe is None or multiframe.find("{*}frame/{*}slot") is None:
        raise InputError("it has no <multiframe> with a <frame> and a <slot>. Add them.")
    # Where several <frame> elements have one index, EMANE gives it the settings of the last.
    defaults = {
        index: _inheritable_settings(multiframe) | _inheritable_settings(frame)
        for frame in multiframe.iterfind("{*}frame")
        for index in parse_indices(frame.get("index"), 0, frames - 1, "frame index")
    }
    entries = list(_entries(multiframe, defaults, frames, per_frame))
    names = _node_names(text, entries, scenario, warnings)
    sending = [entry for entry in entries if entry.action == "tx"]
    limits.enforce(
        sum(len(e.slots) * len(e.nodes) for e in sending),
        limits.FRAME_ENTRIES,
        "transmissions",
        "Use a shorter schedule.",
    )
    frequencies = sorted({entry.frequency_hz for entry in sending if entry.frequency_hz})
    slots = heard_slots(entries, frames, per_frame, frequencies, names, scenario.network, warnings)
    if re.search(r"<slot\b[^<>]*(?<!/)>\s*(<[^<>]*/>\s*)?<!--", text):
        warnings.append("A comment inside a <slot> was passed over, but EMANE would make that slot idle. Move it out.")
    warnings += import_notes(structure, entries, names, scenario)
    links = {(sent.sender, sent.receiver) for slot in set(slots) for sent in slot if sent.receiver}
    broadcasters = {sent.sender for slot in set(slots) for sent in slot if not sent.receiver}
    links.update(link for link in scenario.network.links if link[0] in broadcasters)
    warnings += propagation_delay_warning(scenario.network, links, guard_us, "Raise slotoverhead to {}.")
    return SlotTable(
        slots,
        channel_labels=tuple(f"{hz:.0f}" for hz in frequencies) or None,
        rates_are_ceilings=scenario.radio.interference != "sinr",
        slot_s=slot_us / 1e6,
        guard_s=guard_us / 1e6,
        warnings=tuple(warnings),
    )


def _entries(
    multiframe: Element, defaults: Mapping[int, dict[str, str]], frames: int, per_frame: int
) -> Iterator[SlotEntry]:
    """Yield an entry for each <slot> element, or several if the frames that it covers inherit different settings.

    `defaults` holds the inherited settings for each frame index.
    """
    total = 0
    for frame in multiframe.iterfind("{*}frame"):
        frames_by_settings = defaultdict(list)
        for index in parse_indices(frame.get("index"), 0, frames - 1, "frame index"):
            frames_by_settings[tuple(defaults[index].items())].append(index)
        for slot in frame:
            place = f"frame {frame.get('index')}, slot {slot.get('index')}"
            action = local_name(slot[0]) if len(slot) else "tx"
            if local_name(slot) != "slot" or len(slot) > 1 or action not in ("tx", "rx", "idle"):
                raise InputError(
                    f"{place}: a <frame> holds <slot> elements, each with at most one <tx>, <rx> or <idle>."
                )
            own = slot[0] if len(slot) else Element("tx")
            nodes = parse_indices(slot.get("nodes"), 1, MOST_COUNT, f"{place}, nodes")
            within = parse_indices(slot.get("index"), 0, per_frame - 1, f"{place}, index")
            stated = own.get("destination", "broadcast").strip()
            to_any = stated in ("broadcast", "0", "65535")
            destination = None if to_any else parse_indices(stated, 1, MOST_COUNT, f"{place}, destination")[0]
            if destination in nodes:
                raise InputError(f"{place}: node {destination} sends to itself. Correct the destination.")
            for inherited, numbers in frames_by_settings.items():
                total += len(numbers) * (len(within) + len(nodes))
                limits.enforce(total, 4 * limits.FRAME_ENTRIES, "slot entries", "Use a shorter schedule.")
                settings = dict(inherited) | _inheritable_settings(own)
                yield SlotEntry(
                    slots=[f * per_frame + k for f in numbers for k in within],
                    nodes=nodes,
                    action=action,
                    destination=destination,
                    settings=settings,
                    frequency_hz=_integer_setting(settings, "frequency", place),
                    frame_frequency_hz=_integer_setting(dict(inherited), "frequency", place),
                    datarate_bps=_integer_setting(settings, "datarate", place) if action == "tx" else None,
                )


def _inheritable_settings(element: Element) -> dict[str, str]:
    return {key: element.attrib[key] for key in INHERITED if key in element.attrib}


def _integer_setting(settings: Mapping[str, str], key: str, place: str) -> int | None:
    """Return a setting as a positive whole number, or None if it is absent."""
    if key not in settings:
        return None
    value = round(parse_si_number(settings[key], f"{place}, {key}"))
    if not 0 < value <= 1e15:
        raise InputError(f"{place}, {key}: got {settings[key]!r}, but it must be from 1 to 1e15.")
    return value


def _node_names(text: str, entries: list[SlotEntry], scenario: Scenario, warnings: list[str]) -> dict[int, str]:
    """Map EMANE's node numbers to the scenario's ids.

    The comment that tdmasim's own exports carry is used if it is there. Otherwise the numbers are taken as ids if the
    scenario has them all, and as positions in the scenario's list of nodes if it does not.
    """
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
