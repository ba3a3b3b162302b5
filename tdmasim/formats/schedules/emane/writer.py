"""Write a frame as EMANE's TDMA schedule XML."""

import math
from collections import defaultdict
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np

from tdmasim.errors import InputError
from tdmasim.formats.schedules.emane.compatibility import export_warnings, refuse_inexpressible
from tdmasim.formats.schedules.emane.syntax import MOST_COUNT, format_indices, frequencies_in, id_comment
from tdmasim.model.frame import Cell
from tdmasim.model.plan import Plan
from tdmasim.phrases import some

_DEFAULT_FREQUENCY_HZ = 2_400_000_000  # EMANE needs a frequency, and a scenario without [phy] has none.


def emane_xml(plan: Plan, warnings: list[str]) -> str:
    """Return the plan's frame as EMANE XML, in which node n is the scenario's nth node.

    Rates and frequencies are written as plain integers, which EMANE's own parser requires.
    """
    scenario, frame = plan.scenario, plan.frame
    refuse_inexpressible(plan)
    per_frame = next(n for n in range(min(len(frame.slots), MOST_COUNT), 0, -1) if len(frame.slots) % n == 0)
    if len(frame.slots) // per_frame > MOST_COUNT:
        raise InputError(
            f"EMANE cannot split {len(frame.slots):,} slots into frames. Set frame.slots to {MOST_COUNT} or less."
        )
    structure = {
        "frames": len(frame.slots) // per_frame,
        "slots": per_frame,
        "slotoverhead": _microseconds(frame.guard_s, "frame.guard_s"),
        "slotduration": _microseconds(frame.slot_s, "frame.slot_s"),
        "bandwidth": math.ceil(scenario.radio.bandwidth_hz),
    }
    frequencies, phy = _frequencies(plan, warnings), scenario.phy
    usual = {
        "frequency": str(frequencies[0]),
        "power": _format_without_exponent(phy.tx_power_dbm if phy else 0),
        "class": "0",
    }
    powers = [_format_without_exponent(phy.power_dbm(node) if phy else 0) for node in scenario.topology.nodes]
    root = Element("emane-tdma-schedule")
    SubElement(root, "structure", {key: str(value) for key, value in structure.items()})
    multiframe = SubElement(root, "multiframe", usual)
    for index in range(structure["frames"]):
        element = SubElement(multiframe, "frame", index=str(index))
        slots = defaultdict(list)
        for slot, number in enumerate(frame.slots[index * per_frame : (index + 1) * per_frame]):
            slots[number].append(slot)
        for number, members in slots.items():
            for nodes, action, settings in _actions(plan, frame.cells[number], frequencies, powers):
                own = {key: value for key, value in settings.items() if value != usual.get(key)}
                SubElement(
                    SubElement(element, "slot", index=format_indices(members), nodes=format_indices(nodes)), action, own
                )
    indent(root)
    warnings += export_warnings(plan, powers_vary=set(powers) != {usual["power"]})
    ids = id_comment(scenario.network.ids)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{ids}\n{tostring(root, encoding="unicode")}\n'


def _actions(
    plan: Plan, cells: tuple[Cell, ...], frequencies: list[int], powers: list[str]
) -> list[tuple[list[int], str, dict[str, str]]]:
    """Return the node numbers, the action ("tx" or "rx") and the settings of each <slot> element for one slot.

    Every node is named, since EMANE lets a node listen by default only in frames that name it.
    """
    network, actions = plan.scenario.network, []
    tuned = dict.fromkeys(range(len(network.ids)), 0)
    for cell in cells:
        sender, receiver = (network.index[name] for name in cell.link)
        rate_bps = cell.rate_bps or network.capacity_bps[network.link_index[cell.link]]
        settings = {
            "destination": str(receiver + 1),
            "datarate": str(max(math.floor(rate_bps + 1e-3), 1)),  # Rounded up, it could need more than the SINR.
            "frequency": str(frequencies[cell.channel]),
            "power": powers[sender],
        }
        actions.append(([sender + 1], "tx", settings))
        tuned[receiver] = cell.channel
        del tuned[sender]
    for channel in sorted(set(tuned.values())):
        listening = [node + 1 for node, own in tuned.items() if own == channel]
        actions.append((listening, "rx", {"frequency": str(frequencies[channel])}))
    return actions


def _frequencies(plan: Plan, warnings: list[str]) -> list[int]:
    """Return each channel's frequency in Hz.

    The channels' labels are used if they are frequencies. Otherwise the channels lie side by side, from the scenario's
    frequency upwards.
    """
    scenario, labels = plan.scenario, plan.frame.channel_labels or ()
    if stated := frequencies_in(labels):
        return stated
    used = 1 + max((cell.channel for cells in plan.frame.cells for cell in cells), default=0)
    first = round(scenario.phy.frequency_hz) if scenario.phy else _DEFAULT_FREQUENCY_HZ
    frequencies = [first + channel * math.ceil(scenario.radio.bandwidth_hz) for channel in range(used)]
    if labels:
        given = some(f"{label} is {hz / 1e6:g} MHz" for label, hz in zip(labels, frequencies, strict=False))
        warnings.append(f"EMANE has frequencies in place of channels: {given}. To choose them, label channels in Hz.")
    return frequencies


def _format_without_exponent(value: float) -> str:
    return np.format_float_positional(value, trim="-")


def _microseconds(seconds: float, key: str) -> int:
    """Convert the setting `key` to whole microseconds, and raise an error if it is not a whole number of them."""
    if abs(seconds * 1e6 - round(seconds * 1e6)) > 1e-6:
        raise InputError(f"EMANE counts whole microseconds, and {key} is {seconds:g}. Round it, and plan again.")
    return round(seconds * 1e6)
