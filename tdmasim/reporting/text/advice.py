"""Advice on what limits a plan and what to try next. Settings come before hardware, since they cost nothing."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

from tdmasim import phrases
from tdmasim.model.frame import RoutedFlow
from tdmasim.model.plan import CLOSED_GAP, Bottlenecks, NodeLimit, Plan
from tdmasim.model.scenario import Scenario
from tdmasim.reporting.text.claims import SOLVER_NOISE, covered_schedules, demand_is_out_of_reach, headroom_gap
from tdmasim.reporting.text.remedies import commands_for_more_capacity, commands_that_measure

if TYPE_CHECKING:
    from tdmasim.evaluation.result import Result

_NOTABLE_GAP = 0.01  # Above this gap, a better method is mentioned even if service is met.
_LEAN_FRAME_HEADROOM = 2  # Above this headroom, a lean frame saves much power.
_MOST_NAMED = 3  # How many nodes or links one sentence names.
_DEADLINE_REMEDY = "or add channels or gateways"
# What would let a search go on, by its stop reason. After any other reason, a longer search would end alike.
_LONGER_SEARCH = {
    "time-limit": "more time (--time-limit)",
    "interrupted": "the rest of its time",
    "iteration-limit": "more rounds (plan.max_iterations)",
    "gap-tolerance": "a lower plan.gap_tolerance",
}


def first_steps(plan: Plan, result: "Result | None" = None) -> list[str]:
    """Return sentences that suggest what to change first, such as the method, the objective or the demand.

    Without a result, the frame's rates decide whether the service falls short.
    """
    broken = {violation.rule for violation in result.violations} if result else set()
    unserved = bool(plan.starved_flows or plan.unreachable) or _falls_short(plan, plan.frame.flows)
    short = unserved if result is None else result.service == "short"
    if plan.planned_for_other_radios:
        lines = ["Plan the scenario again with the new settings, to see what they allow."]
    elif plan.upper_bound is None:
        lines = list(_advise_under_tsch(plan, short))
    elif plan.objective == "deadline" and plan.upper_bound < 1 - 1e-9:
        lines = list(_advise_longer_deadlines(plan))
    elif demand_is_out_of_reach(plan):
        lines = list(_advise_less_demand(plan)) if short else []
    else:
        lines = list(_advise_better_search(plan, short, bool(broken)))
    lines += commands_for_more_capacity(plan, [*lines, *plan.warnings])
    if broken & {"sinr", "rate"}:
        lines.append("With --adapt-rates the frame keeps its slots, and gets rates and routes that they can carry.")
    unserved_advice = list(advise_on_unserved(plan))
    lines = [*lines, *unserved_advice] if broken else [*unserved_advice, *lines]  # A broken rule is mended first.
    return [*lines, *_advise_settings(plan, result, short)]


def advise_on_unserved(plan: Plan) -> Iterator[str]:
    """Advise on the sites that have no path and the flows that get nothing, which the summary has already named."""
    if plan.unreachable:
        yield _about_connecting(plan)
    objective_starves = plan.objective == "sum" and any(flow.rate_bps == 0 for flow in plan.flows)
    if plan.starved_flows and objective_starves and plan.frame.throughput_bps and plan.method != "outside":
        yield "The objective sum may starve flows. With --objective max-min, every flow that has a route gets a rate."


def _advise_settings(plan: Plan, result: "Result | None", short: bool) -> list[str]:
    """Advise another method or `frame.lean` where packets are late or power is wasted."""
    lines = []
    late = result is not None and any(reason.cause == "deadline" for reason in result.service_reasons)
    if late and plan.objective != "deadline" and all(flow.period_s for flow in plan.scenario.flows):
        lines.append("This plan is made for rates. The method deadline plans each packet to arrive in time.")
    if late and plan.scenario.frame.lean and plan.method not in ("deadline", "outside"):
        lines.append("A lean frame has few spare cells, so packets wait longer: try frame.lean = false.")
    much_headroom = plan.method != "outside" and (plan.headroom or 0) > _LEAN_FRAME_HEADROOM
    if much_headroom and not plan.scenario.frame.lean and plan.scenario.energy and not short:
        lines.append("Receivers listen in spare slots too: frame.lean = true saves power, at some cost in delay.")
    return lines


def bottlenecks_shown(plan: Plan) -> Bottlenecks:
    """Return the bottlenecks that a report names.

    Once every demand is met nothing limits the objective, so the limits on headroom are returned instead.
    """
    if plan.planned_for_other_radios:
        return Bottlenecks()
    fits = plan.headroom is not None and plan.headroom >= 1 - SOLVER_NOISE
    return (plan.headroom_limits if fits or plan.bottlenecks == Bottlenecks() else None) or plan.bottlenecks


def about_limits(plan: Plan) -> list[str]:
    """Return sentences that name the limiting radios, interferers and links, with what would relieve them."""
    limits = bottlenecks_shown(plan)
    lines = [*_about_headroom_limits(plan.headroom_limits), *_about_node_resources(limits, plan.scenario)]
    if limits.interferers:
        worst = ", ".join(
            f"{'→'.join(one.link)} (on {'→'.join(one.victim)})" for one in limits.interferers[:_MOST_NAMED]
        )
        lines.append(f"Costliest interferers: {worst}; {_interference_remedy(limits, plan.scenario)} would help.")
    if limits.links and not (plan.headroom_limits and plan.headroom_limits.links):
        lines.append(f"Highest shadow prices, where more airtime would gain most: {_list_links(limits)}.")
    return [*_about_full_wires(limits, plan.scenario), *lines]


def about_limits_and_commands(plan: Plan) -> list[str]:
    """Return the sentences of `about_limits`, and then the commands that measure what their remedies would gain."""
    lines = about_limits(plan)
    return [*lines, *commands_that_measure(bottlenecks_shown(plan), plan, lines)]


def _about_full_wires(limits: Bottlenecks, scenario: Scenario) -> Iterator[str]:
    """Yield a sentence on the uplinks, and one on the wires, that are among the limits."""
    if limits.uplinks:
        capacity_bps = scenario.uplinks.capacity_bps
        full = (f"{one.gateway} ({phrases.rate(capacity_bps[one.gateway])} {one.direction})" for one in limits.uplinks)
        yield f"The uplink is full at {phrases.some(full, _MOST_NAMED)}; a faster uplink would help."
    network = scenario.network
    if wires := ["→".join(one.link) for one in limits.links if network.wired[network.link_index[one.link]]]:
        yield f"The wire is full on {phrases.some(wires, _MOST_NAMED)}; a faster one would help."


def _about_connecting(plan: Plan) -> str:
    """Return advice on connecting the sites that have no path. It names them only where they need different cures."""
    nodes = plan.scenario.network.index
    isolated = [name for name in plan.unreachable if name in nodes]
    absent = [name for name in plan.unreachable if name not in nodes]

    def named(sites: list[str]) -> str:
        return _list_nodes(sites) if isolated and absent else "it" if len(sites) == 1 else "them"

    cures = []
    if isolated:
        cures.append(f"Connect {named(isolated)} with a link, a relay or a gateway; what-if ranks the candidates.")
    if absent:
        cures.append(f"Bring {named(absent)} into the network; the warnings say why that is needed.")
    subject = "a site that has" if len(plan.unreachable) == 1 else "sites that have"
    return f"No schedule serves {subject} no path. {' '.join(cures)}"


def _falls_short(plan: Plan, flows: Iterable[RoutedFlow]) -> bool:
    """Return whether any of these flows, predicted or in the frame, is further below its demand than is tolerated."""
    least_share = 1 - plan.scenario.simulation.tolerance
    wanted = zip(flows, plan.scenario.demands_bps, strict=True)
    return any(flow.rate_bps < least_share * demand for flow, demand in wanted if demand)


def _advise_under_tsch(plan: Plan, short: bool) -> Iterator[str]:
    """Advise on a plan under [tsch]. The planner's own warnings give the remedy for each limit that it cannot keep."""
    longer = _LONGER_SEARCH.get(plan.search.stop_reason) if plan.search else None
    if plan.method == "outside" and short:
        yield "First try planning with --method deadline: it may do better with the same radios."
    elif short and plan.scenario.simulation.burst_s and not plan.unmet_limits:
        yield "The plan takes losses to be independent. Against bursts, raise tsch.max_tries and plan.reliability."
    elif longer and not plan.unmet_limits:
        yield f"With {longer}, deadline may find a schedule with fewer cells."


