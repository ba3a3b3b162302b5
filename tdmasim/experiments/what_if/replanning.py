"""Plan the unchanged network, and then plan after each change with that plan as a warm start."""

import json
import math
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from tdmasim.errors import InputError, SolverError
from tdmasim.evaluation.plan import Scheduler, plan
from tdmasim.evaluation.simulate import simulate
from tdmasim.experiments.batch import Batch, cache_key, outcome_or_error, scenario_json
from tdmasim.experiments.measures import outcome_of
from tdmasim.experiments.pickling import pickle_function, unpickle_function
from tdmasim.experiments.what_if.changes import Change, Impact, gateways_or_sink, impact_of
from tdmasim.experiments.what_if.effort import with_planning_limits, with_short_simulation
from tdmasim.experiments.what_if.ranking import rank_changes
from tdmasim.experiments.workers import Outcome, Task
from tdmasim.model.plan import Plan, gap
from tdmasim.model.scenario import Scenario
from tdmasim.planning.planner import compile_for, plan_from

_FLOAT_COLUMNS = (
    "headroom", "headroom_bound", "gap", "throughput_bps", "measured_bps", "objective_value", "upper_bound",
    "deadline_missed", "lifetime_s",
)  # fmt: skip
_COLUMNS = (
    "change", "subject", "description", "rank", "effect", "cut_off", "cut_off_bps", "flows", *_FLOAT_COLUMNS, "verdict",
    "service", "objective", "objective_unit", "error", "connected", "connected_bps", "unreachable_sites",
)  # fmt: skip


@dataclass(frozen=True)
class WhatIfAnalysis:
    """The ranked table of a what-if analysis, the plan of the unchanged network, and the change in each row."""

    table: pd.DataFrame
    unchanged: Plan
    changes: list[Change]


def plan_changes(
    scenario: Scenario, changes: list[Change], scheduler: Scheduler | None, batch: Batch
) -> WhatIfAnalysis:
    """Plan and simulate the scenario after each change, on the batch's workers, and rank the changes.

    The first of `changes` must be of kind "none". `scheduler` is the user's function, or None to use the scenario's
    method.
    """
    scenario, pickled_scheduler = (
        with_planning_limits(scenario, len(changes)),
        pickle_function(scheduler) if scheduler else b"",
    )
    text = scenario_json(scenario)
    unchanged_key, *keys = (cache_key("what-if", text, change.model_dump_json()) for change in changes)
    uncached = {unchanged_key, *keys} if scheduler else ()
    batch.progress("Planning the network as it is")
    outcomes = replace(batch, progress=lambda _: None).run(
        run_unchanged,
        {unchanged_key: (text, pickled_scheduler)},
        "",
        uncached,
        lambda: compile_for([] if scheduler else [scenario], batch.progress),
    )
    if "error" in outcomes[unchanged_key]:
        raise (InputError if outcomes[unchanged_key].get("bad_input") else SolverError)(
            outcomes[unchanged_key]["error"]
        )
    unchanged_plan = Plan.model_validate(json.loads(outcomes[unchanged_key]["plan"]))
    impacts = [impact_of(scenario, change) for change in changes]
    tasks: dict[str, Task] = {
        key: (outcomes[unchanged_key]["plan"], change.model_dump_json(), pickled_scheduler)
        for key, change, impact in zip(keys, changes[1:], impacts[1:], strict=True)
        if impact.flows
    }
    outcomes |= batch.run(run_change, tasks, "changes", uncached)

    value_column, bound_column = (
        ("objective_value", "upper_bound") if unchanged_plan.headroom is None else ("headroom", "headroom_bound")
    )
    # A flow without a demand counts with the rate that it had.
    demands_bps = {
        flow.id: bps or flow.rate_bps for flow, bps in zip(unchanged_plan.flows, scenario.demands_bps, strict=True)
    }
    rows: list[dict[str, Any]] = [
        _change_row(scenario, change, impact, outcomes.get(key, {}), value_column, bound_column)
        | _demand_columns(scenario, change, impact, demands_bps)
        | {"change_object": change}
        for key, change, impact in zip((unchanged_key, *keys), changes, impacts, strict=True)
    ]
    ranked_by = ("economy", "economy_bound") if scenario.tsch else (value_column, bound_column)
    rows = rank_changes(rows[0], rows[1:], *ranked_by)
    table = pd.DataFrame(rows, columns=_COLUMNS, dtype=object)
    if scenario.tsch:
        table["cells_per_s"] = pd.Series([row.get("cells_per_s") for row in rows], dtype="float64")
    dtypes = dict.fromkeys((*_FLOAT_COLUMNS, "cut_off_bps", "connected_bps"), "float64")
    dtypes |= {"rank": "Int64", "flows": "int64", "unreachable_sites": "int64"}
    return WhatIfAnalysis(
        table.astype(dtypes),
        unchanged_plan.model_copy(update={"scenario": scenario}),
        [row["change_object"] for row in rows],
    )


