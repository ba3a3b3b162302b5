"""Measure the throughput, delay and queues of plans and MACs against the offered load."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tdmasim.errors import InputError
from tdmasim.evaluation.plan import method_name
from tdmasim.evaluation.result import Result
from tdmasim.evaluation.running.load_search import SUSTAINED_SHARE, scaled_flows
from tdmasim.experiments.common_traffic import flow_ends, offering, with_traffic_of
from tdmasim.experiments.labels import labelled
from tdmasim.experiments.macs import check_macs, simulate_under
from tdmasim.model.plan import Plan
from tdmasim.model.scenario import Scenario
from tdmasim.model.validation import errors_from
from tdmasim.phrases import some, unique_names

DEFAULT_LOADS = (0.1, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 1.0, 1.1, 1.25, 1.5, 2.0)
_MEASURES = ("offered_bps", "measured_bps", "measured_ci_bps", "delay_mean_s", "delay_p99_s")
_LOST_AT_ANY_LOAD = ("packet_error", "node_failure", "link_failure", "no_route")


@dataclass(frozen=True)
class LoadCurves:
    """A table with a row for each run, the plan that gave the traffic, and the warnings."""

    table: pd.DataFrame
    first: Plan
    warnings: list[str]


def require_scalable_flows(scenario: Scenario) -> list[str]:
    """Return the ids of the flows that `simulation.load` scales, and raise InputError if there are none."""
    if scaled := scaled_flows(scenario):
        return scaled
    if all(flow.period_s is None for flow in scenario.flows):
        raise InputError("every flow has a fixed offered_bps, so the load changes nothing. Remove it from some.")
    fixed = " or has a fixed offered_bps" * any(flow.period_s is None for flow in scenario.flows)
    raise InputError(
        f"every flow is periodic{fixed}, so the load changes nothing. "
        "To vary periodic traffic, sweep over its period_s."
    )


def simulate_loads(
    plans: Plan | Mapping[Any, Plan], loads: Iterable[float], macs: Any, progress: Callable[[str], None] | None
) -> LoadCurves:
    """Simulate each plan under each MAC at each distinct load.

    The first plan gives the traffic for all. If `macs` is None, its scenario gives the MAC too.
    """
    named = labelled(plans, lambda plan: plan.method)
    if not named:
        raise InputError("plan: the dict is empty. Give at least one plan.")
    first: Plan = named[0][1]
    contending = labelled(first.scenario.mac.protocol if macs is None else macs, method_name, distinct=True)
    if not contending:
        raise InputError('macs: the list is empty. Give at least one, such as "tdma" or "csma".')
    warnings = check_macs(first.scenario, [mac for _, mac in contending])
    at_load = _at_each_load(first, loads, warnings)
    named[1:] = [(name, _with_traffic_of_first(first, plan, name, warnings)) for name, plan in named[1:]]
    for name, plan in named[1:]:
        with errors_from(name):
            check_macs(plan.scenario, [mac for _, mac in contending])

    mac_names = unique_names(name for name, _ in contending)
    rows: list[dict[str, object]] = []
    total = len(named) * len(contending) * len(at_load)
    for number, (name, plan) in enumerate(named):
        for mac_name, (_, mac) in zip(mac_names, contending, strict=True):
            for load, loaded in at_load.items():
                if progress:
                    progress(f"Simulating {name} under {mac_name} at load {load:g} ({len(rows) + 1} of {total})")
                run = offering(plan, _scaled_rates_bps(first, load)) if number else loaded
                result = simulate_under(run, mac, first.scenario.mac)
                rows.append(
                    {"load": load}
                    | {key: getattr(result, key) for key in _MEASURES}
                    | {"saturated": _is_saturated(run.scenario, result)}
                    | {key: getattr(result, key) for key in ("verdict", "service", "deadline_missed", "lifetime_s")}
                    | {"method": name, "mac": mac_name, "queue_mean_packets": _mean_queue_packets(run.scenario, result)}
                )
    numbers = (*_MEASURES, "deadline_missed", "lifetime_s", "queue_mean_packets")
    return LoadCurves(pd.DataFrame(rows).astype(dict.fromkeys(numbers, float)), first, warnings)


def _at_each_load(plan: Plan, loads: Iterable[float], warnings: list[str]) -> dict[float, Plan]:
    """Return the plan at each distinct load, in ascending order. Refuse loads that would change nothing."""
    variants = {}
    for load in loads:
        if isinstance(load, str) and load == "max":
            raise InputError('loads: "max" is no point of a curve. Give numbers, or simulate with the load "max".')
        variant = plan.with_settings({"simulation.load": load})
        variants[float(variant.scenario.simulation.load)] = variant
    if not variants:
        raise InputError("loads: the list is empty. Give at least one load.")
    scaled = set(require_scalable_flows(plan.scenario))
    if fixed := [flow.id for flow in plan.flows if flow.id not in scaled]:
        if scaled <= set(plan.starved_flows):
            raise InputError(
                f"the frame gives no rate to the flows that the load scales ({some(sorted(scaled))}), so it changes "
                "nothing. Plan with the objective max-min."
            )
        warnings.append(f"The load does not scale flows that are periodic or have an offered_bps: {some(fixed)}.")
    return dict(sorted(variants.items()))


def _with_traffic_of_first(first: Plan, plan: Plan, name: str, warnings: list[str]) -> Plan:
    """Return a further plan with the first plan's traffic, and add a warning of the flows for which it has no route."""
    if flow_ends(plan.scenario) != flow_ends(first.scenario):
        raise InputError(
            f"{name}: this plan has other flows than the first, which gives the traffic for all. Plan the same flows, "
            "or leave it out."
        )
    pairs = zip(plan.frame.flows, first.frame.flows, strict=True)
    if starved := [own.id for own, offered in pairs if offered.rate_bps and not own.rate_bps]:
        warnings.append(f"{name} gives no rate to {some(starved)}, so their traffic is lost at every load.")
    with errors_from(name):
        return with_traffic_of(first.scenario, plan)


