"""Compare several plans for one scenario."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, get_args

import numpy as np
import pandas as pd

from tdmasim.errors import InputError
from tdmasim.evaluation.outside_schedules import load_schedule
from tdmasim.evaluation.plan import Scheduler, method_name
from tdmasim.evaluation.plan import plan as make_plan
from tdmasim.evaluation.result import Result
from tdmasim.evaluation.simulate import simulate
from tdmasim.experiments.measures import MEASURE_COLUMNS, measures_of, with_column_types
from tdmasim.formats.native.plan_file import load_plan
from tdmasim.model.plan import Plan, gap
from tdmasim.model.scenario import Scenario
from tdmasim.model.settings import Method
from tdmasim.phrases import unique_names

File = str | os.PathLike[str]


@dataclass(frozen=True)
class Comparison:
    """A table with a row per plan, each plan's simulation result by its name in the table, and the warnings."""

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
    """Plan with each method, load the outside schedules and saved plans, and simulate them all.

    If `methods` is None, every built-in method that suits the flows is run.
    """
    default_methods, warnings = methods is None, list(scenario.warnings)
    if methods is None:
        periodic = all(flow.period_s for flow in scenario.flows)
        methods = [method for method in get_args(Method) if periodic or method != "deadline"]
    # Check all of the input before spending any time on planning.
    variants = [(method, _scenario_for_method(scenario, method)) for method in _without_repeats(methods)]
    given = [
        (Path(slots).name if isinstance(slots, str | os.PathLike) else "schedule", load_schedule(scenario, slots))
        for slots in schedules
    ]
    for entry in saved:
        name, plan = (
            (f"saved {entry.method}", entry) if isinstance(entry, Plan) else (Path(entry).name, load_plan(entry))
        )
        given.append((name, _with_traffic_of(scenario, plan, name)))
    if not variants and not given:
        raise InputError("there is nothing to compare. Give methods, schedules or plans.")
    planned = []
    for method, variant in variants:
        try:
            planned.append(
                (method_name(method), make_plan(variant, method, progress=_prefixed(method_name(method), progress)))
            )
        except InputError as error:
            if not (default_methods and method == "deadline" != scenario.plan.method):
                raise
            warnings.append(f"The method deadline was left out: {error}")
    plans = dict(
        zip(unique_names(name for name, _ in planned + given), (plan for _, plan in planned + given), strict=True)
    )

    results, rows = {}, []
    for name, plan in plans.items():
        results[name] = result = simulate(plan, progress=_prefixed(name, progress))
        rows.append({"method": name} | _comparison_row(plan, result, list(plans.values())))
        warnings += [f"{name}: {warning}" for warning in result.warnings if warning not in scenario.warnings]
        if not _same_problem(plan.scenario, scenario):
            warnings.append(
                f"{name} has other radios, timing or demands than the scenario, so its gap is to its own bound."
            )
        elif plan.objective != scenario.plan.objective and "deadline" not in (plan.objective, scenario.plan.objective):
            warnings.append(f"{name} has another objective than the scenario, so its gap is to its own bound.")
    return Comparison(with_column_types(pd.DataFrame(rows), MEASURE_COLUMNS, "int64"), results, warnings)


def _without_repeats(methods: Sequence[str | Scheduler]) -> list[str | Scheduler]:
    return [method for i, method in enumerate(methods) if method not in methods[:i]]


def _scenario_for_method(scenario: Scenario, method: str | Scheduler) -> Scenario:
    """Set the scenario's method, and unset its objective if the method cannot have that one.

    The method `deadline` has only the objective `deadline`, which no other method can have.
    """
    if callable(method):
        return scenario
    objective_unsuited = (method == "deadline") != (scenario.plan.objective == "deadline")
    return scenario.with_settings({"plan.method": method} | ({"plan.objective": None} if objective_unsuited else {}))


