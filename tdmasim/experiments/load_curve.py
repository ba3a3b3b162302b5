"""Throughput and delay against offered load."""

from collections.abc import Callable, Iterable

import pandas as pd

from tdmasim.errors import InputError
from tdmasim.experiments.running import simulate
from tdmasim.model.plan import Plan

LOADS = (0.1, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 1.0, 1.1, 1.25, 1.5, 2.0)
_MEASURES = ("offered_bps", "measured_bps", "measured_ci_bps", "delay_mean_s", "delay_p99_s")


def simulate_loads(plan: Plan, loads: Iterable[float], progress: Callable[[str], None] | None) -> pd.DataFrame:
    plans = {float(load): plan.with_settings({"simulation.load": load}) for load in loads}
    if not plans:
        raise InputError("loads: the list is empty. Give at least one load.")
    if all(flow.offered_bps is not None for flow in plan.scenario.flows):
        raise InputError("every flow has a fixed offered_bps, so the load changes nothing. Remove it from some.")
    rows: list[dict[str, object]] = []
    for load in sorted(plans):
        if progress:
            progress(f"Simulating load {load:g} ({len(rows) + 1} of {len(plans)})")
        result = simulate(plans[load])
        kept_back = result.shortfall_bps.get("queue_full", 0) + result.shortfall_bps.get("queued", 0)
        rows.append(
            {"load": load}
            | {key: getattr(result, key) for key in _MEASURES}
            | {"saturated": kept_back > plan.scenario.simulation.tolerance * result.offered_bps}
            | {"verdict": result.verdict}
        )
    return pd.DataFrame(rows).astype(dict.fromkeys(_MEASURES, float))