def run_unchanged(task: Task) -> Outcome:
    """Plan and simulate the unchanged network on a worker. The outcome includes the plan, as the warm start."""
    text, pickled_scheduler = task

    def work() -> Outcome:
        new_plan = _plan(Scenario.model_validate(json.loads(text)), None, pickled_scheduler)
        return outcome_of(new_plan, simulate(with_short_simulation(new_plan))) | {
            "plan": new_plan.model_dump_json(exclude_none=True)
        }

    return outcome_or_error(work)


def run_change(task: Task) -> Outcome:
    """Apply one change on a worker, and plan and simulate the changed network."""
    start_text, change_text, pickled_scheduler = task

    def work() -> Outcome:
        start, change = Plan.model_validate(json.loads(start_text)), Change.model_validate(json.loads(change_text))
        new_plan = _plan(impact_of(start.scenario, change).applied_to(start.scenario), start, pickled_scheduler)
        return outcome_of(new_plan, simulate(with_short_simulation(new_plan)))

    return outcome_or_error(work)


def _plan(scenario: Scenario, start: Plan | None, pickled_scheduler: str | bytes) -> Plan:
    """Plan with the user's scheduler if there is one, or else with the scenario's method, warm-started at `start`."""
    scheduler = unpickle_function(pickled_scheduler)
    return plan(scenario, scheduler) if scheduler else plan_from(scenario, start)


def _demand_columns(
    scenario: Scenario, change: Change, impact: Impact, demands_bps: dict[str, float]
) -> dict[str, Any]:
    """Return the columns that say what demand a change cuts off, connects or removes. `demands_bps` is by flow id."""
    connected = {flow.id for flow in impact.connected}
    kept = {flow.id for flow in (*impact.flows, *impact.cut_off)}
    return {
        "cut_off_bps": float(sum(demands_bps[flow.id] for flow in impact.cut_off)),
        "connected": [
            site for site, flows in scenario.unserved_by_site.items() if any(flow.id in connected for flow in flows)
        ],
        "connected_bps": float(sum(scenario.demand_bps(flow) or 0 for flow in impact.connected)),
        "loses_own_demand": change.kind == "lose-node" and not kept.issuperset(demands_bps),
    }


def _change_row(
    scenario: Scenario, change: Change, impact: Impact, outcome: Outcome, value_column: str, bound_column: str
) -> dict[str, Any]:
    """Return a change's row of the table. The outcome is empty if the change leaves no flow to plan."""
    measures = outcome.get("measures", {})
    row: dict[str, Any] = {key: measures.get(key) for key in _COLUMNS} | {
        "change": change.kind,
        "subject": change.subject,
        "description": change.description,
        "cut_off": [flow.id for flow in impact.cut_off],
        "flows": len(impact.flows),
        "throughput_bps": measures.get("predicted_bps") if impact.flows else 0.0,
        "error": outcome.get("error"),
        "unreachable_sites": measures["unreachable_sites"]
        if measures
        else _sites_with_unserved_flows(scenario, impact),
        "service": "short" if impact.unserved else measures.get("service"),
    }
    if scenario.tsch and not (measures.get("breaks_rules") or row["error"]):
        return row | _economy(measures) | {"cells_per_s": measures.get("cells_per_s")}
    row |= dict.fromkeys(("economy", "economy_bound"))
    if row["gap"] is None and impact.flows:  # The slots break a rule, so they are not known to carry anything.
        return row | {value_column: None, "error": row["error"] or "the slots break a rule of the radios."}
    return row | {"gap": gap(row[value_column], row[bound_column]) if impact.flows else math.nan}


def _economy(measures: dict[str, Any]) -> dict[str, float | None]:
    """Return what ranks a change under [tsch], and its bound: 1 over the cells a second, or 0 if a flow is short."""
    if not measures:
        return dict.fromkeys(("economy", "economy_bound"))
    if measures["objective_value"] < 1:
        return {"economy": 0.0, "economy_bound": 1 / (measures["cells_per_s_bound"] or 1e-300)}
    return {"economy": 1 / measures["cells_per_s"], "economy_bound": 1 / measures["cells_per_s_bound"]}


def _sites_with_unserved_flows(scenario: Scenario, impact: Impact) -> int:
    """Count the sites that are cut off after a change, for a row that has no plan to take the count from."""
    sites = {end for flow in impact.unserved for end in (flow.source, flow.destination) if isinstance(end, str)}
    return len(sites.difference(gateways_or_sink(scenario)))
