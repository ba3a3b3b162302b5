"""The rules of a TSCH stack that a frame can break, beside those of the radios."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import pairwise
from typing import Literal, NamedTuple

from tdmasim.model.network import LinkName
from tdmasim.model.plan import Plan
from tdmasim.model.radio.tsch import MAX_SLOTFRAME, TschSettings
from tdmasim.phrases import count, some

StackRule = Literal["frame_length", "shared_slot", "max_cells", "next_hop"]


class StackBreach(NamedTuple):
    """A broken rule, with its node or "", the links and the slots that are involved, and a sentence about it."""

    rule: StackRule
    node: str
    links: tuple[LinkName, ...]
    slots: list[int]
    message: str


def stack_breaches(plan: Plan, tsch: TschSettings) -> Iterator[StackBreach]:
    """Yield each way in which a stack could not run the plan's frame and routes as they are."""
    length, slots_of = len(plan.frame.slots), {k: own.tolist() for k, own in plan.frame.slots_of_links().items()}
    if not tsch.allows_frame(length):
        lengths = filter(tsch.allows_frame, range(min(length, MAX_SLOTFRAME - 100), MAX_SLOTFRAME + 1))
        why = f"which shares a factor with the {len(tsch.hopping)} entries of tsch.hopping, so a cell misses channels"
        why = why if length <= MAX_SLOTFRAME else f"and a slotframe can have {MAX_SLOTFRAME:,}"
        remedy = f"Set frame.slots to {next(lengths):,}" if length <= MAX_SLOTFRAME else "Use a shorter one"
        yield StackBreach(
            "frame_length", "", (), [length - 1], f"the frame has {count(length, 'slot')}, {why}. {remedy}."
        )
    held = Counter[str]()
    for link, slots in slots_of.items():
        held.update(dict.fromkeys(link, len(slots)))
        if shared := [slot for slot in slots if slot < tsch.shared_slots]:
            message = (
                f"slot {some(shared)}: link {'→'.join(link)} has a cell in a slot that tsch.shared_slots keeps for "
                f"beacons. Move it to slot {tsch.shared_slots} or later."
            )
            yield StackBreach("shared_slot", link[0], (link,), shared, message)
    for node, cells in held.items():
        if tsch.max_cells is not None and cells + tsch.shared_slots > tsch.max_cells:
            links = tuple(link for link in slots_of if node in link)
            message = (
                f"node {node} holds {count(cells + tsch.shared_slots, 'cell')} with the shared ones, and "
                f"tsch.max_cells is {tsch.max_cells}."
            )
            yield StackBreach("max_cells", node, links, sorted({s for link in links for s in slots_of[link]}), message)
    next_hops: dict[tuple[str, str], dict[LinkName, None]] = defaultdict(dict)
    for path in (path for flow in plan.frame.flows for path in flow.paths):
        for link in pairwise(path.nodes):
            next_hops[link[0], path.nodes[-1]][link] = None
    for (node, destination), onward in next_hops.items():
        if len(onward) > 1:
            message = (
                f"node {node} sends packets for {destination} to {some(link[1] for link in onward)}, and a stack has "
                "one next hop for each destination."
            )
            slots = sorted(slot for link in onward for slot in slots_of.get(link, ())) or [0]
            yield StackBreach("next_hop", node, tuple(onward), slots, message)
