"""What holds a plan back, and what to try. Settings come before hardware, since they cost nothing."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

from tdmasim import phrases
from tdmasim.model.frame import RoutedFlow
from tdmasim.model.plan import CLOSED_GAP, Bottlenecks, NodeLimit, Plan
from tdmasim.model.scenario import Scenario
from tdmasim.reporting.text.claims import SOLVER_NOISE, covered_schedules, demand_is_out_of_reach, headroom_gap

if TYPE_CHECKING:
    from tdmasim.evaluation.result import Result

_WORTH_A_TRY = 0.01  # The gap from which a better method is mentioned although service is met.
_MUCH_SPARE = 2  # The headroom from which a lean frame saves much power.
_NAMED = 3
_LONGER_SEARCH = {  # By the reason for which a search stopped. After any other, the same search would end alike.
    "time-limit": "more time (--time-limit)",
    "interrupted": "the rest of its time",
    "iteration-limit": "more rounds (plan.max_iterations)",
    "gap-tolerance": "a lower plan.gap_tolerance",
}


def first_steps(plan: Plan, result: "Result | None" = None) -> list[str]:
    """Other methods and objectives. Without a result, it goes by the frame's rates."""
    broken = {violation.rule for violation in result.violations} if result else set()
    unserved = bool(plan.starved_flows or plan.unreachable) or _falls_short(plan, plan.frame.flows)
    short = unserved if result is None else result.service == "short"
    if plan.planned_for_other_radios:
        lines = ["Plan the scenario again with the new settings, to see what they allow."]
    elif plan.objective == "deadline" and plan.upper_bound < 1 - 1e-9:
        lines = [
            f"The bound is below 1, so no {covered_schedules(plan)} meets every deadline on this network with these "
            "radios. Lengthen the deadlines or the periods, or add channels or gateways."
        ]
    elif demand_is_out_of_reach(plan):
        lines = list(_less_demand(plan)) if short else []
    else:
        lines = list(_better_search(plan, short, bool(broken)))
    if plan.unreachable:
        lines.insert(0, _about_connecting(plan))
    if broken & {"sinr", "rate"}:
        lines.append("With --adapt-rates the frame keeps its slots, and gets rates and routes that they can carry.")
    by_objective = plan.objective == "sum" and any(flow.rate_bps == 0 for flow in plan.flows)
    if plan.starved_flows and by_objective and plan.frame.throughput_bps and plan.method != "outside":
        starved = f"{len(plan.starved_flows)} of {len(plan.flows)} flows get nothing"
        cure = " The objective sum allows that; max-min serves every flow that has a route."
        lines.append(f"{starved} ({phrases.some(plan.starved_flows)}).{cure}")
    late = result is not None and any(reason.cause == "deadline" for reason in result.service_reasons)
    if late and plan.objective != "deadline" and all(flow.period_s for flow in plan.scenario.flows):
        lines.append("This plan is made for rates. The method deadline plans each packet to arrive in time.")
    if late and plan.scenario.frame.lean and plan.method not in ("deadline", "outside"):
        lines.append("A lean frame has few spare cells, so packets wait longer: try frame.lean = false.")
    spare = plan.method != "outside" and (plan.headroom or 0) > _MUCH_SPARE and not plan.scenario.frame.lean
    if spare and plan.scenario.energy and not short:
        lines.append("Receivers listen in spare slots too: frame.lean = true saves power, at some cost in delay.")
    return lines


def limits_shown(plan: Plan) -> Bottlenecks:
    """Once every demand is met nothing limits the objective, and what matters is what limits the headroom."""
    if plan.planned_for_other_radios:
        return Bottlenecks()
    fits = plan.headroom is not None and plan.headroom >= 1 - SOLVER_NOISE
    return (plan.headroom_limits if fits or plan.bottlenecks == Bottlenecks() else None) or plan.bottlenecks


def about_limits(plan: Plan) -> list[str]:
    limits = limits_shown(plan)
    lines = [*_headroom_limits(plan.headroom_limits), *_resources(limits, plan.scenario)]
    if limits.interferers:
        worst = ", ".join(f"{'→'.join(one.link)} (on {'→'.join(one.victim)})" for one in limits.interferers[:_NAMED])
        lines.append(f"Costliest interferers: {worst}; {_against_interference(limits, plan.scenario)} would help.")
    if limits.links and not (plan.headroom_limits and plan.headroom_limits.links):
        lines.append(f"Dearest links, where more airtime would gain most: {_links(limits)}.")
    return lines


def without_limits(plan: Plan) -> str:
    """Return what a page says where there is neither advice nor a limit to name."""
    if plan.method in ("outside", "deadline") or plan.planned_for_other_radios:
        return "Limits are not worked out for this plan."
    return "No single link or radio stands out as its limit."


def _about_connecting(plan: Plan) -> str:
    nodes = plan.scenario.network.index
    cures = []
    if isolated := [name for name in plan.unreachable if name in nodes]:
        cures.append(f"Connect {_nodes(isolated)} with a link, a relay or a gateway; what-if ranks the candidates.")
    if absent := [name for name in plan.unreachable if name not in nodes]:
        cures.append(f"Bring {_nodes(absent)} into the network; the warnings say why they were left out.")
    return f"No schedule serves a site that has no path. {' '.join(cures)}"


