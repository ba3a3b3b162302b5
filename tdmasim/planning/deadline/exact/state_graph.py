"""The graph of a packet's states, whose paths are its reliable routes with their retries. Each arc is one cell."""

import heapq
import math
from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from tdmasim.planning.deadline.instance import Instance


class PacketState(NamedTuple):
    """Where a packet is between two of its cells: at a node, or part of the way through its cells on a link."""

    place: int  # This is a link if `cells_on_link` is above 0, and otherwise a node.
    risk: float  # This is the total risk of the hops that it has completed.
    cells_on_link: int


START = PacketState(-1, 0.0, 0)
END = PacketState(-2, 0.0, 0)


class MilpTooLarge(Exception):
    """The integer program would be too large to solve in any useful time."""


class Arc(NamedTuple):
    """One cell on `link`, with lower bounds on the cells that the packet uses before and after it."""

    tail: PacketState
    head: PacketState
    link: int
    min_cells_before: int
    min_cells_after: int


@dataclass
class StateGraph:
    """The arcs between a packet's states, and for each state the indices of the arcs that leave it."""

    arcs: list[Arc] = field(default_factory=list)
    leaving: dict[PacketState, list[int]] = field(default_factory=lambda: defaultdict(list))


def build_state_graph(
    instance: Instance, flow: int, max_delay_slots: float, max_cells_per_hop: float, max_arcs: int
) -> StateGraph:
    """Return the graph of the ways in which a packet of the flow can arrive within `max_delay_slots`.

    States are explored in order of the cells used so far, as in Dijkstra's algorithm. MilpTooLarge is raised if there
    are more than `max_arcs` arcs.
    """
    router, network, retries = instance.router, instance.network, instance.router.retries
    sources, destinations = router.sources[flow], router.destinations[flow]
    cells_to_go = router.min_cells_to(destinations)
    graph, explored, heap = StateGraph(), set(), [(0, START)]

    def add(arc: Arc) -> None:
        graph.leaving[arc.tail].append(len(graph.arcs))
        graph.arcs.append(arc)
        if len(graph.arcs) > max_arcs:
            raise MilpTooLarge

    def states_after_hop(state: PacketState, cells_before: int, link: int) -> dict[int, PacketState]:
        """Return the state at the link's receiver for each number of cells that the hop could be given."""
        node, cells_per_try, states = network.receivers.item(link), int(instance.cells_per_try[link]), {}
        for tries in retries.useful_tries(link):
            cells = tries * cells_per_try
            if cells_before + cells + cells_to_go[node] > max_delay_slots or (
                cells > max_cells_per_hop and not network.wired[link]
            ):
                break
            if (risk := state.risk + retries.risk(link, tries)) <= router.risk_budgets[flow]:
                # Rounding merges states whose risks differ only by the order of the additions.
                states[cells] = END if node in destinations else PacketState(node, float(f"{risk:.13e}"), 0)
                if node in destinations:
                    break
        return states

    while heap:
        cells_before, state = heapq.heappop(heap)
        if state in explored or state == END:
            continue
        explored.add(state)
        onward = np.isin(network.senders, sources if state == START else state.place) & router.usable
        for link in np.flatnonzero(onward).tolist():
            node = network.receivers.item(link)
            if node in sources or cells_to_go[node] == math.inf:
                continue
            exits, tail = states_after_hop(state, cells_before, link), state
            for cell in range(1, max(exits, default=0) + 1):  # The hop is a chain of cells, with an arc to each exit.
                if cell in exits:
                    add(Arc(tail, exits[cell], link, cells_before + cell - 1, int(cells_to_go[node])))
                    heapq.heappush(heap, (cells_before + cell, exits[cell]))
                if cell < max(exits):
                    head, left_on_link = PacketState(link, state.risk, cell), max(min(exits) - cell, 1)
                    add(Arc(tail, head, link, cells_before + cell - 1, int(cells_to_go[node]) + left_on_link))
                    tail = head
    return graph
