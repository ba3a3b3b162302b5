"""Judge the service: whether each flow gets what the user asked for.

The verdict asks a different question, namely whether the frame delivers what the plan claims.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from tdmasim import phrases
from tdmasim.evaluation.margins import Margin, significantly_above
from tdmasim.evaluation.result import Reason
from tdmasim.evaluation.running.load_search import flows_not_sustained
from tdmasim.evaluation.tally import Tally
from tdmasim.evaluation.verdict import explain_shortfall, flow_name
from tdmasim.model.scenario import Scenario
from tdmasim.simulation.sizing.frame import FrameSizing

_MAX_EXCUSED_SHARE = 0.1  # The largest share of the offered packets that chance or the window's edges may excuse.
_RULE_OF_THREE = 3  # If none of n packets is late, the 95% upper bound on the chance of a late one is 3/n.


@dataclass
class ServiceJudgement:
    """The share of each flow's demand that is met, the reasons why the service is short, and the warnings."""

    demand_met: list[float] = field(default_factory=list)
    reasons: list[Reason] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def judge_service(tally: Tally, breaks_rules: bool, at_max_load: bool) -> ServiceJudgement:
    """Find the sites that are cut off, and the flows that lack rate, lose packets or miss deadlines.

    `breaks_rules` says whether any slot breaks a rule of the radios. `at_max_load` says whether the load was searched
    for, in which case a flow delivers enough if the search counts it as sustained.
    """
    scenario = tally.sizing.plan.scenario
    reasons = _unreachable_reasons(scenario) + _unmet_limit_reasons(tally)
    service = ServiceJudgement(reasons=reasons, warnings=_precision_warnings(tally))
    undelivered = flows_not_sustained(tally) if at_max_load else _flows_that_fall_short(tally, breaks_rules)
    late = significantly_above(
        tally.deadline_misses, tally.deadline_trials, _share_allowed_late(scenario), tally.sizing.is_random
    )
    for i, (flow, demand_bps) in enumerate(zip(scenario.flows, scenario.demands_bps, strict=True)):
        rate_bps, most_bps = _rates_given_bps(tally, i, at_max_load)
        met, name = min(rate_bps / demand_bps, 1.0) if demand_bps else math.nan, flow_name(tally, i)
        if most_bps == 0:
            asked = f", and asks for {phrases.rate(demand_bps)}" if demand_bps else ""
            service.reasons.append(Reason(cause="no_rate", message=f"{name} gets no rate{asked}.", flow=flow.id))
            service.demand_met.append(met)
            continue
        if demand_bps and most_bps / demand_bps < 1 - scenario.simulation.tolerance - 1e-6:
            got, asked = phrases.rate(rate_bps), phrases.rate(demand_bps)
            message = f"{name} gets {got} of the {asked} that it asks for ({phrases.percent(met)})."
            service.reasons.append(Reason(cause="demand", message=message, flow=flow.id))
        if undelivered[i]:
            offered, delivered = tally.generated[i], tally.delivered[i]
            reason = explain_shortfall(tally, i, offered, "offered")
            service.reasons.append(reason.model_copy(update={"cause": "undelivered"}))
            if demand_bps and offered:
                met *= min(delivered / min(offered, met * demand_bps / tally.bps_per_packet), 1.0)
        service.demand_met.append(met)
        if lateness := _describe_lateness(tally, i, late[i]):
            service.reasons.append(Reason(cause="deadline", message=f"{name} {lateness}.", flow=flow.id))
    return service


def _rates_given_bps(tally: Tally, i: int, at_max_load: bool) -> tuple[float, float]:
    """Return the rate that flow `i` was given, and the most that it may be able to get, before any losses.

    A frame gives its rate at any load. Another MAC is known to give only what was offered, but a load that the user
    chose below 1 does not show that it could not give more.
    """
    sizing, plan = tally.sizing, tally.sizing.plan
    frame_bps = plan.frame.flows[i].rate_bps
    if isinstance(sizing, FrameSizing):
        return frame_bps, frame_bps
    offered_bps = sizing.offers[i].rate * 8 * plan.scenario.simulation.packet_bytes / plan.frame.slot_s
    has_route = frame_bps > 0 or plan.scenario.mac.routing == "backpressure"
    return offered_bps * has_route, (offered_bps if at_max_load else max(offered_bps, frame_bps)) * has_route


