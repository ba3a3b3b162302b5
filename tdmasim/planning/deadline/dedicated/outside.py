"""Make a plan from an outside schedule whose cells name their flows, without checking the cells for conflicts."""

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
from tdmasim.planning.deadline.bounds.delay_ratio import DelayRatioBound
from tdmasim.planning.deadline.dedicated.frame import DedicatedFrame
from tdmasim.planning.deadline.instance import Instance
from tdmasim.planning.deadline.periods import periods_in_slots
from tdmasim.planning.to_plan import assemble_plan

_MAX_HYPERPERIOD_SLOTS = 10**12  # Cutting a longer hyperperiod short only leaves packets out of the bound.


def plan_for_dedicated_cells(
    scenario: Scenario,
    slots: Sequence[Sequence[Cell]],
    warnings: Sequence[str] = (),
    channel_labels: tuple[str, ...] | None = None,
) -> Plan:
    """Return the plan that repeats `slots`, with the routes and worst delays that their cells give.

    The number of slots need not be a multiple of the periods, and that of a TSCH slotframe seldom is. An InputError is
    raised if a cell names an unknown flow, or if a flow is not periodic.
    """
    started, ids = time.monotonic(), [flow.id for flow in scenario.flows]
    for name in sorted({cell.flow for cells in slots for cell in cells if cell.flow is not None}.difference(ids)):
        hint = phrases.suggestion(name, ids) or f" The flows are {phrases.some(ids)}."
        raise InputError(f"flow: a cell is dedicated to {name!r}, but the scenario has no such flow.{hint}")
    if steady := [flow.id for flow in scenario.flows if flow.period_s is None]:
        raise InputError(
            f"flow: cells can be dedicated only to periodic flows, and period_s is missing from "
            f"{phrases.some(steady)}. Add it, or remove the flow column."
        )
    if scenario.plan.objective != "deadline" and scenario.states("plan.objective"):
        warnings = (
            *warnings,
            f"The cells are dedicated to flows, so the objective is deadline, not {scenario.plan.objective}.",
        )
    scenario = scenario.with_settings({"plan.method": "deadline", "plan.objective": None})
    frame = DedicatedFrame(scenario, dict(enumerate(slots)), len(slots))
    fields = frame.plan_fields(channel_labels)
    return assemble_plan(
        **fields,
        method="outside",
        upper_bound=_upper_bound(scenario, frame, len(slots), fields["objective_value"], started),
        warnings=(*warnings, *_warnings(scenario, slots, frame), *frame.reliability_warnings()),
        started=started,
    )


def _upper_bound(scenario: Scenario, frame: DedicatedFrame, frame_slots: int, reached: float, started: float) -> float:
    """Bound the objective over schedules of any length that are as reliable as required, or as this one if less."""
    reliability = max(min(scenario.plan.reliability, *frame.reliabilities()), 1e-300)
    hyperperiod = min(math.lcm(frame_slots, *set(periods_in_slots(scenario))), _MAX_HYPERPERIOD_SLOTS)
    instance = Instance(scenario.with_settings({"plan.reliability": reliability}), hyperperiod)
    bound, clock = DelayRatioBound(instance, any_length=True), Clock(started + scenario.plan.time_limit_s)
    bound.price_busiest_resources(instance.shortest_routes, np.ones(len(scenario.flows)), reached, clock)
    return reached if math.isclose(reached, bound.max_objective) else bound.max_objective


def _warnings(scenario: Scenario, slots: Sequence[Sequence[Cell]], frame: DedicatedFrame) -> Iterator[str]:
    """Yield warnings about flows whose cells make no route or are too few, and about cells that go unused."""
    routes = {flow.id: route for flow, route in zip(scenario.flows, frame.routes, strict=True)}
    if broken := [name for name, route in routes.items() if not route]:
        yield (
            f"No route is made of the cells dedicated to {phrases.some(broken)}. Each hop needs a cell with the "
            "flow's name, on a link, at a rate that carries its packet."
        )
    if starved := [name for name, route in routes.items() if any(hop.capacity_ratio < 1 for hop in route.values())]:
        yield f"A hop has too few cells for the packets of {phrases.some(starved)}, so there is no worst delay."
    cells = [cell for slot in slots for cell in slot]
    if spare := [cell for cell in cells if cell.flow and routes[cell.flow] and cell.link not in routes[cell.flow]]:
        names = phrases.some(dict.fromkeys(f"{cell.link[0]}→{cell.link[1]} for {cell.flow}" for cell in spare))
        yield f"A flow takes one route, which leaves {phrases.count(len(spare), 'cell')} unused: {names}."
    if shared := sum(cell.flow is None for cell in cells):
        yield f"Routes, rates and worst delays leave out {phrases.count(shared, 'cell')} with no flow."
