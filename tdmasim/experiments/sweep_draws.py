"""Give each seed the same random nodes and flows all over a sweep's grid (common random numbers)."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from tdmasim.errors import InputError
from tdmasim.formats.native.sweep_file import Sweep
from tdmasim.model.scenario import Scenario

_SECTIONS_THAT_REDRAW = ("topology", "traffic", "flows")  # Varying these asks for other nodes or flows.


def scenarios_for(sweep: Sweep, seed: int) -> Iterator[tuple[int, Scenario | InputError]]:
    """Yield the index of each cell of the grid, with its scenario for this seed or the error that prevents one.

    The radios decide which pairs of nodes have a path, and so which flows are drawn and which component is the largest.
    Cells that agree on the topology and the traffic therefore all take the nodes and flows of the cell with the fewest
    links.
    """
    groups = defaultdict(list)
    for number, cell in enumerate(sweep.cells):
        groups[repr([item for item in cell.settings.items() if item[0].startswith(_SECTIONS_THAT_REDRAW)])].append(
            number
        )
    for numbers in groups.values():
        scenarios = {}
        for number in numbers:
            try:
                scenarios[number] = sweep.base.resolve(sweep.cells[number].source, seed, sweep.drawn_at_m)
            except InputError as error:
                yield number, error
        sparsest = min(scenarios.values(), key=lambda scenario: len(scenario.network.senders), default=None)
        for number, scenario in scenarios.items():
            try:
                yield number, _with_nodes_and_flows_of(sparsest or scenario, scenario)
            except InputError as error:
                yield number, error


def _with_nodes_and_flows_of(drawn: Scenario, scenario: Scenario) -> Scenario:
    """Return `scenario` with the nodes and flows of `drawn`.

    A scenario whose flows follow from its sites is returned unchanged. Such flows are the same in every cell already,
    and each cell serves those that it connects.
    """
    if scenario.unserved is not None:
        return scenario
    changes: dict[str, Any] = {}
    if drawn.topology.nodes != scenario.topology.nodes:
        changes["topology"] = drawn.topology
        if drawn.topology.losses != scenario.topology.losses:
            kept = set(drawn.network.ids)
            losses = tuple(loss for loss in scenario.topology.losses or () if {loss.source, loss.target} <= kept)
            changes["topology"] = drawn.topology.model_copy(update={"losses": losses or None})
    if drawn.flows != scenario.flows:
        changes["flows"] = drawn.flows
    return scenario.with_settings(changes)
