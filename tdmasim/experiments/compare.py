"""Compare several plans and MACs on one scenario."""

import os
from collections.abc import Callable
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
from tdmasim.evaluation.running.load_search import scaled_flows
from tdmasim.experiments.bounds import objective_key, problem_key, share_bounds
from tdmasim.experiments.common_traffic import flow_ends, offering, with_traffic_of
from tdmasim.experiments.labels import Labelled, labelled
from tdmasim.experiments.macs import Mac, check_macs, simulate_under
from tdmasim.experiments.measures import MEASURE_COLUMNS, RUN_COLUMNS, study_row, with_column_types
from tdmasim.formats.native.plan_file import load_plan
from tdmasim.model.plan import Plan
from tdmasim.model.scenario import Scenario
from tdmasim.model.settings import MacSettings, Method
from tdmasim.phrases import unique_names

Progress = Callable[[str], None]
COMMON_LOAD = 0.8  # Delays are compared at this share of the least rate that any passing row gives each flow.
_MANY_PACKETS = 1_000_000  # Far fewer measure a mean delay well.
_COLUMNS = ("method", *MEASURE_COLUMNS, "planning_s", *RUN_COLUMNS, "common_delay_s", "routes_from")


@dataclass(frozen=True)
class Comparison:
    """A table with a row for each plan and MAC, each row's result by its name in the table, and the warnings."""

    table: pd.DataFrame
    results: dict[str, Result]
    warnings: list[str]


@dataclass(frozen=True)
class _Run:
    """The simulation behind one row of a comparison."""

    plan: Plan
    mac: Mac
    result: Result
    row: dict[str, Any]

    @property
    def rates_bps(self) -> np.ndarray:
        """The rate that each flow is given: by the frame, or as measured where the row shows what is sustained."""
        sustained = "routes_from" in self.row or self.result.load_trials
        return self.result.flows["measured_bps" if sustained else "frame_bps"].to_numpy(float)


def compare_plans(
    scenario: Scenario, methods: Any, schedules: Any, saved: Any, macs: Any, progress: Progress
) -> Comparison:
    """Simulate the plan of each method, each outside schedule, each saved plan and each MAC.

    Each of those four arguments is a list, a dict whose keys are the labels, or a single item. If `methods` is None,
    every built-in method that suits the flows is run. If `macs` is None, the scenario's MAC is, unless it is the frame.
    """
    if macs is None:
        macs = [] if scenario.mac.protocol == "tdma" else [scenario.mac.protocol]
    contending = labelled(macs, method_name, distinct=True)
    # Check all of the input before spending any time on planning.
    warnings = [*scenario.warnings, *check_macs(scenario, [mac for _, mac in contending] or ["tdma"])]
    given = _given_plans(scenario, schedules, saved)
    plans = _plans_of_methods(scenario, methods, warnings, progress) + given
    if not plans:
        needed = "A MAC takes its routes from a plan. " * bool(contending)
        raise InputError(f"there is nothing to compare. {needed}Give methods, schedules or plans.")
    names = unique_names(name for name, _ in plans + contending)

    runs = {}
    for name, (_, plan) in zip(names, plans, strict=False):
        result = simulate_under(plan, "tdma", scenario.mac, _prefixed(name, progress))
        runs[name] = _Run(plan, "tdma", result, study_row(plan, result) | {"planning_s": plan.planning_s})
        warnings += _warnings_of_another_problem(name, plan, scenario)
    best = _best_plan(scenario, runs)
    for name, (label, mac) in zip(names[len(plans) :], contending, strict=True):
        plan = runs[best].plan
        scalable = bool(set(scaled_flows(plan.scenario)).difference(plan.starved_flows))
        result = simulate_under(plan, mac, scenario.mac, _prefixed(name, progress), sustained=scalable)
        row = study_row(plan, result, of_a_mac=True) | {"mac": label, "routes_from": best, "stop_reason": None}
        runs[name] = _Run(plan, mac, result, row)

    for name, run in runs.items():
        known = (*scenario.warnings, *(run.plan.warnings if "routes_from" in run.row else ()))
        warnings += [f"{name}: {warning}" for warning in run.result.warnings if warning not in known]
    scenarios = [run.plan.scenario for run in runs.values()]
    share_bounds([run.row for run in runs.values()], [*map(problem_key, scenarios)], [*map(objective_key, scenarios)])
    delays_s = _common_delays_s(runs, scenario.mac, progress)
    rows = [run.row | {"method": name, "common_delay_s": delays_s.get(name)} for name, run in runs.items()]
    table = with_column_types(pd.DataFrame(rows, columns=_COLUMNS), _COLUMNS[1:-1], "int64")
    return Comparison(table, {name: run.result for name, run in runs.items()}, warnings)


def _given_plans(scenario: Scenario, schedules: Any, saved: Any) -> Labelled:
    """Load the outside schedules and the saved plans, and return them as labelled plans."""

    def name_of(entry: Any) -> str:
        if isinstance(entry, str | os.PathLike):
            return Path(entry).name
        return f"saved {entry.method}" if isinstance(entry, Plan) else "schedule"

    plans = [(name, load_schedule(scenario, slots)) for name, slots in labelled(schedules, name_of)]
    for name, entry in labelled(saved, name_of):
        plans.append((name, _saved_plan_for(scenario, entry if isinstance(entry, Plan) else load_plan(entry), name)))
    return plans


