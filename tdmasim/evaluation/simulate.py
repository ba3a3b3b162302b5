"""Simulate a plan's frame, and judge what it delivers."""

import math
import os
import time
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from importlib import import_module

from tdmasim import phrases
from tdmasim.errors import InputError
from tdmasim.evaluation.check import missing_routes_are_fatal, unrouted_flows
from tdmasim.evaluation.engine_choice import choose_engine
from tdmasim.evaluation.replications import run_compiled, run_under_simpy
from tdmasim.evaluation.result import Reason, Result
from tdmasim.evaluation.result_tables import flows_table, gateways_table, links_table, nodes_table
from tdmasim.evaluation.service import judge_service
from tdmasim.evaluation.tally import Tally
from tdmasim.evaluation.verdict import judge_rates
from tdmasim.formats.tables.csv_output import streamed_csv
from tdmasim.model.plan import Plan
from tdmasim.model.settings import Engine
from tdmasim.model.validation import errors_from
from tdmasim.simulation.packets import Event, EventHook
from tdmasim.simulation.sizing import Sizing
from tdmasim.simulation.sources import TrafficSource
from tdmasim.simulation.violations import find_violations
from tdmasim.versions import versions

_CAUSE_OF_RULE = {"decoders": "collision"}


def simulate(
    plan: Plan,
    *,
    trace: str | os.PathLike[str] | None = None,
    on_event: EventHook | None = None,
    sources: Mapping[str, TrafficSource] | None = None,
    progress: Callable[[str], None] | None = None,
) -> Result:
    """Execute a plan's frame packet by packet, and judge what arrives.

    The scenario's [simulation] section sets the traffic, the faults and the length of the run. To change them, pass
    `plan.with_settings(...)`. The arguments `trace`, `on_event` and `sources` need the SimPy engine.

    Parameters
    ----------
    plan : Plan
        A plan from any method, or an outside schedule from `load_schedule`.
    trace : str or path-like, optional
        A CSV file to which every packet's events in the first replication are written.
    on_event : callable, optional
        A function that is called with each `Event` of the first replication.
    sources : dict, optional
        For a flow's id, a function that takes a numpy random generator and yields the times, in seconds, at which the
        flow's packets are created. The rates of such flows are reported but not judged.
    progress : callable, optional
        A function that is called with a line of text as the work goes on.

    Returns
    -------
    Result
        The measurements, the verdict and the service. A frame that fails gives the verdict "fail", not an error.

    Raises
    ------
    InputError
        If `sources` names an unknown flow, the run would be too long, the trace cannot be written, or
        `simulation.engine` is "compiled" and an argument needs SimPy.
    """
    sources, ids = sources or {}, [flow.id for flow in plan.flows]
    for name in set(sources).difference(ids):
        raise InputError(f"sources: there is no flow {name!r}. The flows are {phrases.some(map(repr, ids))}.")
    simpy_only = {"a trace": trace, "on_event": on_event, "scripted sources": sources}
    with errors_from(plan.scenario.name):
        sizing = Sizing(plan)
        engine = choose_engine(sizing, [name for name, given in simpy_only.items() if given])
    compile_times_s: list[float] = []
    compile_timer = _compile_timer(compile_times_s.append) if engine == "compiled" else nullcontext()
    started, report = time.perf_counter(), progress or (lambda _: None)
    with compile_timer, streamed_csv(trace, Event._fields) if trace else nullcontext() as write_row:
        event_hook = _call_both(write_row, on_event)
        runs = (
            run_compiled(sizing, report)
            if engine == "compiled"
            else run_under_simpy(sizing, sources, event_hook, report)
        )
    tally = Tally(sizing, runs)
    return _build_result(plan, tally, sources, engine, time.perf_counter() - started - sum(compile_times_s))


def _call_both(first: EventHook | None, second: EventHook | None) -> EventHook | None:
    """Return one hook that calls whichever of the two are given, or None if neither is."""
    if first and second:
        return lambda event: (first(event), second(event))
    return first or second


def _compile_timer(record_s: Callable[[float], None]) -> AbstractContextManager[object]:
    """Import the compiled engine, and return a context that records the time spent compiling or loading its kernels.

    numba does both on a kernel's first call, which may come in the middle of a run, as when a node fails.
    """
    from numba.core.event import install_timer

    import_module("tdmasim.simulation.compiled.run")
    return install_timer("numba:compiler_lock", record_s)


