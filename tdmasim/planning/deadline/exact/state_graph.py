"""Every way that a packet can take within a number of slots, as a graph with one cell on each arc."""

import heapq
import math
from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from tdmasim.planning.deadline.instance import Instance

# At a node with the risk taken so far; or on a link, with the risk before it and the cells used on it.
Stage = tuple[int, float, int]
START: Stage = (-1, 0.0, 0)
END: Stage = (-2, 0.0, 0)


class TooLarge(Exception):
    """The exact model would not be solved in any useful time."""


class Arc(NamedTuple):
    tail: Stage
    head: Stage
    link: int
    first: int  # The fewest cells before it,
    after: int  # and after it.


@dataclass
class Stages:
    arcs: list[Arc] = field(default_factory=list)
    leaving: dict[Stage, list[int]] = field(default_factory=lambda: defaultdict(list))


def stages_of(instance: Instance, flow: int, allowance: float, most_cells: float, most_arcs: int) -> Stages:
    """No hop gets more than `most_cells` for one packet."""
    router, network, retries = instance.router, instance.network, instance.router.retries
    sources, destinations = router.sources[flow], router.destinations[flow]
    to_go = router.distances(router.fewest, destinations, backwards=True).tolist()
    stages, seen, heap = Stages(), set(), [(0, START)]

    def add(arc: Arc) -> None:
        stages.leaving[arc.tail].append(len(stages.arcs))
        stages.arcs.append(arc)
        if len(stages.arcs) > most_arcs:
            raise TooLarge

    while heap:
        before, stage = heapq.heappop(heap)
        if stage in seen or stage == END:
            continue
        seen.add(stage)
        onward = np.isin(network.senders, sources if stage == START else stage[0]) & router.usable
        for link in np.flatnonzero(onward).tolist():
            node, pieces = network.receivers.item(link), int(instance.pieces[link])
            if node in sources or to_go[node] == math.inf:
                continue
            exits = {}
            for tries in retries.useful(link):
                if before + tries * pieces + to_go[node] > allowance or tries * pieces > most_cells:
                    break
                if (risk := stage[1] + retries.risk(link, tries)) <= router.budgets[flow]:
                    exits[tries * pieces] = END if node in destinations else (node, float(f"{risk:.13e}"), 0)
                    if node in destinations:
                        break
            tail = stage
            for cell in range(1, max(exits, default=0) + 1):
                if cell in exits:
                    add(Arc(tail, exits[cell], link, before + cell - 1, int(to_go[node])))
                    heapq.heappush(heap, (before + cell, exits[cell]))
                if cell < max(exits):
                    head, left = (link, stage[1], cell), max(min(exits) - cell, 1)
                    add(Arc(tail, head, link, before + cell - 1, int(to_go[node]) + left))
                    tail = head
    return stages
