"""Derive routes, worst delays and reliabilities from a frame in which each cell is dedicated to one flow."""

import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import networkx as nx
import numpy as np

from tdmasim import phrases
from tdmasim.model.elements import Flow
from tdmasim.model.frame import Cell, RoutedFlow, RoutedPath
from tdmasim.model.network import LinkName
from tdmasim.model.scenario import Scenario
from tdmasim.planning.deadline.dedicated.delays import DedicatedHop, Hop, WireHop, worst_delay_slots
from tdmasim.planning.deadline.dedicated.shares import time_shared_sets
from tdmasim.planning.deadline.dedicated.wire_delays import settle_wire_hops
from tdmasim.planning.deadline.instance import cell_sizes, periodic_tasks, wire_packets
from tdmasim.planning.deadline.retries import max_tries
from tdmasim.planning.to_plan import cell_rate_bps, frame_of

_Hops = dict[LinkName, Hop]


class DedicatedFrame:
    """A frame of dedicated cells, evaluated without reference to the search or the tool that made it.

    `routes` has each flow's hops in order. It is empty for a flow whose cells lead from none of its sources to a
    destination.
    """

    def __init__(
        self,
        scenario: Scenario,
        slots: Mapping[int, Sequence[Cell]],
        frame_slots: int,
        wires: Sequence[Sequence[LinkName]] | None = None,
    ) -> None:
        """Find each flow's route. `slots` maps a slot's number to its cells, and may leave out empty slots.

        `wires` lists, for each flow, the wires that it may use. By default it may use all.
        """
        self._scenario, self._slots, self._frame_slots = scenario, slots, frame_slots
        self._tasks = periodic_tasks(scenario)
        hops = self._hops_by_flow()
        packets = {scenario.network.links[k]: own for k, own in wire_packets(scenario).items()}
        self.routes: list[_Hops] = []
        for i, (flow, task) in enumerate(zip(scenario.flows, self._tasks, strict=True)):
            by_wire = dict.fromkeys(packets if wires is None else wires[i], WireHop(frame_slots, task.period_slots))
            self.routes.append(_choose_route(flow, hops[flow.id] | by_wire))
        settle_wire_hops(self.routes, [task.release_slot for task in self._tasks], packets)

    def plan_fields(self, channel_labels: tuple[str, ...] | None = None) -> dict[str, Any]:
        """Return the arguments of `assemble_plan` that follow from the cells, such as the frame and the objective."""
        scenario = self._scenario
        delays: list[float | None] = []
        for task, route in zip(self._tasks, self.routes, strict=True):
            slots = worst_delay_slots(list(route.values()), task.release_slot) if route else None
            delays.append(slots and slots + task.lead_slots)
        flows = tuple(map(self._routed_flow, scenario.flows, scenario.demands_bps, self.routes, delays))
        numbers: dict[tuple[Cell, ...], int] = {}
        order = [
            numbers.setdefault(tuple(self._slots.get(slot, ())), len(numbers)) for slot in range(self._frame_slots)
        ]
        frame = frame_of(scenario, list(numbers), order, flows, channel_labels, required=["cell_flows"])
        return {
            "scenario": scenario,
            "objective_value": min(
                task.deadline_slots / (delay or math.inf) for task, delay in zip(self._tasks, delays, strict=True)
            ),
            "routing_bound_bps": sum(bps or 0 for bps in scenario.demands_bps),
            "flows": flows,
            "sets": time_shared_sets(scenario.network, frame),
            "frame": frame,
        }

    def reliabilities(self) -> list[float]:
        """Return the share of each flow's packets that survives the losses on its route, or 1 if it has no route."""
        limit = max_tries(self._scenario)
        return [
            math.prod(1 - self._loss_ratio(link) ** min(hop.tries, limit) for link, hop in route.items())
            for route in self.routes
        ]

    def reliability_warnings(self) -> Iterator[str]:
        """Yield warnings if flows miss `plan.reliability`, or if the retry limit allows tries that have no cells."""
        scenario, limit = self._scenario, max_tries(self._scenario)
        tries = [hop.tries for route in self.routes for link, hop in route.items() if self._loss_ratio(link)]
        shares = zip(scenario.flows, self.reliabilities(), strict=True)
        if short := {flow.id: share for flow, share in shares if not self._is_reliable_enough(share)}:
            remedy = "Add cells for retries"
            if limit < (needed := max(map(self._tries_needed, self.routes))):
                remedy = f"Leave simulation.retry_limit out, or raise it to {needed - 1}"
            yield (
                f"{phrases.count(len(short), 'flow')} cannot reach plan.reliability, and as little as "
                f"{phrases.percent(min(short.values()), 2)} of the packets will arrive: {phrases.some(short)}. "
                f"{remedy}."
            )
        if min(tries, default=math.inf) < limit < math.inf:
            yield (
                "simulation.retry_limit allows more tries than some hops have cells for. A packet that needs them "
                "takes the next one's cells, and both may exceed worst_delay_s. Leave it out to drop such a packet."
            )

    def _is_reliable_enough(self, share: float) -> bool:
        return 1 - share <= (1 - self._scenario.plan.reliability) * (1 + 1e-6)

    def _tries_needed(self, route: _Hops) -> int:
        """Return the fewest tries that reach `plan.reliability` if every hop of the route may have that many."""
        losses = [self._loss_ratio(link) for link in route]
        return bisect_left(
            range(2**62),
            True,
            lo=1,
            key=lambda tries: self._is_reliable_enough(math.prod(1 - loss**tries for loss in losses)),
        )

    def _loss_ratio(self, link: LinkName) -> float:
        network = self._scenario.network
        return 1 - network.delivery_ratio.item(network.link_index[link])

    def _hops_by_flow(self) -> dict[str, _Hops]:
        """Group the cells by flow and link, leaving out pairs that are not links or are too slow for a packet."""
        network, cells_by_hop = self._scenario.network, defaultdict(list)
        for slot in sorted(self._slots):
            for cell in self._slots[slot]:
                if cell.flow is not None and cell.link in network.link_index:
                    cells_by_hop[cell.flow, cell.link].append((slot, cell_rate_bps(network, cell)))
        sizes = cell_sizes(self._scenario, np.array([min(bps for _, bps in cells) for cells in cells_by_hop.values()]))
        periods = {flow.id: task.period_slots for flow, task in zip(self._scenario.flows, self._tasks, strict=True)}
        hops: dict[str, _Hops] = defaultdict(dict)
        for ((flow, link), cells), packets_per_cell, cells_per_try in zip(cells_by_hop.items(), *sizes, strict=True):
            if cells_per_try < math.inf:
                slots = [slot for slot, _ in cells]
                hops[flow][link] = DedicatedHop(
                    slots, self._frame_slots, periods[flow], int(packets_per_cell), int(cells_per_try)
                )
        return hops

    def _routed_flow(self, flow: Flow, demand_bps: float | None, route: _Hops, delay: float | None) -> RoutedFlow:
        """Return a flow's entry in the plan. Its rate is the part of its demand that its weakest hop can carry."""
        bps = (demand_bps or 0) * min(min((hop.capacity_ratio for hop in route.values()), default=0), 1)
        nodes = tuple(dict.fromkeys(node for link in route for node in link))
        return RoutedFlow(
            id=flow.id,
            source=flow.source,
            destination=flow.destination,
            rate_bps=bps,
            paths=(RoutedPath(nodes=nodes, rate_bps=bps),) if route else (),
            worst_delay_s=delay and float(f"{delay * self._scenario.frame.slot_s:.15g}"),
        )


def _choose_route(flow: Flow, hops: _Hops) -> _Hops:
    """Return the route over the flow's cells that carries most of its packets, and of those the one of fewest hops."""
    for threshold in sorted({min(hop.capacity_ratio, 1) for hop in hops.values()}, reverse=True):
        graph = nx.DiGraph(link for link, hop in hops.items() if hop.capacity_ratio >= threshold)
        graph.add_nodes_from(flow.sources)
        paths = nx.multi_source_dijkstra_path(graph, flow.sources)
        if reached := [paths[node] for node in flow.destinations if node in paths]:
            return {link: hops[link] for link in nx.utils.pairwise(min(reached, key=len))}
    return {}
