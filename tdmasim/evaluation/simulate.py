"""Simulate a plan, under its frame or another MAC, and judge what is delivered."""

import math
import os
import time
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from importlib import import_module
from typing import TYPE_CHECKING, Literal

from tdmasim import phrases
from tdmasim.errors import InputError
from tdmasim.evaluation.check import missing_routes_are_fatal, unrouted_flows
from tdmasim.evaluation.result import Reason, Result
from tdmasim.evaluation.result_tables import flows_table, gateways_table, links_table, nodes_table, transmissions_table
from tdmasim.evaluation.running.engine_choice import choose_engine
from tdmasim.evaluation.running.load_search import LoadSearch, pilot_settings, require_a_scaled_flow
from tdmasim.evaluation.running.mac_choice import MacChoice, choose_mac
from tdmasim.evaluation.running.replications import run_compiled, run_under_simpy
from tdmasim.evaluation.service import judge_service
from tdmasim.evaluation.tally import Tally
from tdmasim.evaluation.verdict import broken_promises, judge_rates
from tdmasim.formats.tables.csv_output import streamed_csv
from tdmasim.model.plan import Plan
from tdmasim.model.settings import Engine, SimulationSettings
from tdmasim.model.validation import errors_from
from tdmasim.simulation.packets import Event, EventHook
from tdmasim.simulation.replication import Hooks
from tdmasim.simulation.sizing.dynamic import DynamicSizing
from tdmasim.simulation.sizing.frame import FrameSizing
from tdmasim.simulation.sources import TrafficSource
from tdmasim.simulation.violations import find_violations
from tdmasim.versions import versions

if TYPE_CHECKING:
    from tdmasim.policies.user_policy import Policy

_CAUSE_OF_RULE = {"decoders": "collision"}


def simulate(
    plan: Plan,
    *,
    mac: "str | Policy | None" = None,
    load: float | Literal["max"] | None = None,
    trace: str | os.PathLike[str] | None = None,
    on_event: EventHook | None = None,
    sources: Mapping[str, TrafficSource] | None = None,
    progress: Callable[[str], None] | None = None,
) -> Result:
    """Execute a plan packet by packet, under its frame or another MAC, and judge what arrives.

    The scenario's [simulation] section sets the traffic, the faults and the length of the run. To change them, pass
    `plan.with_settings(...)`. Other MACs, `trace`, `on_event` and `sources` need the SimPy engine.

    Parameters
    ----------
    plan : Plan
        A plan from any method, or an outside schedule from `load_schedule`.
    mac : str or callable, optional
        "tdma" for the plan's frame, "aloha", "csma", "greedy" or "max-weight", in place of `mac.protocol`. It may also
        be a policy: a function that takes a `SlotState` in each slot, and returns the links that send. Any MAC but
        "tdma" uses the plan's routes and rates, and not its slots.
    load : float or "max", optional
        The multiple of its rate in the plan that each flow offers, in place of `simulation.load`. "max" finds the
        largest at which every flow delivers 98% of what it offers, and returns the run at that load.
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
        If `sources` names an unknown flow, the run would be too long, the trace cannot be written, the MAC does not
        suit the scenario, a policy fails, or `simulation.engine` is "compiled" and an argument needs SimPy.
    """
    sources, ids = sources or {}, [flow.id for flow in plan.flows]
    for name in set(sources).difference(ids):
        raise InputError(f"sources: there is no flow {name!r}. The flows are {phrases.some(map(repr, ids))}.")
    simpy_only = [
        name for name, given in {"a trace": trace, "on_event": on_event, "scripted sources": sources}.items() if given
    ]
    report, search = progress or (lambda _: None), None
    with errors_from(plan.scenario.name):
        runner = _Runner(plan, choose_mac(plan.scenario, mac), sources)
        wanted = plan.scenario.simulation.load if load is None else SimulationSettings(load=load).load
        if wanted == "max":
            require_a_scaled_flow(plan, sources)
    if wanted == "max":
        search = runner.search(simpy_only, report)
        tally, wanted = search.tally, search.tally.sizing.load
    if not search or trace or on_event:  # The hooks follow only the run that the result describes.
        with streamed_csv(trace, Event._fields) if trace else nullcontext() as write_row:
            tally = runner.run(float(wanted), simpy_only, report, _call_both(write_row, on_event))
    unused = runner.mac.unused_settings(plan.scenario) if mac is None else []
    return _build_result(tally, runner, search, unused)


