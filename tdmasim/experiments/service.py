"""Does each flow get what the user asked for? The verdict asks only whether the frame keeps its own promise."""

import math
from dataclasses import dataclass, field

from tdmasim import phrases
from tdmasim.experiments.margins import Margin
from tdmasim.experiments.result import Reason
from tdmasim.experiments.tally import Tally
from tdmasim.experiments.verdict import explain_shortfall, flow_name


@dataclass
class Service:
    demand_met: list[float] = field(default_factory=list)
    reasons: list[Reason] = field(default_factory=list)


def judge_service(tally: Tally) -> Service:
    plan, service = tally.sizing.plan, Service()
    tolerance = plan.scenario.simulation.tolerance
    for i, (flow, demand_bps) in enumerate(zip(plan.frame.flows, plan.scenario.demands_bps, strict=True)):
        met, name = min(flow.rate_bps / demand_bps, 1.0) if demand_bps else math.nan, flow_name(tally, i)
        if flow.rate_bps == 0:
            asked = f", and asks for {phrases.rate(demand_bps)}" if demand_bps else ""
            service.reasons.append(Reason(cause="no_rate", message=f"{name} gets no rate{asked}.", flow=flow.id))
            service.demand_met.append(met)
            continue
        if demand_bps and met < 1 - tolerance - 1e-6:
            got, asked = phrases.rate(flow.rate_bps), phrases.rate(demand_bps)
            message = f"{name} gets {got} of the {asked} that it asks for ({met:.1%})."
            service.reasons.append(Reason(cause="demand", message=message, flow=flow.id))
        offered, delivered, dropped = tally.generated[i], tally.delivered[i], tally.drops[i].total()
        margin = Margin(tally, i, offered)
        if offered - delivered > margin.either_way or dropped > margin.drops or (dropped and not delivered):
            reason = explain_shortfall(tally, i, offered, "offered")
            service.reasons.append(reason.model_copy(update={"cause": "undelivered"}))
            if demand_bps and offered:
                met *= min(delivered / min(offered, met * demand_bps / tally.bps_per_packet), 1.0)
        service.demand_met.append(met)
        if lateness := _lateness(tally, i):
            service.reasons.append(Reason(cause="deadline", message=f"{name} {lateness}.", flow=flow.id))
    return service


def _lateness(tally: Tally, i: int) -> str | None:
    plan = tally.sizing.plan
    due_s, worst_s = plan.scenario.flows[i].due_s, plan.frame.flows[i].worst_delay_s
    if due_s is None:
        return None
    missed, settled = tally.missed[i], tally.settled[i]
    if missed > Margin(tally, i, settled).counted:
        dropped = tally.drops[i].total()
        why = f" ({dropped:,} of those {missed:,} were dropped)" if dropped else ""
        return f"misses its deadline of {due_s:g} s with {missed / settled:.1%} of its packets{why}"
    if worst_s and worst_s > due_s * (1 + 1e-9):
        return f"may take {worst_s:g} s by the plan, and its deadline is {due_s:g} s"
    return None