def _build_result(
    plan: Plan, tally: Tally, sources: Mapping[str, TrafficSource], engine: Engine, wall_s: float
) -> Result:
    """Judge the verdict and the service from the counts, and gather them and the tables into a Result."""
    scenario, sizing, slot_s = plan.scenario, tally.sizing, plan.frame.slot_s
    violations = find_violations(plan)
    reasons = [
        Reason(cause=_CAUSE_OF_RULE.get(v.rule, v.rule), message=v.message, slot=v.slots[0], node=v.node)
        for v in violations
    ]
    warnings = [*scenario.warnings, *plan.warnings]
    unrouted = unrouted_flows(plan)
    if missing_routes_are_fatal(plan, unrouted):
        reasons += [Reason(cause="no_route", message=u.message, flow=u.flow, node=u.stops_at) for u in unrouted]
    elif unrouted:
        stops = phrases.some((f"{u.flow} (stops at node {u.stops_at})" for u in unrouted), 20)
        warnings.append(f"The slots give no route to {phrases.count(len(unrouted), 'flow')}: {stops}.")
    rates = judge_rates(tally, sources)
    reasons += rates.reasons
    too_late = [f for f in scenario.simulation.failures if f.at_s >= sizing.duration_slots * slot_s]
    if too_late:
        warnings.append(
            f"The run ends before {phrases.count(len(too_late), 'failure')} would begin. Raise simulation.duration_s."
        )

    service, nodes = judge_service(tally, bool(violations)), nodes_table(tally)
    flows = flows_table(tally).assign(
        judged=rates.judged, allowance_bps=rates.allowance_bps, demand_met=service.demand_met
    )
    by_lifetime = nodes.dropna().sort_values("lifetime_s", kind="stable") if scenario.energy else nodes[:0]
    measured = flows["measured_bps"]
    return Result(
        verdict="fail" if reasons else "pass",
        service="short" if service.reasons else "met",
        predicted_bps=plan.throughput_bps,
        frame_bps=plan.frame.throughput_bps,
        offered_bps=flows["offered_bps"].sum(),
        measured_bps=measured.sum(),
        measured_ci_bps=_nan_to_none(tally.rate_half_width_bps(tally.delivered_by_run.sum(axis=1))),
        delay_mean_s=_nan_to_none(tally.all_delays.mean * slot_s),
        delay_p99_s=_nan_to_none(tally.all_delays.percentile(99) * slot_s),
        fairness=measured.sum() ** 2 / (len(measured) * (measured**2).sum()) if measured.any() else None,
        deadline_missed=tally.deadline_misses.sum() / tally.deadline_trials.sum()
        if tally.deadline_trials.any()
        else None,
        lifetime_s=by_lifetime["lifetime_s"].iloc[0] if len(by_lifetime) else None,
        first_to_die=by_lifetime["id"].iloc[0] if len(by_lifetime) else None,
        method=plan.method,
        objective=plan.objective,
        objective_value=plan.objective_value,
        upper_bound=plan.upper_bound,
        headroom=plan.headroom,
        headroom_bound=plan.headroom_bound,
        frame_slots=sizing.frame_slots,
        load=scenario.simulation.load,
        duration_s=sizing.duration_slots * slot_s,
        warmup_s=sizing.warmup_slots * slot_s,
        replications=len(tally.runs),
        reasons=tuple(reasons),
        service_reasons=tuple(service.reasons),
        violations=tuple(violations),
        warnings=(*warnings, *rates.warnings, *service.warnings),
        packets=tally.packets(),
        shortfall_bps=tally.shortfall_bps(),
        flows=flows,
        links=links_table(tally),
        nodes=nodes,
        gateways=gateways_table(tally),
        timeline=tally.timeline(),
        packet_hops=sum(run.packet_hops for run in tally.runs),
        engine=engine,
        simulation_wall_s=wall_s,
        seed=scenario.seed,
        versions=versions(),
        unreachable=plan.unreachable,
        unserved_bps=scenario.unserved_bps,
    )


def _nan_to_none(value: float) -> float | None:
    return None if math.isnan(value) else value
