"""From the planner's indices and units to a plan's names and bit/s."""

from collections.abc import Sequence
from typing import Any

from tdmasim.model.frame import Frame, RoutedFlow, RoutedPath
from tdmasim.model.network import LinkName
from tdmasim.planning.problem import CellSet, Problem, Routing


def routed_flows(problem: Problem, routing: Routing) -> tuple[RoutedFlow, ...]:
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


def predicted_fields(problem: Problem, routing: Routing) -> dict[str, Any]:
    """The fields of a plan that follow from its routing."""
    flows = routed_flows(problem, routing)
    return {
        "scenario": problem.scenario,
        "objective": problem.scenario.plan.objective,
        "flows": flows,
        "throughput_bps": sum(flow.rate_bps for flow in flows),
        "objective_value": problem.scenario.objective_value(flow.rate_bps for flow in flows),
    }


def frame_of(
    problem: Problem, sets: Sequence[Sequence[LinkName]], order: Sequence[int], routing: Routing, **lists: Any
) -> Frame:
    """`lists` are the frame's optional ones, such as rates_bps."""
    flows, timing = routed_flows(problem, routing), problem.scenario.frame
    return Frame(
        slot_s=timing.slot_s,
        guard_s=timing.guard_s,
        throughput_bps=sum(flow.rate_bps for flow in flows),
        flows=flows,
        sets=tuple(map(tuple, sets)),
        slots=tuple(order),
        **lists,
    )


def named_set(problem: Problem, cells: CellSet) -> dict[str, Any]:
    """A set's links, and their rates and channels where the scenario has a choice of those."""
    links, channels = problem.split(cells)
    return {
        "links": tuple(problem.network.links[link] for link in links),
        "rates_bps": tuple(problem.rules.rates_bps(links, channels).tolist()) if problem.rules.rates_vary else None,
        "channels": tuple(channels.tolist()) if problem.network.channels > 1 else None,
    }


def frame_of_cells(problem: Problem, sets: Sequence[CellSet], order: Sequence[int], routing: Routing) -> Frame:
    named = [named_set(problem, cells) for cells in sets]
    lists = {key: [entry[key] for entry in named] for key in ("rates_bps", "channels") if named[0][key] is not None}
    return frame_of(problem, [entry["links"] for entry in named], order, routing, **lists)
