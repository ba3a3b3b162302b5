"""Turn the planner's indices and units into a `Plan`, which has names and bit/s. Every method ends here."""

import time
from collections.abc import Collection, Iterable, Sequence
from itertools import repeat
from typing import Any

from tdmasim.model.frame import Cell, Frame, RoutedFlow, RoutedPath
from tdmasim.model.network import Network
from tdmasim.model.plan import Plan, SharedSet
from tdmasim.model.scenario import Scenario
from tdmasim.planning.problem import CellSet, Problem, Routing


def assemble_plan(
    scenario: Scenario, flows: Sequence[RoutedFlow], warnings: Iterable[str], started: float, **fields: Any
) -> Plan:
    """Return the plan with these flows, whose planning began when `time.monotonic()` read `started`.

    `fields` are its other fields, of which it needs at least `method`, `objective_value`, `upper_bound`,
    `routing_bound_bps`, `sets` and `frame`.
    """
    return Plan(
        scenario=scenario,
        objective=scenario.plan.objective,
        flows=tuple(flows),
        throughput_bps=sum(flow.rate_bps for flow in flows),
        warnings=tuple(warnings),
        planning_s=time.monotonic() - started,
        **fields,
    )


def routed_flows(problem: Problem, routing: Routing) -> tuple[RoutedFlow, ...]:
    """Return the flows with their rates in bit/s and their paths as node names, the fastest path first."""
    names = problem.network.links
    flows = []
    for flow, own in zip(problem.scenario.flows, routing, strict=True):
        paths = tuple(
            RoutedPath(nodes=(names[path[0]][0], *(names[link][1] for link in path)), rate_bps=rate * problem.unit_bps)
            for path, rate in sorted(own.items(), key=lambda entry: -entry[1])
        )
        rate_bps = sum(path.rate_bps for path in paths)
        flows.append(
            RoutedFlow(id=flow.id, source=flow.source, destination=flow.destination, rate_bps=rate_bps, paths=paths)
        )
    return tuple(flows)


def named_cells(problem: Problem, cells: CellSet) -> tuple[Cell, ...]:
    """Return a set's cells with the names of their links, and with their rates if those depend on the set."""
    links, channels = problem.split(cells)
    names = map(problem.network.links.__getitem__, links.tolist())
    rates_bps = problem.rules.rates_bps(links, channels).tolist() if problem.rules.rates_vary else repeat(None)
    return tuple(map(Cell, names, channels.tolist(), rates_bps))


def frame_of(
    scenario: Scenario,
    sets: Sequence[Sequence[Cell]],
    order: Sequence[int],
    flows: Sequence[RoutedFlow],
    channel_labels: tuple[str, ...] | None = None,
    required: Collection[str] = (),
) -> Frame:
    """Return the frame whose slot k has the cells of `sets[order[k]]`. `required` is as in `parallel_lists`."""
    return Frame(
        slot_s=scenario.frame.slot_s,
        guard_s=scenario.frame.guard_s,
        throughput_bps=sum(flow.rate_bps for flow in flows),
        flows=tuple(flows),
        slots=tuple(order),
        channel_labels=channel_labels or scenario.network.channel_labels,
        **parallel_lists(scenario.network, sets, required),
    )


def shared_sets(network: Network, sets: Sequence[Sequence[Cell]], shares: Iterable[float]) -> tuple[SharedSet, ...]:
    """Return a plan's sets with their shares of time. The cells must not be dedicated to flows."""
    lists = parallel_lists(network, sets)
    lists["links"] = lists.pop("sets")
    return tuple(
        SharedSet(share=share, **{key: rows[k] for key, rows in lists.items()}) for k, share in enumerate(shares)
    )


def parallel_lists(network: Network, sets: Sequence[Sequence[Cell]], required: Collection[str] = ()) -> dict[str, Any]:
    """Return a frame's fields `sets`, `channels`, `rates_bps` and `cell_flows`, which have one entry for each cell.

    A list that would hold only defaults is left out, unless it is `rates_bps` or `cell_flows` and `required` names it.
    """
    lists: dict[str, Any] = {"sets": [[cell.link for cell in cells] for cells in sets]}
    if network.channels > 1 or any(cell.channel for cells in sets for cell in cells):
        lists["channels"] = [[cell.channel for cell in cells] for cells in sets]
    if "rates_bps" in required or any(cell.rate_bps for cells in sets for cell in cells):
        lists["rates_bps"] = [[cell_rate_bps(network, cell) for cell in cells] for cells in sets]
    if "cell_flows" in required or any(cell.flow for cells in sets for cell in cells):
        lists["cell_flows"] = [[cell.flow for cell in cells] for cells in sets]
    return lists


def cell_rate_bps(network: Network, cell: Cell) -> float:
    """Return a cell's rate on the air: its own if it has one, and otherwise its link's capacity."""
    if cell.rate_bps is not None:
        return cell.rate_bps
    # An outside schedule may name a pair that is not a link. It carries nothing, so any rate will do.
    return network.capacity_bps.item(network.link_index[cell.link]) if cell.link in network.link_index else 1.0
