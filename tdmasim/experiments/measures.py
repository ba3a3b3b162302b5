"""The figures by which plans are compared, as one row of a table."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from tdmasim.evaluation.result import Result
from tdmasim.model.plan import Plan

COLUMNS = (
    "verdict", "service", "predicted_bps", "frame_bps", "measured_bps", "objective_value", "upper_bound", "gap",
    "routing_bound_bps", "fairness", "delay_mean_s", "delay_p99_s", "frame_slots", "starved_flows", "active_degree",
    "objective", "objective_unit", "headroom", "headroom_bound", "deadline_missed", "cells", "lifetime_s",
    "unreachable_sites",
)  # fmt: skip
_MEASURED = (
    "verdict", "service", "measured_bps", "fairness", "delay_mean_s", "delay_p99_s", "deadline_missed", "lifetime_s",
)  # fmt: skip
_WORDS = ("verdict", "service", "objective", "objective_unit")
_COUNTS = ("frame_slots", "starved_flows", "cells", "unreachable_sites")


def measures(plan: Plan, result: Result | None) -> dict[str, Any]:
    row = {key: getattr(result, key, None) for key in _MEASURED} | {
        "predicted_bps": plan.throughput_bps,
        "frame_bps": plan.frame.throughput_bps,
        "frame_slots": len(plan.frame.slots),
        "starved_flows": len(plan.starved_flows),
        "unreachable_sites": len(plan.unreachable),
        "objective_unit": objective_unit(plan),
        "cells": sum(len(links) * len(slots) for links, slots in plan.frame.used_sets),
    }
    if result and result.violations:  # Slots that break a rule do not carry what they were trusted to.
        row |= {"gap": None, "headroom": None}
    return {key: row[key] if key in row else getattr(plan, key) for key in COLUMNS}


def objective_unit(plan: Plan) -> str:
    if plan.objective == "deadline":
        return "ratio"
    if plan.scenario.objective_is_a_share:
        return "share"
    weighted = plan.objective == "max-min" and any(flow.weight for flow in plan.scenario.flows)
    return "bit/s per weight" if weighted else "bit/s"


def outcome_of(plan: Plan, result: Result | None) -> dict[str, Any]:
    """What a worker hands back. Timings are apart, since only they differ from run to run."""
    timings = {"planning_s": plan.planning_s, "simulation_wall_s": result and result.simulation_wall_s}
    return {"measures": measures(plan, result), "timings": timings}


def typed(table: pd.DataFrame, columns: Iterable[str], counts: str = "Int64") -> pd.DataFrame:
    """Measures that no row has would otherwise be columns of None."""
    return table.astype({key: counts if key in _COUNTS else float for key in columns if key not in _WORDS})
