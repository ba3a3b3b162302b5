"""Bound the time that a packet spends at a wire, by network calculus.

A flow with a period of P slots, whose packets reach the wire up to J slots later than they might, brings a burst of at
most 1 + J/P packets. A first-in, first-out queue that keeps up on average holds no packet for longer than it takes to
send the bursts of all its flows. Those delays add to J at later wires, so the figures are a fixed point.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

from tdmasim.model.network import LinkName
from tdmasim.planning.deadline.dedicated.delays import Hop, WireHop, worst_delay_slots

_MOST_PASSES = 50  # Wires that feed each other in a cycle may have no fixed point.


def settle_wire_hops(
    routes: Sequence[dict[LinkName, Hop]], release_slots: Sequence[int], packets: Mapping[LinkName, float]
) -> None:
    """Fill in the figures of the routes' hops over wires. `packets` is what each wire carries in a slot."""
    users = defaultdict(list)
    for route, release_slot in zip(routes, release_slots, strict=True):
        for position, link in enumerate(route):
            if link in packets:
                users[link].append((route, position, release_slot))
    for number in range(_MOST_PASSES + len(users)):
        settled = True
        for link, own in users.items():
            ratio = packets[link] * (1 + 1e-9) / sum(1 / route[link].period_slots for route, _, _ in own)
            burst = sum(_burst(list(route.values()), position, release) for route, position, release in own)
            delay = math.ceil(burst / packets[link] * (1 - 1e-9)) if ratio >= 1 and burst < math.inf else None
            for route, _, _ in own:
                hop = route[link]
                assert isinstance(hop, WireHop)
                gives_up = hop.delay_slots is None or (number >= _MOST_PASSES and hop.delay_slots != delay)
                route[link] = replace(hop, capacity_ratio=ratio, delay_slots=None if gives_up else delay)
                settled &= route[link] == hop
        if settled:
            return


def _burst(hops: list[Hop], position: int, release_slot: int) -> float:
    """Return the most packets of a flow that can reach one of its hops together, or infinity if no limit is known."""
    latest = worst_delay_slots(hops[:position], release_slot) if position else 0
    if latest is None:
        return math.inf
    earliest = sum(1 if isinstance(hop, WireHop) else hop.cells_per_try for hop in hops[:position])
    return 1 + max(latest - earliest, 0) / hops[0].period_slots
