"""Work out who sends and who listens in each slot of an EMANE schedule, by EMANE's rules."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from tdmasim.errors import InputError
from tdmasim.formats.schedules.emane.syntax import SlotEntry
from tdmasim.model.network import Network
from tdmasim.model.slot_table import Transmission
from tdmasim.phrases import count, some


def heard_slots(
    entries: Sequence[SlotEntry],
    frames: int,
    per_frame: int,
    frequencies: Sequence[int],
    names: Mapping[int, str],
    network: Network,
    warnings: list[str],
) -> tuple[tuple[Transmission, ...], ...]:
    """Return each slot's transmissions, and warn of those that are left out because nobody hears them.

    A node listens in the slots that give it nothing to do, but only in the frames that name it at all.
    """
    by_slot: dict[int, list[int]] = defaultdict(list)
    named: dict[int, set[str]] = defaultdict(set)
    for i, entry in enumerate(entries):
        for slot in entry.slots:
            by_slot[slot].append(i)
        for frame in {slot // per_frame for slot in entry.slots}:
            named[frame].update(names[node] for node in entry.nodes)
    awake = {frame: frozenset(nodes) for frame, nodes in named.items()}
    slots_by_entries: dict[tuple[tuple[int, ...], frozenset[str]], list[int]] = defaultdict(list)
    for slot, which in sorted(by_slot.items()):
        slots_by_entries[tuple(which), awake[slot // per_frame]].append(slot)

    slots: list[tuple[Transmission, ...]] = [()] * (frames * per_frame)
    unheard: list[tuple[int, str, str]] = []
    replaced = []
    for (group, in_frame), members in slots_by_entries.items():
        place = _describe_slot(members[0], per_frame)
        entry_of_node, twice = _actions([entries[i] for i in group], names, place)
        replaced += [f"node {node} in {place}" for node in twice]
        senders, unheard_links = _heard_senders(entry_of_node, in_frame, names, network)
        unheard += [(slot, link, why) for link, why in unheard_links.items() for slot in members]
        sent = tuple(
            Transmission(
                node,
                None if entry.destination is None else names[entry.destination],
                frequencies.index(entry.frequency_hz) if entry.frequency_hz else 0,
                entry.datarate_bps,
                listeners=frozenset(
                    n for n in in_frame if not _why_not_listening(n, entry, entry_of_node, in_frame, senders, network)
                )
                if entry.destination is None
                else None,
            )
            for node, entry in senders.items()
        )
        for slot in members:
            slots[slot] = sent
    if unheard:
        listed = some(f"{link} in {_describe_slot(slot, per_frame)} ({why})" for slot, link, why in sorted(unheard))
        warnings.append(
            f"Nobody hears {count(len(unheard), 'transmission')}, which carry nothing and were left out: {listed}. "
            "Give the destination an <rx> there, on the sender's frequency."
        )
    if replaced:
        warnings.append(f"Where a node is given two things to do, the later holds, as in EMANE: {some(replaced, 3)}.")
    return tuple(slots)


def _describe_slot(slot: int, per_frame: int) -> str:
    return f"frame {slot // per_frame}, slot {slot % per_frame}"


def _actions(entries: list[SlotEntry], names: Mapping[int, str], place: str) -> tuple[dict[str, SlotEntry], list[int]]:
    """Return the entry that each node follows in a slot, and the nodes whose earlier entry was replaced."""
    entry_of_node: dict[str, SlotEntry] = {}
    twice = []
    for entry in entries:
        for node in entry.nodes:
            if earlier := entry_of_node.get(names[node]):
                if earlier.action == entry.action == "tx":
                    raise InputError(
                        f"{place}: node {node} is given two things to send, and EMANE would keep only the later. "
                        "Remove one, or use a CSV slot table for several beams."
                    )
                twice.append(node)
            entry_of_node[names[node]] = entry
    return entry_of_node, twice


def _heard_senders(
    entry_of_node: Mapping[str, SlotEntry], in_frame: frozenset[str], names: Mapping[int, str], network: Network
) -> tuple[dict[str, SlotEntry], dict[str, str]]:
    """Return the senders whose destinations listen, and for each other link the reason why it is not heard."""
    senders, unheard_links = {node: entry for node, entry in entry_of_node.items() if entry.action == "tx"}, {}
    while lost := {
        (node, names[entry.destination]): why
        for node, entry in senders.items()
        if entry.destination
        and (why := _why_not_listening(names[entry.destination], entry, entry_of_node, in_frame, senders, network))
    }:
        for (node, destination), why in lost.items():
            unheard_links[f"{node}→{destination}"] = f"{destination} {why}"
            del senders[node]
    return senders, unheard_links


def _why_not_listening(
    node: str,
    sent: SlotEntry,
    entry_of_node: Mapping[str, SlotEntry],
    in_frame: frozenset[str],
    senders: Mapping[str, SlotEntry],
    network: Network,
) -> str:
    """Return why a node does not hear a transmission, or "" if it does.

    It is also "" for a half-duplex node that is sending, because `check` and the simulator will show that clash.
    """
    own = entry_of_node.get(node)
    if node not in in_frame:
        return "is idle, since that frame does not name it"
    if own and own.action == "tx":
        return "" if node in senders and network.half_duplex[network.index[node]] else "is due to send"
    if own and own.action == "idle":
        return "is idle"
    return (
        "" if (own.frequency_hz if own else sent.frame_frequency_hz) == sent.frequency_hz else "is on another frequency"
    )
