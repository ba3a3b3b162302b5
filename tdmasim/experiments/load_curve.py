"""Measure a plan's throughput and delay against the offered load."""

from collections.abc import Callable, Iterable

import pandas as pd

from tdmasim.errors import InputError, warn
from tdmasim.evaluation.simulate import simulate
from tdmasim.model.plan import Plan
from tdmasim.model.scenario import Scenario
from tdmasim.phrases import some

DEFAULT_LOADS = (0.1, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 1.0, 1.1, 1.25, 1.5, 2.0)
_MEASURES = ("offered_bps", "measured_bps", "measured_ci_bps", "delay_mean_s", "delay_p99_s")


def require_scalable_flows(scenario: Scenario) -> list[str]:
    """Return the ids of the flows that `simulation.load` scales, and raise InputError if there are none.

    The load does not scale periodic flows, or those with an `offered_bps`.
    """
    if scaled := [flow.id for flow in scenario.flows if flow.offered_bps is None and flow.period_s is None]:
        return scaled
    if all(flow.period_s is None for flow in scenario.flows):
        raise InputError("every flow has a fixed offered_bps, so the load changes nothing. Remove it from some.")
    fixed = " or has a fixed offered_bps" * any(flow.period_s is None for flow in scenario.flows)
    raise InputError(
        f"every flow is periodic{fixed}, so the load changes nothing. "
        "To vary periodic traffic, sweep over its period_s."
    )


def simulate_loads(plan: Plan, loads: Iterable[float], progress: Callable[[str], None] | None) -> pd.DataFrame:
    """Simulate the plan once at each distinct load, and return a row for each, in ascending order."""
    variants = [plan.with_settings({"simulation.load": load}) for load in loads]
    plans = {variant.scenario.simulation.load: variant for variant in variants}
    if not plans:
        raise InputError("loads: the list is empty. Give at least one load.")
    scaled = set(require_scalable_flows(plan.scenario))
    if fixed := [flow.id for flow in plan.flows if flow.id not in scaled]:
        if scaled <= set(plan.starved_flows):
            raise InputError(
                f"the frame gives no rate to the flows that the load scales ({some(sorted(scaled))}), so it changes "
                "nothing. Plan with the objective max-min."
            )
        warn([f"The load does not scale flows that are periodic or have an offered_bps: {some(fixed)}."])
    rows: list[dict[str, object]] = []
    for load in sorted(plans):
        if progress:
            progress(f"Simulating load {load:g} ({len(rows) + 1} of {len(plans)})")
        result = simulate(plans[load])
        lost_to_queues_bps = result.shortfall_bps.get("queue_full", 0) + result.shortfall_bps.get("queued", 0)
        rows.append(
            {"load": load}
            | {key: getattr(result, key) for key in _MEASURES}
            | {"saturated": lost_to_queues_bps > plan.scenario.simulation.tolerance * result.offered_bps}
            | {"verdict": result.verdict, "service": result.service}
            | {"deadline_missed": result.deadline_missed, "lifetime_s": result.lifetime_s}
        )
    return pd.DataFrame(rows).astype(dict.fromkeys((*_MEASURES, "deadline_missed", "lifetime_s"), float))
