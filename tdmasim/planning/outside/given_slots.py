"""Make a plan from an outside schedule: complete its cells, and find the best routing over them."""

import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tdmasim.errors import InputError
from tdmasim.model import limits
from tdmasim.model.plan import Plan
from tdmasim.model.scenario import Scenario
from tdmasim.model.slot_table import SlotTable
from tdmasim.phrases import count, some
from tdmasim.planning.deadline.dedicated.outside import plan_for_dedicated_cells
from tdmasim.planning.deadline.stages import BY_RATES
from tdmasim.planning.deadline.tsch.outside import plan_for_tsch_table
from tdmasim.planning.headroom import headroom_in_airtime
from tdmasim.planning.outside.rates import Slot, supplied_airtime, with_rates
from tdmasim.planning.outside.receivers import with_receivers
from tdmasim.planning.problem import Problem
from tdmasim.planning.routing.choice import solver_for
from tdmasim.planning.to_plan import assemble_plan, frame_of, routed_flows, shared_sets
from tdmasim.planning.uplinks import plan_with_uplinks


def plan_for_slots(scenario: Scenario, table: SlotTable, keep_hopeless: bool = True) -> Plan:
    """Return the plan that keeps the table's slots, without checking them for conflicts.

    `keep_hopeless` says whether a transmission that no rate gets through stays in the frame.
    """
    started, notes = time.monotonic(), list(table.warnings)
    timing = {} if table.slot_s is None else {"frame.slot_s": table.slot_s, "frame.guard_s": table.guard_s}
    if scenario.tsch:
        return plan_for_tsch_table(scenario.with_settings(timing), table)
    table = _without_wires(scenario, table, notes)
    scenario = scenario.with_settings(timing | _enough_channels(scenario, table, notes))
    return plan_with_uplinks(scenario, lambda wired: _plan_for_table(wired, table, keep_hopeless, notes, started))


def _plan_for_table(
    scenario: Scenario, table: SlotTable, keep_hopeless: bool, notes: list[str], started: float
) -> Plan:
    by_deadlines = scenario.plan.objective == "deadline"
    problem = Problem(scenario.with_settings(BY_RATES if by_deadlines else {}))
    open_slots, on_receivers = with_receivers(problem, table)
    slots, on_rates = with_rates(problem, open_slots, keep_hopeless)
    notes += on_receivers + on_rates
    if any(cell.flow for cells in slots for cell in cells):
        return plan_for_dedicated_cells(scenario, slots, notes, table.channel_labels)
    if by_deadlines:
        notes.append(
            "The schedule keeps no cell for a flow, so it promises no delay. It is judged under max-min, by the share "
            "of every demand that it carries, and the simulation measures its deadlines. A flow column keeps cells."
        )
    return _plan_with_best_routing(problem, slots, table.channel_labels, notes, started)


def _without_wires(scenario: Scenario, table: SlotTable, notes: list[str]) -> SlotTable:
    """Return the table without its transmissions between nodes that a wire joins, and add a note if it had any."""
    wires = {link for link, wired in zip(scenario.network.links, scenario.network.wired, strict=True) if wired}
    if not wires or not (given := {sent[:2] for slot in set(table.slots) for sent in slot} & wires):
        return table
    names = some(f"{sender}→{receiver}" for sender, receiver in sorted(given))
    notes.append(f"A wire needs no slot, so the schedule's transmissions over {names} were left out.")
    return replace(table, slots=tuple(tuple(sent for sent in slot if sent[:2] not in wires) for slot in table.slots))


def _enough_channels(scenario: Scenario, table: SlotTable, notes: list[str]) -> dict[str, Any]:
    """Return the settings that give the scenario all the channels that the table uses, and add a note if any do."""
    needed, had = 1 + max((sent.channel for slot in table.slots for sent in slot), default=0), scenario.radio.channels
    if needed <= had:
        return {}
    limits.enforce(needed, limits.CHANNELS, "channels", "Check what the column of channels holds.")
    uses = f"uses {count(needed, 'channel')} ({some(table.channel_labels or range(needed))})"
    if scenario.states("radio.channels"):
        raise InputError(f"the schedule {uses}, but radio.channels is {had}. Set it to {needed}, or leave it out.")
    notes.append(
        f"The schedule {uses} and the scenario has {had}, so it was taken at its word: radio.channels is {needed}, and "
        "beams on different channels do not meet."
    )
    return {"radio.channels": needed}


def _plan_with_best_routing(
    problem: Problem, slots: Sequence[Slot], labels: tuple[str, ...] | None, notes: list[str], started: float
) -> Plan:
    """Return the plan that routes the flows as well as possible over the airtime that the slots give."""
    airtime, solver = supplied_airtime(problem, slots), solver_for(problem)
    routing, _ = solver.best_routing(problem, airtime)
    counts = Counter(slots)
    numbers = {cells: number for number, cells in enumerate(counts)}
    scenario, flows = problem.scenario, routed_flows(problem, routing)
    objective_value = scenario.objective_value(flow.rate_bps for flow in flows)
    bound = solver.node_bound(problem).value * problem.objective_unit
    if np.isclose(objective_value, bound, rtol=1e-7):  # Only slots that break a rule can go further.
        bound = objective_value
    return assemble_plan(
        scenario,
        flows,
        notes,
        started,
        **headroom_in_airtime(problem, airtime, solver),
        method="outside",
        objective_value=objective_value,
        upper_bound=bound,
        routing_bound_bps=solver.routing_bound(problem) * problem.unit_bps,
        sets=shared_sets(problem.network, list(counts), [repeats / len(slots) for repeats in counts.values()]),
        frame=frame_of(scenario, list(counts), [numbers[cells] for cells in slots], flows, labels),
    )