def _scaled_rates_bps(plan: Plan, load: float) -> list[float | None]:
    """Return the rate that each of the plan's flows offers at a load, or None if the load does not scale it."""
    scaled = set(scaled_flows(plan.scenario))
    return [load * flow.rate_bps if flow.id in scaled else None for flow in plan.frame.flows]


def _is_saturated(scenario: Scenario, result: Result) -> bool:
    """Return whether the load itself keeps too much of the traffic from arriving.

    Under a frame it can do so only through queues that overflow or grow. Under other MACs, packets that are given up
    after collisions count too, and the margin is at least that of a sustained load.
    """
    tolerance, lost_bps = scenario.simulation.tolerance, result.shortfall_bps
    if result.uses_frame:
        return lost_bps.get("queue_full", 0) + lost_bps.get("queued", 0) > tolerance * result.offered_bps
    held_back_bps = sum(bps for cause, bps in lost_bps.items() if cause not in _LOST_AT_ANY_LOAD)
    return held_back_bps > max(tolerance, 1 - SUSTAINED_SHARE) * result.offered_bps


def _mean_queue_packets(scenario: Scenario, result: Result) -> float:
    """Return the mean number of packets in all queues after the warm-up.

    While the packets arrive, Little's law gives it exactly. Otherwise it is the mean of the timeline's samples, which
    are coarser: under a frame they all fall in the same slot of it.
    """
    if result.delay_mean_s is not None and result.measured_bps >= SUSTAINED_SHARE * result.offered_bps:
        return result.measured_bps / (8 * scenario.simulation.packet_bytes) * result.delay_mean_s
    measured = np.array(result.timeline.edges_s) >= result.warmup_s
    return float(np.array(result.timeline.queued_packets)[measured].mean())