def _saved_plan_for(scenario: Scenario, plan: Plan, name: str) -> Plan:
    """Return a saved plan with the scenario's traffic and simulation settings, so that the comparison is fair.

    A plan for other radios, timing or demands is returned unchanged. One for other nodes or flows is refused.
    """

    def nodes_and_flow_ends(other: Scenario) -> tuple[object, ...]:
        return other.network.ids, other.network.positions.round(3).tolist(), flow_ends(other)

    if nodes_and_flow_ends(plan.scenario) != nodes_and_flow_ends(scenario):
        raise InputError(
            f"{name}: this plan is for other nodes or flows than the scenario's. Plan this scenario, or leave it out."
        )
    return with_traffic_of(scenario, plan) if problem_key(plan.scenario) == problem_key(scenario) else plan


def _plans_of_methods(scenario: Scenario, methods: Any, warnings: list[str], progress: Progress) -> Labelled:
    """Plan with each method, or with each that suits the flows if `methods` is None."""
    by_default = methods is None
    if by_default:
        periodic = all(flow.period_s for flow in scenario.flows)
        suited = [method for method in get_args(Method) if periodic or method != "deadline"]
        methods = ["deadline"] if scenario.tsch else suited
    variants = [
        (name, method, _scenario_for_method(scenario, method))
        for name, method in labelled(methods, method_name, distinct=True)
    ]
    plans = []
    for name, method, variant in variants:
        try:
            plans.append((name, make_plan(variant, method, progress=_prefixed(name, progress))))
        except InputError as error:
            if not (by_default and method == "deadline" != scenario.plan.method):
                raise
            warnings.append(f"The method deadline was left out: {error}")
    return plans


def _scenario_for_method(scenario: Scenario, method: str | Scheduler) -> Scenario:
    """Set the scenario's method, and unset its objective if the method cannot have that one.

    The method `deadline` has only the objective `deadline`, which no other method can have.
    """
    if callable(method):
        return scenario
    objective_unsuited = (method == "deadline") != (scenario.plan.objective == "deadline")
    return scenario.with_settings({"plan.method": method} | ({"plan.objective": None} if objective_unsuited else {}))


def _warnings_of_another_problem(name: str, plan: Plan, scenario: Scenario) -> list[str]:
    """Return a warning if the plan cannot be held to the scenario's bound."""
    if problem_key(plan.scenario) != problem_key(scenario):
        return [f"{name} has other radios, timing or demands than the scenario, so its gap is to its own bound."]
    if plan.objective != scenario.plan.objective and "deadline" not in (plan.objective, scenario.plan.objective):
        return [f"{name} has another objective than the scenario, so its gap is to its own bound."]
    return []


def _best_plan(scenario: Scenario, runs: dict[str, _Run]) -> str:
    """Return the name of the plan with the best objective, whose routes the MACs take.

    Plans for the scenario's own problem and objective come first, and slots that break a rule last. Equal objectives
    are told apart by the headroom, and then by the total throughput.
    """
    problem, objective = problem_key(scenario), objective_key(scenario)

    def merit(name: str) -> tuple[object, ...]:
        plan, result, row = runs[name].plan, runs[name].result, runs[name].row
        suits = problem_key(plan.scenario) == problem, objective_key(plan.scenario) == objective
        figures = (float(f"{row[key] or 0:.6g}") for key in ("objective_value", "headroom", "frame_bps"))
        return *suits, not result.violations, plan.objective, *figures

    return max(runs, key=merit)


def _common_delays_s(runs: dict[str, _Run], settings: MacSettings, progress: Progress) -> dict[str, float | None]:
    """Return each row's mean delay when all are offered the same traffic, which every passing row can carry.

    Periodic flows are the same in every row already, and stay as they are. There are no delays if no row passes, or if
    every flow is starved by some row.
    """
    passing = [run.rates_bps for run in runs.values() if run.result.verdict == "pass"]
    if not passing or not (least_bps := np.min(passing, axis=0)).any():
        return {}
    delays_s = {}
    for name, run in runs.items():
        flows = run.plan.scenario.flows
        rates_bps = [None if flow.period_s else COMMON_LOAD * bps for flow, bps in zip(flows, least_bps, strict=True)]
        result = run.result
        if not all(flow.period_s for flow in flows):
            say = _prefixed(f"{name}, at equal traffic", progress)
            plan = _of_bearable_length(offering(run.plan, rates_bps), run.result)
            result = simulate_under(plan, run.mac, settings, say)
        counted = result.flows[(least_bps > 0) & (result.flows["delivered"] > 0)]
        delays_s[name] = np.average(counted["delay_mean_s"], weights=counted["delivered"]) if len(counted) else None
    return delays_s


def _of_bearable_length(plan: Plan, own: Result) -> Plan:
    """Return a plan at the common traffic, with a run of the default length if the stated one is for far less traffic.

    A day of a sensor's trickle is quick to simulate, and a day at 80% of what its frame carries is not.
    """
    settings, offered_bps = plan.scenario.simulation, sum(flow.offered_bps or 0 for flow in plan.scenario.flows)
    packets = (settings.duration_s or 0) * offered_bps / (8 * settings.packet_bytes)
    if packets > _MANY_PACKETS and offered_bps > 2 * own.offered_bps:
        return plan.with_settings({"simulation.duration_s": None, "simulation.warmup_s": None})
    return plan


def _prefixed(name: str, progress: Progress) -> Progress:
    """Return a progress function that puts `name` before each message."""
    return lambda message: progress(f"{name}: {message}")
