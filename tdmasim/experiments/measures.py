"""The measures by which studies compare plans, as one row of a table."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from tdmasim.evaluation.result import Result
from tdmasim.model.plan import Plan

MEASURE_COLUMNS = (
    "verdict", "service", "predicted_bps", "frame_bps", "measured_bps", "objective_value", "upper_bound", "gap",
    "routing_bound_bps", "fairness", "delay_mean_s", "delay_p99_s", "frame_slots", "starved_flows", "active_degree",
    "objective", "objective_unit", "headroom", "headroom_bound", "deadline_missed", "cells", "lifetime_s",
    "unreachable_sites",
)  # fmt: skip
_FROM_RESULT = (
    "verdict", "service", "measured_bps", "fairness", "delay_mean_s", "delay_p99_s", "deadline_missed", "lifetime_s",
)  # fmt: skip
_TEXT_COLUMNS = ("verdict", "service", "objective", "objective_unit")
_COUNT_COLUMNS = ("frame_slots", "starved_flows", "cells", "unreachable_sites")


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
    timings = {"planning_s": plan.planning_s, "simulation_wall_s": result and result.simulation_wall_s}
    return {"measures": measures_of(plan, result), "timings": timings}


def with_column_types(table: pd.DataFrame, columns: Iterable[str], count_dtype: str = "Int64") -> pd.DataFrame:
    """Give the numeric columns numeric types, so that one with no values holds NaN rather than None."""
    return table.astype(
        {key: count_dtype if key in _COUNT_COLUMNS else float for key in columns if key not in _TEXT_COLUMNS}
    )