def _advise_longer_deadlines(plan: Plan) -> Iterator[str]:
    """Advise on deadlines that are proven not to fit, unless the planner's own warning already gives that advice."""
    if not any(_DEADLINE_REMEDY in warning for warning in plan.warnings):
        yield (
            f"The bound is below 1, so no {covered_schedules(plan)} meets every deadline on this network with these "
            f"radios. Lengthen the deadlines or the periods, {_DEADLINE_REMEDY}."
        )


def _advise_less_demand(plan: Plan) -> Iterator[str]:
    """Advise on demand that is proven not to fit. No search can mend that, so the demand or the network must change."""
    yield (
        "The bound is below the demand, so no method can carry all of it on this network with these radios. "
        "Lower the demand, or add capacity: gateways, faster links or better radios."
    )
    if plan.method != "colgen" and plan.objective != "deadline" and (plan.gap or 0) > _NOTABLE_GAP:
        yield "The method colgen may carry more of it."


def _advise_better_search(plan: Plan, short: bool, broken: bool) -> Iterator[str]:
    """Advise a better search where the bounds leave room. It is a cure only if the prediction itself falls short.

    `short` says that the service falls short, and `broken` that the simulator found a slot that breaks a rule.
    """
    if plan.objective == "deadline":
        prediction_short, gain = plan.objective_value < 1 - 1e-9, "shorten the worst delays"
    else:
        prediction_short = _falls_short(plan, plan.flows)
        gain = "raise the objective" if (plan.gap or 0) > _NOTABLE_GAP else "find more headroom"
    widest_gap = max(plan.gap or 0, headroom_gap(plan))
    curable = prediction_short and widest_gap > CLOSED_GAP
    if plan.method in ("colgen", "deadline"):
        longer = _LONGER_SEARCH.get(plan.search.stop_reason) if plan.search else None
        if longer and curable:
            yield f"The bound leaves room: give {plan.method} {longer} before changing any hardware."
        elif longer and not short and widest_gap > _NOTABLE_GAP:
            yield f"With {longer}, {plan.method} may {gain}, or tighten the bound."
    elif curable or (short and broken) or (short and plan.method == "outside" and plan.starved_flows):
        method = "deadline" if plan.objective == "deadline" else "colgen"
        yield f"First try planning with --method {method}: it may do better with the same radios."
    elif plan.method != "outside" and widest_gap > _NOTABLE_GAP:
        yield f"The method colgen may {gain}, or tighten the bound."


