"""A frame whose cells are kept for flows, and what follows from it: routes, worst delays and reliability."""

import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import networkx as nx
import numpy as np

from tdmasim import phrases
from tdmasim.model.elements import Flow
from tdmasim.model.frame import Cell, Frame, RoutedFlow, RoutedPath
from tdmasim.model.network import LinkName
from tdmasim.model.scenario import Scenario
from tdmasim.planning.deadline.dedicated.delays import Hop, worst_delay
from tdmasim.planning.deadline.dedicated.shares import parallel_lists, rate_bps, shared_sets
from tdmasim.planning.deadline.instance import cell_sizes, tasks_of
from tdmasim.planning.deadline.retries import most_tries

Hops = dict[LinkName, Hop]


class KeptFrame:
    """`routes` has each flow's hops in order, or none if its cells join none of its sources to a destination."""

    def __init__(self, scenario: Scenario, slots: Mapping[int, Sequence[Cell]], length: int) -> None:
        """`slots` may leave out those that are empty."""
        self._scenario, self._slots, self._length, self._tasks = scenario, slots, length, tasks_of(scenario)
        hops = self._hops()
        self.routes = [_route(flow, hops[flow.id]) for flow in scenario.flows]

    def plan_fields(self, channel_labels: tuple[str, ...] | None = None) -> dict[str, Any]:
        scenario, timing = self._scenario, self._scenario.frame
        delays = [worst_delay(list(route.values())) if route else None for route in self.routes]
        flows = tuple(map(self._routed, scenario.flows, scenario.demands_bps, self.routes, delays))
        numbers: dict[tuple[Cell, ...], int] = {}
        order = [numbers.setdefault(tuple(self._slots.get(slot, ())), len(numbers)) for slot in range(self._length)]
        frame = Frame(
            slot_s=timing.slot_s,
            guard_s=timing.guard_s,
            throughput_bps=sum(flow.rate_bps for flow in flows),
            flows=flows,
            sets=tuple(tuple(cell.link for cell in cells) for cells in numbers),
            slots=tuple(order),
            cell_flows=tuple(tuple(cell.flow for cell in cells) for cells in numbers),
            channel_labels=channel_labels,
            **parallel_lists(scenario.network, list(numbers)),
        )
        return {
            "scenario": scenario,
            "objective": "deadline",
            "objective_value": min(
                task.deadline / (n or math.inf) for task, n in zip(self._tasks, delays, strict=True)
            ),
            "throughput_bps": frame.throughput_bps,
            "routing_bound_bps": sum(bps or 0 for bps in scenario.demands_bps),
            "flows": flows,
            "sets": shared_sets(scenario.network, frame),
            "frame": frame,
        }

    def reliabilities(self) -> list[float]:
        """The share of each flow's packets that arrives, if it has a route."""
        limit = most_tries(self._scenario)
        return [
            math.prod(1 - self._loss(link) ** min(hop.tries, limit) for link, hop in route.items())
            for route in self.routes
        ]

    def notes(self) -> Iterator[str]:
        scenario, limit = self._scenario, most_tries(self._scenario)
        tries = [hop.tries for route in self.routes for link, hop in route.items() if self._loss(link)]
        shares = zip(scenario.flows, self.reliabilities(), strict=True)
        if short := {flow.id: own for flow, own in shares if not self._reliable(own)}:
            remedy = "Add cells for retries"
            if limit < (needed := max(map(self._tries_needed, self.routes))):
                remedy = f"Leave simulation.retry_limit out, or raise it to {needed - 1}"
            yield (
                f"{phrases.count(len(short), 'flow')} cannot reach plan.reliability, and as little as "
                f"{min(short.values()):.2%} of the packets will arrive: {phrases.some(short)}. {remedy}."
            )
        if min(tries, default=math.inf) < limit < math.inf:
            yield (
                "simulation.retry_limit allows more tries than some hops have cells for. A packet that needs them "
                "takes the next one's cells, and both may exceed worst_delay_s. Leave it out to drop such a packet."
            )

    def _reliable(self, share: float) -> bool:
        return 1 - share <= (1 - self._scenario.plan.reliability) * (1 + 1e-6)

    def _tries_needed(self, route: Hops) -> int:
        """Return the fewest tries that reach `plan.reliability` if every hop of the route may have that many."""
        losses = [self._loss(link) for link in route]
        return bisect_left(
            range(2**62), True, lo=1, key=lambda tries: self._reliable(math.prod(1 - loss**tries for loss in losses))
        )

    def _loss(self, link: LinkName) -> float:
        network = self._scenario.network
        return 1 - network.delivery_ratio.item(network.link_index[link])

    def _hops(self) -> dict[str, Hops]:
        network, kept = self._scenario.network, defaultdict(list)
        for slot in sorted(self._slots):
            for cell in self._slots[slot]:
                if cell.flow is not None and cell.link in network.link_index:
                    kept[cell.flow, cell.link].append((slot, rate_bps(network, cell)))
        sizes = cell_sizes(self._scenario, np.array([min(bps for _, bps in cells) for cells in kept.values()]))
        periods = {flow.id: task.period for flow, task in zip(self._scenario.flows, self._tasks, strict=True)}
        hops: dict[str, Hops] = defaultdict(dict)
        for ((flow, link), cells), at_once, pieces in zip(kept.items(), *sizes, strict=True):
            if pieces < math.inf:
                slots = [slot for slot, _ in cells]
                hops[flow][link] = Hop(slots, self._length, periods[flow], int(at_once), int(pieces))
        return hops

    def _routed(self, flow: Flow, demand_bps: float | None, route: Hops, delay: int | None) -> RoutedFlow:
        bps = (demand_bps or 0) * min(min((hop.room for hop in route.values()), default=0), 1)
        nodes = tuple(dict.fromkeys(node for link in route for node in link))
        return RoutedFlow(
            id=flow.id,
            source=flow.source,
            destination=flow.destination,
            rate_bps=bps,
            paths=(RoutedPath(nodes=nodes, rate_bps=bps),) if route else (),
            worst_delay_s=delay and float(f"{delay * self._scenario.frame.slot_s:.15g}"),
        )


def _route(flow: Flow, hops: Hops) -> Hops:
    """Of the routes over the flow's cells that carry most of its packets, the one of fewest hops."""
    for room in sorted({min(hop.room, 1) for hop in hops.values()}, reverse=True):
        graph = nx.DiGraph(link for link, hop in hops.items() if hop.room >= room)
        graph.add_nodes_from(flow.sources)
        paths = nx.multi_source_dijkstra_path(graph, flow.sources)
        if reached := [paths[node] for node in flow.destinations if node in paths]:
            return {link: hops[link] for link in nx.utils.pairwise(min(reached, key=len))}
    return {}
