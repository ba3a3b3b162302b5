"""The measures by which studies compare plans, as one row of a table."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from tdmasim.evaluation.fairness import demand_fairness
from tdmasim.evaluation.result import Result
from tdmasim.evaluation.running.load_search import scaled_flows
from tdmasim.model.elements import end_name
from tdmasim.model.plan import Plan, gap

MEASURE_COLUMNS = (
    "verdict", "service", "predicted_bps", "frame_bps", "measured_bps", "objective_value", "upper_bound", "gap",
    "routing_bound_bps", "fairness", "delay_mean_s", "delay_p99_s", "frame_slots", "starved_flows", "active_degree",
    "objective", "objective_unit", "headroom", "headroom_bound", "deadline_missed", "cells", "lifetime_s",
    "unreachable_sites",
)  # fmt: skip
# Comparisons and sweeps end with these, after their own columns, since programs may read columns by position.
RUN_COLUMNS = (
    "mac", "load", "offered_bps", "measured_ci_bps", "measured_objective", "demand_fairness", "flow_count",
    "cells_per_s", "stop_reason", "warnings",
)  # fmt: skip
FLOW_COLUMNS = (
    "id", "source", "destination", "demand_bps", "predicted_bps", "frame_bps", "offered_bps", "measured_bps",
    "delay_mean_s",
)  # fmt: skip
_OF_THE_FRAME = ("predicted_bps", "frame_bps", "frame_slots", "cells", "cells_per_s", "active_degree")
_FROM_RESULT = (
    "verdict", "service", "measured_bps", "fairness", "delay_mean_s", "delay_p99_s", "deadline_missed", "lifetime_s",
)  # fmt: skip
_TEXT_COLUMNS = ("verdict", "service", "objective", "objective_unit", "mac", "stop_reason", "warnings")
_COUNT_COLUMNS = ("frame_slots", "starved_flows", "cells", "unreachable_sites", "flow_count")


def measures_of(plan: Plan, result: Result | None) -> dict[str, Any]:
    """Return a plan's value for each of `MEASURE_COLUMNS`. Without a result, the simulated ones are None."""
    row = {key: getattr(result, key, None) for key in _FROM_RESULT} | {
        "predicted_bps": plan.throughput_bps,
        "frame_bps": plan.frame.throughput_bps,
        "frame_slots": len(plan.frame.slots),
        "starved_flows": len(plan.starved_flows),
        "unreachable_sites": len(plan.unreachable),
        "objective_unit": objective_unit(plan),
        "cells": sum(len(links) * len(slots) for links, slots in plan.frame.used_sets),
    }
    if result and result.violations:  # Slots that break a rule do not carry what the plan predicts.
        row |= {"gap": None, "headroom": None}
    return {key: row[key] if key in row else getattr(plan, key) for key in MEASURE_COLUMNS}


def study_row(plan: Plan, result: Result | None, of_a_mac: bool = False) -> dict[str, Any]:
    """Return the row of a comparison or a sweep, with `MEASURE_COLUMNS` and `RUN_COLUMNS`.

    The objective, the gap and the headroom are the plan's only as long as the run bears them out. They are worked out
    from the measured rates if the verdict is "fail", and in the row of a MAC, which promises nothing.
    """
    scenario, warnings = plan.scenario, result.warnings if result else (*plan.scenario.warnings, *plan.warnings)
    row: dict[str, Any] = measures_of(plan, result) | {
        "mac": result and result.mac,
        "load": result.load if result and scaled_flows(scenario) else None,
        "offered_bps": result and result.offered_bps,
        "measured_ci_bps": result and result.measured_ci_bps,
        "measured_objective": result and measured_objective(plan, result, of_a_mac),
        "demand_fairness": result and demand_fairness(scenario, result),
        "flow_count": len(plan.flows),
        "cells_per_s": plan.cells_per_s,
        "stop_reason": plan.search and plan.search.stop_reason,
        "warnings": " ".join(warnings) or None,
    }
    if of_a_mac:
        row |= dict.fromkeys(_OF_THE_FRAME)
    # A bound is out of date once the radios change. Under `deadline` it covers only frames with dedicated cells.
    if plan.planned_for_other_radios or (of_a_mac and plan.objective == "deadline"):
        row |= {"upper_bound": None, "gap": None}
    if result and (of_a_mac or result.verdict == "fail"):
        row["objective_value"] = row["measured_objective"]
        if row["gap"] is not None:
            row["gap"] = gap(row["objective_value"], row["upper_bound"])
        if row["headroom"] is not None:
            row["headroom"] = float((result.flows["measured_bps"] / result.flows["demand_bps"]).min())
    return row


