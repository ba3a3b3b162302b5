"""Several plans for one scenario, side by side."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, get_args

import numpy as np
import pandas as pd

from tdmasim.errors import InputError
from tdmasim.evaluation.outside_schedules import load_schedule
from tdmasim.evaluation.plan import Scheduler, distinct, name_of
from tdmasim.evaluation.plan import plan as make_plan
from tdmasim.evaluation.result import Result
from tdmasim.evaluation.simulate import simulate
from tdmasim.experiments.measures import COLUMNS, measures, typed
from tdmasim.formats.native.plan_file import load_plan
from tdmasim.model.plan import Plan, gap
from tdmasim.model.scenario import Scenario
from tdmasim.model.settings import Method

File = str | os.PathLike[str]


@dataclass(frozen=True)
class Comparison:
    table: pd.DataFrame
    results: dict[str, Result]
    warnings: list[str]


def compare_plans(
    scenario: Scenario,
    methods: Sequence[str | Scheduler] | None,
    schedules: Sequence[Any],
    saved: Sequence[File | Plan],
    progress: Callable[[str], None],
) -> Comparison:
    by_default, warnings = methods is None, list(scenario.warnings)
    if methods is None:
        periodic = all(flow.period_s for flow in scenario.flows)
        methods = [method for method in get_args(Method) if periodic or method != "deadline"]
    # Everything that can be wrong with the input comes out before any time goes into planning.
    variants = [(method, _for_method(scenario, method)) for method in _once_each(methods)]
    given = [
        (Path(slots).name if isinstance(slots, str | os.PathLike) else "schedule", load_schedule(scenario, slots))
        for slots in schedules
    ]
    for entry in saved:
        name, plan = (
            (f"saved {entry.method}", entry) if isinstance(entry, Plan) else (Path(entry).name, load_plan(entry))
        )
        given.append((name, _under_same_traffic(scenario, plan, name)))
    if not variants and not given:
        raise InputError("there is nothing to compare. Give methods, schedules or plans.")
    made = []
    for method, variant in variants:
        try:
            made.append((name_of(method), make_plan(variant, method, progress=_prefixed(name_of(method), progress))))
        except InputError as error:
            if not (by_default and method == "deadline" != scenario.plan.method):
                raise
            warnings.append(f"The method deadline was left out: {error}")
    plans = dict(zip(distinct(name for name, _ in made + given), (plan for _, plan in made + given), strict=True))

    results, rows = {}, []
    for name, plan in plans.items():
        results[name] = result = simulate(plan, progress=_prefixed(name, progress))
        rows.append({"method": name} | _row(plan, result, list(plans.values())))
        warnings += [f"{name}: {warning}" for warning in result.warnings if warning not in scenario.warnings]
        if not _same_problem(plan.scenario, scenario):
            warnings.append(
                f"{name} has other radios, timing or demands than the scenario, so its gap is to its own bound."
            )
        elif plan.objective != scenario.plan.objective and "deadline" not in (plan.objective, scenario.plan.objective):
            warnings.append(f"{name} has another objective than the scenario, so its gap is to its own bound.")
    return Comparison(typed(pd.DataFrame(rows), COLUMNS, "int64"), results, warnings)


def _once_each(methods: Sequence[str | Scheduler]) -> list[str | Scheduler]:
    return [method for i, method in enumerate(methods) if method not in methods[:i]]


def _for_method(scenario: Scenario, method: str | Scheduler) -> Scenario:
    """A stated objective is for the methods that can have it. `deadline` has its own, which no other can have."""
    if callable(method):
        return scenario
    own = (method == "deadline") != (scenario.plan.objective == "deadline")
    return scenario.with_settings({"plan.method": method} | ({"plan.objective": None} if own else {}))


def _row(plan: Plan, result: Result, plans: list[Plan]) -> dict[str, Any]:
    if plan.planned_for_other_radios:  # Its bound is for earlier settings, so it proves nothing of any row.
        return measures(plan, result) | {"upper_bound": None, "gap": None, "planning_s": plan.planning_s}
    current = [other for other in plans if not other.planned_for_other_radios]
    alike = [other for other in current if _same_problem(plan.scenario, other.scenario)]
    bound = min(other.upper_bound for other in alike if _same_objective(plan.scenario, other.scenario))
    row = measures(plan, result) | {"upper_bound": bound, "planning_s": plan.planning_s}
    if plan.headroom_bound is not None:
        row["headroom_bound"] = min(other.headroom_bound for other in alike if other.headroom_bound is not None)
    return row if row["gap"] is None else row | {"gap": gap(plan.objective_value, bound)}


def _prefixed(name: str, progress: Callable[[str], None]) -> Callable[[str], None]:
    return lambda message: progress(f"{name}: {message}")


def _under_same_traffic(scenario: Scenario, plan: Plan, name: str) -> Plan:
    def layout(of: Scenario) -> tuple[object, ...]:
        return of.network.ids, of.network.positions.round(3).tolist(), [(f.source, f.destination) for f in of.flows]

    if layout(plan.scenario) != layout(scenario):
        raise InputError(
            f"{name}: this plan is for other nodes or flows than the scenario's. Plan this scenario, or leave it out."
        )
    if not _same_problem(plan.scenario, scenario):
        return plan
    flows = [flow.model_copy(update={"id": own.id}) for flow, own in zip(scenario.flows, plan.flows, strict=True)]
    settings: dict[str, Any] = {"seed": scenario.seed, "simulation": scenario.simulation, "energy": scenario.energy}
    return plan.with_settings(settings | {"flows": flows, "unserved": scenario.unserved})


def _same_problem(a: Scenario, b: Scenario) -> bool:
    """Whether the same schedules are valid in both, carry the same, and are asked for the same."""

    def wanted(of: Scenario) -> tuple[object, ...]:
        # Degrees serve only exports, and older plans have none.
        nodes = [node.model_dump(exclude={"longitude", "latitude"}) for node in of.topology.nodes]
        topology = nodes, of.topology.links, of.topology.losses, of.topology.down
        phy = of.phy and of.phy.model_dump(exclude={"loss_file"})
        return of.radio, topology, phy, of.antennas, of.demands_bps

    def slots(of: Scenario) -> tuple[object, ...]:
        """Where rates vary from set to set, what a slot holds matters at every rate."""
        if of.radio.interference != "sinr" or not of.whole_packets:
            return ()
        return of.frame.slot_s, of.frame.guard_s, of.frame.packets_per_slot, of.simulation.packet_bytes

    return wanted(a) == wanted(b) and slots(a) == slots(b) and np.allclose(a.usable_bps, b.usable_bps, rtol=1e-9)


def _same_objective(a: Scenario, b: Scenario) -> bool:
    def wanted(of: Scenario) -> tuple[object, ...]:
        if of.plan.objective != "deadline":
            return of.plan.objective, [flow.weight for flow in of.flows]
        timing = [(flow.period_s, flow.due_s, flow.start_s) for flow in of.flows]
        return of.plan.objective, timing, of.frame, of.plan.reliability, of.whole_packets, of.simulation.packet_bytes

    return wanted(a) == wanted(b)
