"""The best routing over someone else's slots, taken on trust."""

import time
from collections import Counter

import numpy as np

from tdmasim.model.plan import Plan, SharedSet
from tdmasim.model.scenario import Scenario
from tdmasim.model.slot_table import SlotTable
from tdmasim.planning.lp.bounds import node_bound, routing_bound
from tdmasim.planning.lp.path_lp import PathLp
from tdmasim.planning.outside.receivers import named_airtime, with_receivers
from tdmasim.planning.problem import Goal, Problem
from tdmasim.planning.publishing import frame_of, prediction


def plan_for_slots(scenario: Scenario, table: SlotTable) -> Plan:
    started = time.monotonic()
    if table.slot_s is not None:
        scenario = scenario.with_settings({"frame.slot_s": table.slot_s, "frame.guard_s": table.guard_s})
    problem = Problem(scenario)
    slots, notes = with_receivers(problem, table)
    airtime = named_airtime(problem, slots)
    lp = PathLp(problem, airtime > 0)
    lp.set_airtime(airtime)
    lp.solve([*problem.goals, Goal.AIRTIME])
    routing = problem.fitted(lp.routing, airtime)

    counts = Counter(slots)
    numbers = {links: number for number, links in enumerate(counts)}
    predicted, bound = prediction(problem, routing), node_bound(problem)[0] * problem.objective_unit
    if np.isclose(predicted["objective_value"], bound, rtol=1e-7):  # Only slots that break a rule can go further.
        bound = predicted["objective_value"]
    return Plan(
        **predicted,
        method="outside",
        upper_bound=bound,
        routing_bound_bps=routing_bound(problem) * problem.unit_bps,
        sets=tuple(SharedSet(share=count / len(slots), links=links) for links, count in counts.items()),
        frame=frame_of(problem, list(counts), [numbers[links] for links in slots], routing),
        warnings=(*table.warnings, *notes),
        planning_s=time.monotonic() - started,
    )
