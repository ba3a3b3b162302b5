"""Who sends and who listens in each slot of an EMANE schedule, by EMANE's rules."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from tdmasim.errors import InputError
from tdmasim.formats.schedules.emane.syntax import Entry
from tdmasim.model.network import Network
from tdmasim.model.slot_table import Transmission
from tdmasim.phrases import count, some


def heard_slots(
    entries: Sequence[Entry],
    frames: int,
    per_frame: int,
    frequencies: Sequence[int],
    names: Mapping[int, str],
    network: Network,
    warnings: list[str],
) -> tuple[tuple[Transmission, ...], ...]:
    """A node listens in the slots that give it nothing to do, but only in the frames that name it at all."""
    by_slot: dict[int, list[int]] = defaultdict(list)
    named: dict[int, set[str]] = defaultdict(set)
    for i, entry in enumerate(entries):
        for slot in entry.slots:
            by_slot[slot].append(i)
        for frame in {slot // per_frame for slot in entry.slots}:
            named[frame].update(names[node] for node in entry.nodes)
    awake = {frame: frozenset(nodes) for frame, nodes in named.items()}
    alike: dict[tuple[tuple[int, ...], frozenset[str]], list[int]] = defaultdict(list)
    for slot, which in sorted(by_slot.items()):
        alike[tuple(which), awake[slot // per_frame]].append(slot)

    slots: list[tuple[Transmission, ...]] = [()] * (frames * per_frame)
    unheard: list[tuple[int, str, str]] = []
    replaced = []
    for (group, in_frame), members in alike.items():
        place = _place(members[0], per_frame)
        doing, twice = _actions([entries[i] for i in group], names, place)
        replaced += [f"node {node} in {place}" for node in twice]
        senders, deaf = _heard(doing, in_frame, names, network)
        unheard += [(slot, link, why) for link, why in deaf.items() for slot in members]
        sent = tuple(
            Transmission(
                node,
                None if entry.destination is None else names[entry.destination],
                frequencies.index(entry.frequency) if entry.frequency else 0,
                entry.datarate,
                listeners=frozenset(n for n in in_frame if not _why_deaf(n, entry, doing, in_frame, senders, network))
                if entry.destination is None
                else None,
            )
            for node, entry in senders.items()
        )
        for slot in members:
            slots[slot] = sent
    if unheard:
        listed = some(f"{link} in {_place(slot, per_frame)} ({why})" for slot, link, why in sorted(unheard))
        warnings.append(
            f"Nobody hears {count(len(unheard), 'transmission')}, which carry nothing and were left out: {listed}. "
            "Give the destination an <rx> there, on the sender's frequency."
        )
    if replaced:
        warnings.append(f"Where a node is given two things to do, the later holds, as in EMANE: {some(replaced, 3)}.")
    return tuple(slots)


def _place(slot: int, per_frame: int) -> str:
    return f"frame {slot // per_frame}, slot {slot % per_frame}"


def _actions(entries: list[Entry], names: Mapping[int, str], place: str) -> tuple[dict[str, Entry], list[int]]:
    """What each node does in a slot, and the nodes that were first given something else."""
    doing: dict[str, Entry] = {}
    twice = []
    for entry in entries:
        for node in entry.nodes:
            if earlier := doing.get(names[node]):
                if earlier.action == entry.action == "tx":
                    raise InputError(
                        f"{place}: node {node} is given two things to send, and EMANE would keep only the later. "
                        "Remove one, or use a CSV slot table for several beams."
                    )
                twice.append(node)
            doing[names[node]] = entry
    return doing, twice


def _heard(
    doing: Mapping[str, Entry], in_frame: frozenset[str], names: Mapping[int, str], network: Network
) -> tuple[dict[str, Entry], dict[str, str]]:
    """The senders that stay in the slot, and for each link that does not, why."""
    senders, deaf = {node: entry for node, entry in doing.items() if entry.action == "tx"}, {}
    while lost := {
        (node, names[entry.destination]): why
        for node, entry in senders.items()
        if entry.destination and (why := _why_deaf(names[entry.destination], entry, doing, in_frame, senders, network))
    }:
        for (node, destination), why in lost.items():
            deaf[f"{node}→{destination}"] = f"{destination} {why}"
            del senders[node]
    return senders, deaf


def _why_deaf(
    node: str,
    sent: Entry,
    doing: Mapping[str, Entry],
    in_frame: frozenset[str],
    senders: Mapping[str, Entry],
    network: Network,
) -> str:
    """Empty if the node listens, or if it is a half-duplex sender, whose clash `check` and the simulator will show."""
    own = doing.get(node)
    if node not in in_frame:
        return "is idle, since that frame does not name it"
    if own and own.action == "tx":
        return "" if node in senders and network.half_duplex[network.index[node]] else "is due to send"
    if own and own.action == "idle":
        return "is idle"
    return "" if (own.frequency if own else sent.frame_frequency) == sent.frequency else "is on another frequency"
