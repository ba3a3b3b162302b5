"""One seed has the same nodes and flows all over a sweep's grid."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from tdmasim.errors import InputError
from tdmasim.formats.native.sweep_file import Sweep
from tdmasim.model.scenario import Scenario

_DRAWN = ("topology", "traffic", "flows")  # A grid over these sections asks for other nodes or flows.


def scenarios_for(sweep: Sweep, seed: int) -> Iterator[tuple[int, Scenario | InputError]]:
    """Each cell's number, with its scenario or why it has none.

    Radios decide which pairs of nodes have a path, and so which flows are drawn and which component is largest.
    Cells that differ only in other sections therefore all take the draw of the one with the fewest links.
    Flows that follow from the sites are the same in every cell already, and each cell serves those that it connects.
    """
    groups = defaultdict(list)
    for number, cell in enumerate(sweep.cells):
        groups[repr([item for item in cell.settings.items() if item[0].startswith(_DRAWN)])].append(number)
    for numbers in groups.values():
        made = {}
        for number in numbers:
            try:
                made[number] = sweep.base.drawn(sweep.cells[number].source, seed, sweep.drawn_at_m)
            except InputError as error:
                yield number, error
        weakest = min(made.values(), key=lambda scenario: len(scenario.network.senders), default=None)
        for number, scenario in made.items():
            try:
                yield number, _with_draw_of(weakest or scenario, scenario)
            except InputError as error:
                yield number, error


def _with_draw_of(drawn: Scenario, scenario: Scenario) -> Scenario:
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