class _Runner:
    """Runs a plan under one MAC, at any load.

    Attributes
    ----------
    engines
        The engine that made the run at each load.
    wall_s
        The time that all runs have taken, without compiling or loading the engine.
    """

    def __init__(self, plan: Plan, mac: MacChoice, sources: Mapping[str, TrafficSource]) -> None:
        self._plan, self.mac, self.sources = plan, mac, sources
        self.engines: dict[float, Engine] = {}
        self.wall_s = 0.0

    def search(self, simpy_only: list[str], report: Callable[[str], None]) -> LoadSearch:
        """Search for the largest load. Where runs are long, a search on short pilots first finds where to begin."""

        def run_at(load: float, pilot: bool = False) -> Tally:
            name = f"Load {load:g}{', briefly' * pilot}"
            return self.run(load, simpy_only, lambda text: report(f"{name}. {text}"), pilot=pilot)

        with errors_from(self._plan.scenario.name):
            has_pilots = not self.sources and pilot_settings(self.mac.sizing(self._plan, 1.0))
        estimate = LoadSearch(lambda load: run_at(load, pilot=True)).sustained_load if has_pilots else None
        return LoadSearch(run_at, estimate or 1.0)

    def run(
        self,
        load: float,
        simpy_only: list[str],
        report: Callable[[str], None],
        on_event: EventHook | None = None,
        pilot: bool = False,
    ) -> Tally:
        """Run all replications at a load. `simpy_only` names the arguments that need the SimPy engine."""
        with errors_from(self._plan.scenario.name):
            sizing = self.mac.sizing(self._plan, load)
            if pilot:
                sizing = self.mac.sizing(self._plan.with_settings(pilot_settings(sizing)), load)
            engine = self.engines[load] = choose_engine(sizing, simpy_only)
        compile_times_s: list[float] = []
        uses_kernels = engine == "compiled" or self.mac.protocol == "max-weight"
        compile_timer = _compile_timer(engine, compile_times_s.append) if uses_kernels else nullcontext()
        started = time.perf_counter()
        with compile_timer:
            if engine == "compiled":
                assert isinstance(sizing, FrameSizing)
                runs = run_compiled(sizing, report)
            else:
                runs = run_under_simpy(sizing, self.mac, Hooks(self.sources, on_event), report)
        self.wall_s += time.perf_counter() - started - sum(compile_times_s)
        return Tally(sizing, runs)


def _call_both(first: EventHook | None, second: EventHook | None) -> EventHook | None:
    """Return one hook that calls whichever of the two are given, or None if neither is."""
    if first and second:
        return lambda event: (first(event), second(event))
    return first or second


def _compile_timer(engine: Engine, record_s: Callable[[float], None]) -> AbstractContextManager[object]:
    """Import the kernels of a run, and return a context that records the time spent compiling or loading them.

    numba does both on a kernel's first call, which may come in the middle of a run, as when a node fails.
    """
    from numba.core.event import install_timer

    import_module("tdmasim.simulation.compiled.run" if engine == "compiled" else "tdmasim.policies.max_weight")
    return install_timer("numba:compiler_lock", record_s)


