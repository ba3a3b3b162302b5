"""A frame as EMANE's TDMA schedule XML."""

from collections import Counter, defaultdict
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np

from tdmasim.errors import InputError
from tdmasim.formats.schedules.emane_syntax import MOST_COUNT, id_comment, ranges
from tdmasim.model.plan import Plan
from tdmasim.model.schedulable import reach_matrix

_FREQUENCY_HZ = 2_400_000_000  # EMANE needs one. The model does not have any.


def emane_xml(plan: Plan) -> str:
    """Node n is the scenario's nth. Every number is a plain integer, as EMANE's own parser wants."""
    network, frame = plan.scenario.network, plan.frame
    _refuse_inexpressible(plan)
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
        "bandwidth": round(plan.scenario.radio.bandwidth_hz),
    }
    root = Element("emane-tdma-schedule")
    SubElement(root, "structure", {key: str(value) for key, value in structure.items()})
    multiframe = SubElement(root, "multiframe", {"frequency": str(_FREQUENCY_HZ), "power": "0", "class": "0"})
    for index in range(structure["frames"]):
        element = SubElement(multiframe, "frame", index=str(index))
        slots = defaultdict(list)
        for slot, number in enumerate(frame.slots[index * per_frame : (index + 1) * per_frame]):
            slots[number].append(slot)
        for number, members in slots.items():
            listening = set(range(1, len(network.ids) + 1))
            for sender, receiver in frame.sets[number]:
                listening.remove(network.index[sender] + 1)
                SubElement(
                    SubElement(element, "slot", index=ranges(members), nodes=str(network.index[sender] + 1)),
                    "tx",
                    destination=str(network.index[receiver] + 1),
                    datarate=str(round(network.capacity_bps[network.link_index[sender, receiver]])),
                )
            # EMANE lets a node listen by default only in frames that name it.
            SubElement(SubElement(element, "slot", index=ranges(members), nodes=ranges(listening)), "rx")
    indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{id_comment(network.ids)}\n{tostring(root, encoding="unicode")}\n'


def _microseconds(seconds: float, key: str) -> int:
    if abs(seconds * 1e6 - round(seconds * 1e6)) > 1e-6:
        raise InputError(f"EMANE counts whole microseconds, and {key} is {seconds:g}. Round it, and plan again.")
    return round(seconds * 1e6)


def _refuse_inexpressible(plan: Plan) -> None:
    """In EMANE a node sends at most once in a slot, does not listen while it does, and locks onto one signal."""
    network, reach = plan.scenario.network, reach_matrix(plan.scenario.network)
    found: dict[str, str] = {}
    for links, slots in plan.frame.used_sets:
        for sender, receiver in (link for link in links if link not in network.link_index):
            raise InputError(f"slot {slots[0]} uses {sender}→{receiver}, which is not a link. Remove it.")
        sending = Counter(sender for sender, _ in links)
        heard = np.bincount(reach[[network.link_index[link] for link in links]].indices, minlength=len(network.ids))
        for sender, receiver in links:
            if sending[sender] > 1:
                found.setdefault("beams", f"in slot {slots[0]} node {sender} sends {sending[sender]} beams")
            if heard[network.index[receiver]] > 1:
                found.setdefault(
                    "decoders",
                    f"in slot {slots[0]} node {receiver} decodes among {heard[network.index[receiver]]} beams",
                )
            if receiver in sending:
                found.setdefault("duplex", f"in slot {slots[0]} node {receiver} sends and receives")
    if found:
        raise InputError(
            f"EMANE cannot express this frame: {'; '.join(found.values())}. Plan again with radio.beams = 1, "
            'radio.decoders = 1 and radio.duplex = "half" for every node, or export it as csv.'
        )