def _comparison_row(plan: Plan, result: Result, plans: list[Plan]) -> dict[str, Any]:
    """Return a plan's measures, with the tightest bounds that any of `plans` proved for the same problem."""
    if plan.planned_for_other_radios:  # Its bound was proved for other settings, and no longer holds.
        return measures_of(plan, result) | {"upper_bound": None, "gap": None, "planning_s": plan.planning_s}
    current = [other for other in plans if not other.planned_for_other_radios]
    alike = [other for other in current if _same_problem(plan.scenario, other.scenario)]
    bound = min(other.upper_bound for other in alike if _same_objective(plan.scenario, other.scenario))
    row = measures_of(plan, result) | {"upper_bound": bound, "planning_s": plan.planning_s}
    if plan.headroom_bound is not None:
        row["headroom_bound"] = min(other.headroom_bound for other in alike if other.headroom_bound is not None)
    return row if row["gap"] is None else row | {"gap": gap(plan.objective_value, bound)}


def _prefixed(name: str, progress: Callable[[str], None]) -> Callable[[str], None]:
    """Return a progress function that puts `name` before each message."""
    return lambda message: progress(f"{name}: {message}")


def _with_traffic_of(scenario: Scenario, plan: Plan, name: str) -> Plan:
    """Return a saved plan with the scenario's traffic and simulation settings, so that the comparison is fair.

    A plan for other radios, timing or demands is returned unchanged. One for other nodes or flows is refused.
    """

    def nodes_and_flow_ends(other: Scenario) -> tuple[object, ...]:
        return (
            other.network.ids,
            other.network.positions.round(3).tolist(),
            [(f.source, f.destination) for f in other.flows],
        )

    if nodes_and_flow_ends(plan.scenario) != nodes_and_flow_ends(scenario):
        raise InputError(
            f"{name}: this plan is for other nodes or flows than the scenario's. Plan this scenario, or leave it out."
        )
    if not _same_problem(plan.scenario, scenario):
        return plan
    flows = [flow.model_copy(update={"id": own.id}) for flow, own in zip(scenario.flows, plan.flows, strict=True)]
    settings: dict[str, Any] = {"seed": scenario.seed, "simulation": scenario.simulation, "energy": scenario.energy}
    return plan.with_settings(settings | {"flows": flows, "unserved": scenario.unserved})


def _same_problem(a: Scenario, b: Scenario) -> bool:
    """Return whether two scenarios allow the same schedules, at the same rates, and have the same demands."""

    def network_and_demands(scenario: Scenario) -> tuple[object, ...]:
        # Longitude and latitude are used only for maps, and older plans lack them.
        nodes = [node.model_dump(exclude={"longitude", "latitude"}) for node in scenario.topology.nodes]
        topology = nodes, scenario.topology.links, scenario.topology.losses, scenario.topology.down
        phy = scenario.phy and scenario.phy.model_dump(exclude={"loss_file"})
        return scenario.radio, topology, phy, scenario.antennas, scenario.demands_bps

    def slot_timing(scenario: Scenario) -> tuple[object, ...]:
        """Return the settings that decide how many whole packets fit a slot, if rates vary with interference."""
        if scenario.radio.interference != "sinr" or not scenario.whole_packets:
            return ()
        return (
            scenario.frame.slot_s,
            scenario.frame.guard_s,
            scenario.frame.packets_per_slot,
            scenario.simulation.packet_bytes,
        )

    return (
        network_and_demands(a) == network_and_demands(b)
        and slot_timing(a) == slot_timing(b)
        and np.allclose(a.usable_bps, b.usable_bps, rtol=1e-9)
    )


def _same_objective(a: Scenario, b: Scenario) -> bool:
    """Return whether two scenarios maximise the same function, so that a bound for one holds for the other."""

    def objective_terms(scenario: Scenario) -> tuple[object, ...]:
        if scenario.plan.objective != "deadline":
            return scenario.plan.objective, [flow.weight for flow in scenario.flows]
        timing = [(flow.period_s, flow.due_s, flow.start_s) for flow in scenario.flows]
        return (
            scenario.plan.objective,
            timing,
            scenario.frame,
            scenario.plan.reliability,
            scenario.whole_packets,
            scenario.simulation.packet_bytes,
        )

    return objective_terms(a) == objective_terms(b)
