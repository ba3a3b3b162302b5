"""Several plans for one scenario, side by side."""

import itertools
import math
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from tdmasim.errors import InputError
from tdmasim.experiments.measures import measures
from tdmasim.experiments.outside import load_schedule
from tdmasim.experiments.result import Result
from tdmasim.experiments.running import simulate
from tdmasim.formats.own.plan_file import load_plan
from tdmasim.model.plan import Plan, gap
from tdmasim.model.scenario import Scenario
from tdmasim.planning.planner import plan as make_plan

File = str | os.PathLike[str]


@dataclass(frozen=True)
class Comparison:
    table: pd.DataFrame
    results: dict[str, Result]
    warnings: list[str]


def compare_plans(
    scenario: Scenario,
    methods: Sequence[str],
    schedules: Sequence[File],
    saved: Sequence[File | Plan],
    progress: Callable[[str], None],
) -> Comparison:
    # Everything that can be wrong with the input comes out before any time goes into planning.
    variants = {method: scenario.with_settings({"plan.method": method}) for method in methods}
    given = [(Path(path).name, load_schedule(scenario, path)) for path in schedules]
    for entry in saved:
        name, plan = (
            (f"saved {entry.method}", entry) if isinstance(entry, Plan) else (Path(entry).name, load_plan(entry))
        )
        given.append((name, _under_same_traffic(scenario, plan, name)))
    if not variants and not given:
        raise InputError("there is nothing to compare. Give methods, schedules or plans.")
    plans = {name: make_plan(variant, progress=_prefixed(name, progress)) for name, variant in variants.items()}
    for name, plan in given:
        numbered = (f"{name} ({i})" for i in itertools.count(2))
        plans[next(free for free in itertools.chain([name], numbered) if free not in plans)] = plan

    results, rows, warnings = {}, [], list(scenario.warnings)
    for name, plan in plans.items():
        results[name] = result = simulate(plan, progress=_prefixed(name, progress))
        bound = min(other.upper_bound for other in plans.values() if _same_problem(plan.scenario, other.scenario))
        # Slots that break a rule do not carry what they were trusted to, so they have no gap.
        left = math.nan if result.violations else gap(plan.objective_value, bound)
        rows.append(
            {"method": name}
            | measures(plan, result)
            | {"upper_bound": bound, "gap": left, "planning_s": plan.planning_s}
        )
        warnings += [f"{name}: {warning}" for warning in result.warnings if warning not in scenario.warnings]
        if not _same_problem(plan.scenario, scenario):
            warnings.append(
                f"{name} has other radios, timing, demands or objective than the scenario, "
                "so its gap is to its own bound."
            )
    table = pd.DataFrame(rows).astype(dict.fromkeys(("fairness", "delay_mean_s", "delay_p99_s"), float))
    return Comparison(table, results, warnings)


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
    return plan.with_settings({"seed": scenario.seed, "simulation": scenario.simulation, "flows": flows})


def _same_problem(a: Scenario, b: Scenario) -> bool:
    """Whether a bound for one holds for the other."""

    def wanted(of: Scenario) -> tuple[object, ...]:
        return of.plan.objective, of.radio, of.topology, [(flow.demand_bps, flow.weight) for flow in of.flows]

    return wanted(a) == wanted(b) and np.allclose(a.usable_bps, b.usable_bps, rtol=1e-9)