def _about_headroom_limits(limits: Bottlenecks | None) -> Iterator[str]:
    """Yield a sentence that names the nodes and links that limit the headroom, if there are any."""
    if limits is not None and (limits.nodes or limits.links):
        sites = _list_nodes(limit.node for limit in limits.nodes)
        parts = [f"at {sites}"] * bool(limits.nodes) + [f"on {_list_links(limits)}"] * bool(limits.links)
        yield f"The limit on headroom is set {', and '.join(parts)}."


def _list_nodes(names: Iterable[str]) -> str:
    """List the first few nodes. A numeric id becomes "node 7", since a bare number would read as a count."""
    return phrases.some((f"node {name}" if name.isdecimal() else name for name in dict.fromkeys(names)), _MOST_NAMED)


def _list_links(limits: Bottlenecks) -> str:
    """List the links with the highest shadow prices."""
    return ", ".join("→".join(entry.link) for entry in limits.links[:_MOST_NAMED])


def _about_node_resources(limits: Bottlenecks, scenario: Scenario) -> Iterator[str]:
    """Yield a sentence for each node resource that has at least a tenth of the nodes' importance, largest first."""
    groups: dict[str, list[NodeLimit]] = defaultdict(list)
    for limit in limits.nodes:
        groups[limit.resource].append(limit)
    shares = {resource: sum(limit.importance for limit in group) for resource, group in groups.items()}
    for resource in sorted(shares, key=lambda resource: -shares[resource]):
        if shares[resource] >= 0.1 * sum(shares.values()) > 0:
            nodes = _list_nodes(limit.node for limit in groups[resource])
            stray = sum(limit.stray * limit.importance for limit in groups[resource]) / shares[resource]
            yield {
                "beams": f"Out of beams: {nodes}; more beams (M) would help.",
                "duplex": f"Held up by half duplex: {nodes}; full duplex would help.",
                "decoders": f"Out of decoders: {nodes}; {_decoder_remedy(stray, scenario)}.",
            }[resource]


def _decoder_remedy(stray: float, scenario: Scenario) -> str:
    """Return what would help nodes that have no decoder left.

    `stray` is the share of the beams that they hear which are aimed at other nodes.
    """
    model = scenario.radio.interference
    if model == "sinr":  # Here a stray beam takes no decoder, and one more link is one more interferer.
        return "they receive K links at once, and more decoders (K) would help as far as the SINR allows"
    if stray <= 0.2:
        return "more decoders (K) would help"
    narrower = "narrower antennas" if scenario.antennas else "a narrower β"
    other = "more channels" if model == "neighbours" else narrower
    return f"more decoders (K) would help, or {other}: {stray:.0%} of the beams that they hear are for others"


def _interference_remedy(limits: Bottlenecks, scenario: Scenario) -> str:
    """List the changes to the radios that would reduce interference in this scenario."""
    cures = ["more channels"]
    if scenario.topology.has_positions:
        cures.append("narrower beams with lower side lobes" if scenario.phy else "a narrower β")
    shared_receiver = any(one.link[1] == one.victim[1] for one in limits.interferers[:_MOST_NAMED])
    if scenario.radio.cancellation == "ideal":
        cures.append("more decoders (K)")
    elif scenario.radio.cancellation == "none" and shared_receiver and scenario.network.decoders.max() > 1:
        cures.append("successive cancellation")
    return " or ".join(filter(None, (", ".join(cures[:-1]), cures[-1])))