def measured_objective(plan: Plan, result: Result, of_a_mac: bool) -> float:
    """Return the plan's objective at the measured rates, each capped at its flow's demand.

    Under `deadline` it is the smallest deadline over the longest delay seen. Lost packets have no delay, so a flow that
    delivers nothing, or loses packets and misses more deadlines than it may, counts as 0. A frame gets no more than it
    promises, since a run may be lucky enough not to meet the worst case.
    """
    scenario, flows = plan.scenario, result.flows
    if scenario.plan.objective != "deadline":
        # The measured window may hold a few periods only, so a periodic flow counts with the share that it delivers.
        periodic = (flows["offered_bps"] > 0) & np.array([flow.period_s is not None for flow in scenario.flows])
        rates_bps = flows["measured_bps"].mask(
            periodic, flows["demand_bps"] * flows["measured_bps"] / flows["offered_bps"]
        )
        return scenario.objective_value(np.fmin(rates_bps, flows["demand_bps"]).tolist())
    too_late = {reason.flow for reason in result.service_reasons if reason.cause == "deadline"}
    loses_packets = flows["id"].isin(too_late) & (flows["dropped"] > 0)
    seen = float((flows["deadline_s"] / flows["delay_max_s"]).mask(loses_packets).fillna(0.0).min())
    return seen if of_a_mac else min(seen, plan.objective_value)


def flow_rows(plan: Plan, result: Result | None, of_a_mac: bool) -> list[list[Any]]:
    """Return each flow's values for `FLOW_COLUMNS`, with None for those that were not predicted or not measured."""
    simulated = result.flows.to_dict("records") if result else [{}] * len(plan.flows)
    rows = []
    for flow, framed, demand_bps, seen in zip(
        plan.flows, plan.frame.flows, plan.scenario.demands_bps, simulated, strict=True
    ):
        promised = [None, None] if of_a_mac else [flow.rate_bps, framed.rate_bps]
        measured = [None if math.isnan(value := seen.get(key, math.nan)) else value for key in FLOW_COLUMNS[-3:]]
        rows.append([flow.id, end_name(flow.source), end_name(flow.destination), demand_bps, *promised, *measured])
    return rows


def objective_unit(plan: Plan) -> str:
    """Return the unit of the plan's objective value and upper bound."""
    if plan.objective == "deadline":
        return "ratio"
    if plan.scenario.objective_is_a_share:
        return "share"
    weighted = plan.objective == "max-min" and any(flow.weight for flow in plan.scenario.flows)
    return "bit/s per weight" if weighted else "bit/s"


def outcome_of(plan: Plan, result: Result | None) -> dict[str, Any]:
    """Return what a worker sends back: the measures, and separately the timings, which vary from run to run."""
    cells = {"cells_per_s": plan.cells_per_s, "cells_per_s_bound": plan.cells_per_s_bound}
    measures = measures_of(plan, result) | cells | {"breaks_rules": bool(result and result.violations)}
    return {"measures": measures, "timings": timings_of(plan, result)}


def timings_of(plan: Plan, result: Result | None) -> dict[str, float | None]:
    """Return the time that planning took, and that of the simulation if there was one."""
    return {"planning_s": plan.planning_s, "simulation_wall_s": result.simulation_wall_s if result else None}


def with_column_types(table: pd.DataFrame, columns: Iterable[str], count_dtype: str = "Int64") -> pd.DataFrame:
    """Give the numeric columns numeric types, so that one with no values holds NaN rather than None.

    A column of counts has the type `count_dtype`, or "Int64" if it lacks a value.
    """
    types: dict[str, Any] = {key: float for key in columns if key not in _TEXT_COLUMNS}
    types |= {key: "Int64" if table[key].isna().any() else count_dtype for key in _COUNT_COLUMNS if key in types}
    optional_texts = {key: table[key].fillna(math.nan) for key in ("stop_reason", "warnings") if key in table}
    return table.astype(types).assign(**optional_texts)
