"""The figures by which plans are compared, as one row of a table."""

from typing import Any

from tdmasim.experiments.result import Result
from tdmasim.model.plan import Plan

COLUMNS = (
    "verdict", "predicted_bps", "frame_bps", "measured_bps", "objective_value", "upper_bound", "gap",
    "routing_bound_bps", "fairness", "delay_mean_s", "delay_p99_s", "frame_slots", "starved_flows", "active_degree",
)  # fmt: skip
_MEASURED = ("verdict", "measured_bps", "fairness", "delay_mean_s", "delay_p99_s")


def measures(plan: Plan, result: Result | None) -> dict[str, Any]:
    row = {key: getattr(result, key, None) for key in _MEASURED} | {
        "predicted_bps": plan.throughput_bps,
        "frame_bps": plan.frame.throughput_bps,
        "frame_slots": len(plan.frame.slots),
        "starved_flows": len(plan.starved_flows),
    }
    return {key: row[key] if key in row else getattr(plan, key) for key in COLUMNS}
