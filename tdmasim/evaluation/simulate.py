"""Execute a plan's frame and judge it."""

import math
import os
import time
from collections.abc import Callable, Mapping
from contextlib import nullcontext

from tdmasim import phrases
from tdmasim.errors import InputError
from tdmasim.evaluation.check import routes_fail, unrouted_flows
from tdmasim.evaluation.engine_choice import engine_for
from tdmasim.evaluation.replications import run_compiled, run_under_simpy
from tdmasim.evaluation.result import Reason, Result
from tdmasim.evaluation.result_tables import flows_table, gateways_table, links_table, nodes_table
from tdmasim.evaluation.service import judge_service
from tdmasim.evaluation.tally import Tally, confidence_half_width
from tdmasim.evaluation.verdict import judge_rates
from tdmasim.formats.tables.csv_output import streamed_csv
from tdmasim.model.plan import Plan
from tdmasim.model.settings import Engine
from tdmasim.model.validation import blaming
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
    """Execute the frame packet by packet, with the scenario's [simulation] settings, and judge what arrives.

    `trace` names a CSV file for every packet's events, and `on_event` is called with each; both follow the first
    replication. `sources` maps flow ids to functions that take a random generator and yield creation times in
    seconds. These three need the SimPy engine.
    """
    sources, ids = sources or {}, [flow.id for flow in plan.flows]
    for name in set(sources).difference(ids):
        raise InputError(f"sources: there is no flow {name!r}. The flows are {phrases.some(map(repr, ids))}.")
    asked = {"a trace": trace, "on_event": on_event, "scripted sources": sources}
    with blaming(plan.scenario.name):
        sizing = Sizing(plan)
        engine = engine_for(sizing, [name for name, given in asked.items() if given])
    started, say = time.perf_counter(), progress or (lambda _: None)
    with streamed_csv(trace, Event._fields) if trace else nullcontext() as write_row:
        watcher = (
            (lambda event: (write_row(event), on_event(event))) if write_row and on_event else write_row or on_event
        )
        runs = run_compiled(sizing, say) if engine == "compiled" else run_under_simpy(sizing, sources, watcher, say)
    return _judged(plan, Tally(sizing, runs), sources, engine, time.perf_counter() - started)


def _judged(plan: Plan, tally: Tally, sources: Mapping[str, TrafficSource], engine: Engine, wall_s: float) -> Result:
    scenario, sizing, slot_s = plan.scenario, tally.sizing, plan.frame.slot_s
    violations = find_violations(plan)
    reasons = [
        Reason(cause=_CAUSE_OF_RULE.get(v.rule, v.rule), message=v.message, slot=v.slots[0], node=v.node)
        for v in violations
    ]
    warnings = [*scenario.warnings, *plan.warnings]
    unrouted = unrouted_flows(plan)
    if routes_fail(plan, unrouted):
        reasons += [Reason(cause="no_route", message=u.message, flow=u.flow, node=u.stops_at) for u in unrouted]
    elif unrouted:
        stops = phrases.some((f"{u.flow} (stops at node {u.stops_at})" for u in unrouted), 20)
        warnings.append(f"The slots give no route to {phrases.count(len(unrouted), 'flow')}: {stops}.")
    rates = judge_rates(tally, sources)
    reasons += rates.reasons
    late = [f for f in scenario.simulation.failures if f.at_s >= sizing.duration_slots * slot_s]
    if late:
        warnings.append(
            f"The run ends before {phrases.count(len(late), 'failure')} would begin. Raise simulation.duration_s."
        )

    service, nodes = judge_service(tally, bool(violations)), nodes_table(tally)
    flows = flows_table(tally).assign(
        judged=rates.judged, allowance_bps=rates.allowance_bps, demand_met=service.demand_met
    )
    mortal = nodes.dropna().sort_values("lifetime_s", kind="stable") if scenario.energy else nodes[:0]
    measured = flows["measured_bps"]
    return Result(
        verdict="fail" if reasons else "pass",
        service="short" if service.reasons else "met",
        predicted_bps=plan.throughput_bps,
        frame_bps=plan.frame.throughput_bps,
        offered_bps=flows["offered_bps"].sum(),
        measured_bps=measured.sum(),
        measured_ci_bps=_known(
            confidence_half_width(tally.delivered_by_run.sum(axis=1)) * tally.bps_per_packet * len(tally.runs)
        ),
        delay_mean_s=_known(tally.all_delays.mean * slot_s),
        delay_p99_s=_known(tally.all_delays.percentile(99) * slot_s),
        fairness=measured.sum() ** 2 / (len(measured) * (measured**2).sum()) if measured.any() else None,
        deadline_missed=tally.missed.sum() / tally.settled.sum() if tally.settled.any() else None,
        lifetime_s=mortal["lifetime_s"].iloc[0] if len(mortal) else None,
        first_to_die=mortal["id"].iloc[0] if len(mortal) else None,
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


def _known(value: float) -> float | None:
    return None if math.isnan(value) else value