def _build_result(tally: Tally, runner: _Runner, search: LoadSearch | None, more_warnings: list[str]) -> Result:
    """Judge the verdict and the service from the counts, and gather them and the tables into a Result."""
    sizing, plan = tally.sizing, tally.sizing.plan
    scenario, slot_s, uses_frame = plan.scenario, plan.frame.slot_s, isinstance(sizing, FrameSizing)
    violations = find_violations(plan) if uses_frame else []
    reasons = [
        Reason(cause=_CAUSE_OF_RULE.get(v.rule, v.rule), message=v.message, slot=v.slots[0], node=v.node)
        for v in violations
    ]
    warnings = [
        *scenario.warnings,
        *plan.warnings,
        *more_warnings,
        *_mac_warnings(tally),
        *(search.warnings() if search else ()),
    ]
    unrouted = unrouted_flows(plan)
    if uses_frame and missing_routes_are_fatal(plan, unrouted):
        reasons += [Reason(cause="no_route", message=u.message, flow=u.flow, node=u.stops_at) for u in unrouted]
    elif unrouted:
        stops = phrases.some((f"{u.flow} (stops at node {u.stops_at})" for u in unrouted), 20)
        warnings.append(f"The slots give no route to {phrases.count(len(unrouted), 'flow')}: {stops}.")
    rates = judge_rates(tally, runner.sources)
    reasons += rates.reasons + ([] if violations or runner.sources else broken_promises(tally))
    too_late = [f for f in scenario.simulation.failures if f.at_s >= sizing.duration_slots * slot_s]
    if too_late:
        warnings.append(
            f"The run ends before {phrases.count(len(too_late), 'failure')} would begin. Raise simulation.duration_s."
        )

    service, nodes = judge_service(tally, bool(violations), search is not None), nodes_table(tally)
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
        cells_per_s=plan.cells_per_s,
        cells_per_s_bound=plan.cells_per_s_bound,
        headroom=plan.headroom,
        headroom_bound=plan.headroom_bound,
        frame_slots=len(plan.frame.slots),
        mac=runner.mac.name,
        mac_is_policy=runner.mac.policy is not None,
        routing=scenario.mac.routing,
        approximate=any(run.approximate for run in tally.runs),
        load=sizing.load,
        load_trials=tuple(search.trials) if search else (),
        duration_s=sizing.duration_slots * slot_s,
        warmup_s=sizing.warmup_slots * slot_s,
        replications=len(tally.runs),
        reasons=tuple(reasons),
        service_reasons=tuple(service.reasons),
        violations=tuple(violations),
        warnings=(*warnings, *rates.warnings, *service.warnings),
        packets=tally.packets(),
        lost_tries=tally.lost_tries(),
        shortfall_bps=tally.shortfall_bps(),
        flows=flows,
        links=links_table(tally),
        nodes=nodes,
        gateways=gateways_table(tally),
        transmissions=transmissions_table(tally),
        timeline=tally.timeline(),
        packet_hops=sum(run.packet_hops for run in tally.runs),
        engine=runner.engines[sizing.load],
        simulation_wall_s=runner.wall_s,
        seed=scenario.seed,
        versions=versions(),
        unreachable=plan.unreachable,
        unserved_bps=scenario.unserved_bps,
    )


def _mac_warnings(tally: Tally) -> list[str]:
    """Return what the MAC had to tell, and a warning if backpressure was measured while its queues still filled."""
    warnings = list(dict.fromkeys(warning for run in tally.runs for warning in run.warnings))
    sizing = tally.sizing
    still_filling = tally.queue_growth.sum() > sizing.plan.scenario.simulation.tolerance * tally.generated.sum()
    if sizing.plan.scenario.tsch and not sizing.tsch:
        warnings.append(
            "Only the plan's frame follows the rules of [tsch]. This MAC takes the routes and the traffic from the "
            "plan, and has no channel hopping, no shared slots and none of TSCH's acknowledgements."
        )
    if isinstance(sizing, DynamicSizing) and sizing.backpressure and not sizing.has_settled and still_filling:
        warnings.append(
            "Backpressure needs long queues before it flows, and they may not have filled in the warm-up. Raise "
            "simulation.warmup_s and duration_s, and see whether the result changes."
        )
    return warnings


def _nan_to_none(value: float) -> float | None:
    return None if math.isnan(value) else value