def _falls_short(plan: Plan, flows: Iterable[RoutedFlow]) -> bool:
    """Return whether any of these flows, predicted or in the frame, is further below its demand than is tolerated."""
    kept = 1 - plan.scenario.simulation.tolerance
    wanted = zip(flows, plan.scenario.demands_bps, strict=True)
    return any(flow.rate_bps < kept * demand for flow, demand in wanted if demand)


def _less_demand(plan: Plan) -> Iterator[str]:
    """Advise on demand that is proven not to fit. No search can mend that, so the demand or the network must change."""
    yield (
        "The bound is below the demand, so no method can carry all of it on this network with these radios. "
        "Lower the demand, or add capacity: gateways, faster links or better radios."
    )
    if plan.method != "colgen" and plan.objective != "deadline" and plan.gap > _WORTH_A_TRY:
        yield "The method colgen may carry more of it."


def _better_search(plan: Plan, short: bool, broken: bool) -> Iterator[str]:
    """Advise a better search where the bounds leave room. It is a cure only if the prediction itself falls short."""
    if plan.objective == "deadline":
        lacking, gain = plan.objective_value < 1 - 1e-9, "shorten the worst delays"
    else:
        lacking = _falls_short(plan, plan.flows)
        gain = "raise the objective" if plan.gap > _WORTH_A_TRY else "find more headroom"
    room = max(plan.gap, headroom_gap(plan))
    curable = lacking and room > CLOSED_GAP
    if plan.method in ("colgen", "deadline"):
        longer = _LONGER_SEARCH.get(plan.search.stop_reason) if plan.search else None
        if longer and curable:
            yield f"The bound leaves room: give {plan.method} {longer} before changing any hardware."
        elif longer and not short and room > _WORTH_A_TRY:
            yield f"With {longer}, {plan.method} may {gain}, or tighten the bound."
    elif curable or (short and broken) or (short and plan.method == "outside" and plan.starved_flows):
        method = "deadline" if plan.objective == "deadline" else "colgen"
        yield f"First try planning with --method {method}: it may do better with the same radios."
    elif plan.method != "outside" and room > _WORTH_A_TRY:
        yield f"The method colgen may {gain}, or tighten the bound."


def _headroom_limits(limits: Bottlenecks | None) -> Iterator[str]:
    if limits is not None and (limits.nodes or limits.links):
        sites = _nodes(limit.node for limit in limits.nodes)
        parts = [f"at {sites}"] * bool(limits.nodes) + [f"on {_links(limits)}"] * bool(limits.links)
        yield f"The limit on headroom is set {', and '.join(parts)}."


def _nodes(names: Iterable[str]) -> str:
    """A bare number would read as a count."""
    return phrases.some((f"node {name}" if name.isdecimal() else name for name in dict.fromkeys(names)), _NAMED)


def _links(limits: Bottlenecks) -> str:
    return ", ".join("→".join(entry.link) for entry in limits.links[:_NAMED])


def _resources(limits: Bottlenecks, scenario: Scenario) -> Iterator[str]:
    groups: dict[str, list[NodeLimit]] = defaultdict(list)
    for limit in limits.nodes:
        groups[limit.resource].append(limit)
    shares = {resource: sum(limit.importance for limit in group) for resource, group in groups.items()}
    for resource in sorted(shares, key=lambda resource: -shares[resource]):
        if shares[resource] >= 0.1 * sum(shares.values()) > 0:
            nodes = _nodes(limit.node for limit in groups[resource])
            stray = sum(limit.stray * limit.importance for limit in groups[resource]) / shares[resource]
            yield {
                "beams": f"Out of beams: {nodes}; more beams (M) would help.",
                "duplex": f"Held up by half duplex: {nodes}; full duplex would help.",
                "decoders": f"Out of decoders: {nodes}; {_for_decoders(stray, scenario)}.",
            }[resource]


def _for_decoders(stray: float, scenario: Scenario) -> str:
    model = scenario.radio.interference
    if model == "sinr":  # Here a stray beam takes no decoder, and one more link is one more interferer.
        return "they receive K links at once, and more decoders (K) would help as far as the SINR allows"
    if stray <= 0.2:
        return "more decoders (K) would help"
    narrower = "narrower antennas" if scenario.antennas else "a narrower β"
    other = "more channels" if model == "neighbours" else narrower
    return f"more decoders (K) would help, or {other}: {stray:.0%} of the beams that they hear are for others"


def _against_interference(limits: Bottlenecks, scenario: Scenario) -> str:
    cures = ["more channels"]
    if scenario.topology.has_positions:
        cures.append("narrower beams with lower side lobes" if scenario.phy else "a narrower β")
    shared_receiver = any(one.link[1] == one.victim[1] for one in limits.interferers[:_NAMED])
    if scenario.radio.cancellation == "ideal":
        cures.append("more decoders (K)")
    elif scenario.radio.cancellation == "none" and shared_receiver and scenario.network.decoders.max() > 1:
        cures.append("successive cancellation")
    return " or ".join(filter(None, (", ".join(cures[:-1]), cures[-1])))