def _unreachable_reasons(scenario: Scenario) -> list[Reason]:
    """Return a reason for each site whose flows have no path."""
    reasons = []
    for site, flows in scenario.unserved_by_site.items():
        why = "has no path" if site in scenario.network.index else "was left out of the network"
        demand_bps = sum(scenario.demand_bps(flow) or 0 for flow in flows)
        lost = f"its demand of {phrases.rate(demand_bps)}" if demand_bps else "its traffic"
        message = f"site {site} {why}, so {lost} is unserved ({phrases.some(flow.id for flow in flows)})."
        reasons.append(Reason(cause="unreachable", message=message, node=site))
    return reasons


def _unmet_limit_reasons(tally: Tally) -> list[Reason]:
    """Return a reason for each flow that the planner could not keep on time under [tsch], with the node and limit."""
    plan = tally.sizing.plan
    if not tally.sizing.tsch or plan.planned_for_other_radios:
        return []
    positions = {flow.id: i for i, flow in enumerate(plan.flows)}
    return [
        Reason(
            cause=unmet.limit,
            message=f"{flow_name(tally, positions[name])} is not planned to be on time: {unmet.message}",
            flow=name,
            node=unmet.node,
        )
        for unmet in plan.unmet_limits or ()
        for name in unmet.flows
        if name in positions
    ]


def _flows_that_fall_short(tally: Tally, breaks_rules: bool) -> np.ndarray:
    """Return which flows delivered less than they offered.

    Both are counted exactly, so chance excuses only packets that still wait, in queues that keep up on average.
    """
    sizing, settings = tally.sizing, tally.sizing.plan.scenario.simulation
    offered, max_share = tally.generated, max(_MAX_EXCUSED_SHARE, settings.tolerance)
    missing, dropped = offered - tally.delivered, np.array([drops.total() for drops in tally.drops])
    # The effect of these on a queue is not known beforehand, so with them no queue is assumed to keep up.
    has_unplanned_losses = breaks_rules or settings.failures or settings.fading_db or settings.burst_s
    falling_behind = sizing.flows_that_outrun_a_queue()
    finished = np.maximum(offered, tally.delivered + dropped)
    short = significantly_above(dropped, finished, settings.tolerance, sizing.is_random)
    short |= dropped > max_share * finished
    for i in range(len(offered)):
        margin = Margin(tally, i, offered[i])
        excused = margin.without_variance if has_unplanned_losses or i in falling_behind else margin.with_all_variance
        short[i] |= missing[i] > min(excused, max(max_share * offered[i], margin.in_flight))
    if missing.sum() > max_share * offered.sum():  # Even a few packets of each flow add up in a short run.
        short |= missing > max_share * offered
    return short | ((dropped > 0) & (tally.delivered == 0))


def _share_allowed_late(scenario: Scenario) -> float:
    """Return the share of its packets with which a flow may miss its deadline."""
    return 1 - scenario.plan.reliability if scenario.plan.objective == "deadline" else scenario.simulation.tolerance


def _describe_lateness(tally: Tally, i: int, misses_too_many: bool) -> str | None:
    """Say how flow `i` misses its deadline, in words that follow its name. Return None if it does not."""
    plan = tally.sizing.plan
    due_s, worst_s = plan.scenario.flows[i].due_s, tally.sizing.worst_delay_slots[i] * plan.frame.slot_s
    if due_s is None:
        return None
    if misses_too_many:
        missed, dropped = tally.deadline_misses[i], tally.drops[i].total()
        why = f" ({dropped:,} of those {missed:,} were dropped)" if dropped else ""
        if plan.objective == "deadline":
            why += f", where plan.reliability allows {100 * _share_allowed_late(plan.scenario):.3g}%"
        share = missed / tally.deadline_trials[i]
        return f"misses its deadline of {phrases.duration(due_s, 6)} with {phrases.percent(share)} of its packets{why}"
    if worst_s > due_s * (1 + 1e-9):
        return f"may take {phrases.duration(worst_s, 6)} by the plan, and its deadline is {phrases.duration(due_s, 6)}"
    return None


def _precision_warnings(tally: Tally) -> list[str]:
    """Return a warning if the run is too short to confirm the reliability under losses that were not planned for."""
    scenario = tally.sizing.plan.scenario
    settings, seen = scenario.simulation, int(tally.deadline_trials.sum())
    needed = round(_RULE_OF_THREE / (1 - scenario.plan.reliability))
    unplanned = settings.packet_error_rate or settings.link_errors or settings.fading_db or settings.burst_s
    if scenario.plan.objective != "deadline" or not unplanned or seen >= needed:
        return []
    return [
        f"The run has {phrases.count(seen, 'packet')} with a deadline, and it takes {needed:,} or more to confirm a "
        f"reliability of {scenario.plan.reliability:.12g}. Raise simulation.duration_s."
    ]
