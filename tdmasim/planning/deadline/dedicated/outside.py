"""Someone else's cells, each kept for a flow, taken on trust: what routes and worst delays they give."""

import math
import time
from collections.abc import Iterator, Sequence

import numpy as np

from tdmasim import phrases
from tdmasim.errors import InputError
from tdmasim.model.frame import Cell
from tdmasim.model.plan import Plan
from tdmasim.model.scenario import Scenario
from tdmasim.planning.clock import Clock
from tdmasim.planning.deadline.bounds.lateness import Bound
from tdmasim.planning.deadline.dedicated.frame import KeptFrame
from tdmasim.planning.deadline.instance import Instance
from tdmasim.planning.deadline.periods import periods_in_slots

_LONGEST_CYCLE = 10**12  # Of the frame and all periods together. A shorter one only leaves packets out of the bound.


def plan_for_kept_cells(
    scenario: Scenario,
    slots: Sequence[Sequence[Cell]],
    warnings: Sequence[str] = (),
    channel_labels: tuple[str, ...] | None = None,
) -> Plan:
    """The slots repeat. Their number need not be a multiple of the periods, as a TSCH slotframe's seldom is."""
    started, ids = time.monotonic(), [flow.id for flow in scenario.flows]
    for name in sorted({cell.flow for cells in slots for cell in cells if cell.flow is not None}.difference(ids)):
        hint = phrases.suggestion(name, ids) or f" The flows are {phrases.some(ids)}."
        raise InputError(f"flow: a cell is kept for {name!r}, but the scenario has no such flow.{hint}")
    if steady := [flow.id for flow in scenario.flows if flow.period_s is None]:
        raise InputError(
            f"flow: cells can be kept only for periodic flows, and period_s is missing from {phrases.some(steady)}. "
            "Add it, or remove the flow column."
        )
    if scenario.plan.objective != "deadline" and scenario.states("plan.objective"):
        warnings = (
            *warnings,
            f"The cells are kept for flows, so the objective is deadline, not {scenario.plan.objective}.",
        )
    scenario = scenario.with_settings({"plan.method": "deadline", "plan.objective": None})
    kept = KeptFrame(scenario, dict(enumerate(slots)), len(slots))
    fields = kept.plan_fields(channel_labels)
    return Plan(
        **fields,
        method="outside",
        upper_bound=_bound(scenario, kept, len(slots), fields["objective_value"], started),
        warnings=(*warnings, *_notes(scenario, slots, kept), *kept.notes()),
        planning_s=time.monotonic() - started,
    )


def _bound(scenario: Scenario, kept: KeptFrame, length: int, reached: float, started: float) -> float:
    """Over schedules of any length that are as reliable as is asked for, or as this one."""
    reliability = max(min(scenario.plan.reliability, *kept.reliabilities()), 1e-300)
    cycle = min(math.lcm(length, *set(periods_in_slots(scenario))), _LONGEST_CYCLE)
    instance = Instance(scenario.with_settings({"plan.reliability": reliability}), cycle)
    bound, clock = Bound(instance, any_length=True), Clock(started + scenario.plan.time_limit_s)
    bound.try_busiest(instance.shortest, np.ones(len(scenario.flows)), reached, clock)
    return reached if math.isclose(reached, bound.objective) else bound.objective


def _notes(scenario: Scenario, slots: Sequence[Sequence[Cell]], kept: KeptFrame) -> Iterator[str]:
    routes = {flow.id: route for flow, route in zip(scenario.flows, kept.routes, strict=True)}
    if broken := [name for name, route in routes.items() if not route]:
        yield (
            f"No route is made of the cells that are kept for {phrases.some(broken)}. Each hop needs a cell with the "
            "flow's name, on a link, at a rate that carries its packet."
        )
    if starved := [name for name, route in routes.items() if any(hop.room < 1 for hop in route.values())]:
        yield f"A hop has too few cells for the packets of {phrases.some(starved)}, so there is no worst delay."
    cells = [cell for own in slots for cell in own]
    if spare := [cell for cell in cells if cell.flow and routes[cell.flow] and cell.link not in routes[cell.flow]]:
        names = phrases.some(dict.fromkeys(f"{cell.link[0]}→{cell.link[1]} for {cell.flow}" for cell in spare))
        yield f"A flow takes one route, which leaves {phrases.count(len(spare), 'cell')} unused: {names}."
    if shared := sum(cell.flow is None for cell in cells):
        yield f"Routes, rates and worst delays leave out {phrases.count(shared, 'cell')} with no flow."
