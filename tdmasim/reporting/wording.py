"""Sentences and tables that the terminal and the pages share. Nothing here draws, so it is quick to import."""

from collections import Counter
from typing import TYPE_CHECKING

from tdmasim import phrases
from tdmasim.model.plan import Plan
from tdmasim.reporting.tables import DELAYS, MS, TextTable, figure, rate_columns, text_table

if TYPE_CHECKING:
    from tdmasim.experiments.result import Result

_STOPS = {
    "optimal": "the gap closed",
    "gap-tolerance": "the gap was within the tolerance",
    "time-limit": "time ran out",
    "iteration-limit": "it reached its iteration limit",
    "interrupted": "it was interrupted",
}


def objective(plan: Plan, value: float) -> str:
    return phrases.objective(value, plan.scenario.objective_is_a_share)


def about_plan(plan: Plan) -> list[str]:
    lines = []
    what = "Predicted" if plan.objective == "sum" else "The predicted smallest rate is"
    proof = f"proven bound {objective(plan, plan.upper_bound)}"
    if plan.method == "outside":
        proof = f"that takes the slots on trust. No valid schedule exceeds {objective(plan, plan.upper_bound)}"
    else:
        proof = f"optimal ({proof})" if plan.optimal else f"{proof}, gap {plan.gap:.2%}"
    lines.append(f"{what} {objective(plan, plan.objective_value)}; {proof}.")
    if plan.steps:
        steps = plan.steps
        lines.append(
            f"JRS: RT-LP {phrases.rate(steps.routing_bps)}, period τ = {steps.period:.3g}, "
            f"F/τ {phrases.rate(steps.greedy_bps)}, RTSCH-LP {phrases.rate(steps.final_bps)}."
        )
    if plan.search:
        rounds = phrases.count(plan.search.iterations, "round")
        lines.append(f"Column generation stopped after {rounds} because {_STOPS[plan.search.stop_reason]}.")
    elif plan.method != "outside" and plan.gap > 0.01:
        lines.append("The method colgen may carry more, and proves a tighter bound.")
    kept = (
        f", and keeps {plan.frame.throughput_bps / plan.throughput_bps:.1%} of the predicted total"
        if plan.throughput_bps and plan.method != "outside"
        else ""
    )
    lines.append(
        f"The frame has {phrases.count(len(plan.frame.slots), 'slot')} of {plan.frame.slot_s * 1000:g} ms{kept}."
    )
    if plan.starved_flows and plan.objective == "sum" and plan.frame.throughput_bps:
        lines.append(
            f"{len(plan.starved_flows)} of {len(plan.flows)} flows get nothing ({phrases.some(plan.starved_flows)}). "
            "The objective sum allows that; max-min serves every flow that has a route."
        )
    return lines


def about_limits(plan: Plan) -> list[str]:
    nodes, links = plan.bottlenecks.nodes, plan.bottlenecks.links
    shares: Counter[str] = Counter()
    for limit in nodes:
        shares[limit.resource] += limit.importance  # type: ignore[assignment]
    lines = []
    for resource, share in shares.most_common():
        limited = [limit for limit in nodes if limit.resource == resource]
        stray = sum(limit.stray * limit.importance for limit in limited) / share
        advice = {
            "beams": "more beams (M) would help",
            "duplex": "full duplex would help",
            "decoders": "more decoders (K) would help"
            + (f", or a narrower β: {stray:.0%} of the beams that they hear are for others" if stray > 0.2 else ""),
        }[resource]
        if share >= 0.1 * shares.total():
            problem = "Held up by half duplex" if resource == "duplex" else f"Out of {resource}"
            lines.append(f"{problem}: {phrases.some((limit.node for limit in limited), 3)}; {advice}.")
    if links:
        lines.append(f"Dearest links: {', '.join('→'.join(entry.link) for entry in links[:3])}.")
    return lines


def about_run(result: "Result") -> list[str]:
    packets = result.packets
    dropped = ", ".join(f"{count:,} {cause}" for cause, count in packets["dropped"].items()) or "none"
    times = f"{result.replications} replications of " * (result.replications > 1)
    lines = [
        f"Simulated {times}{result.duration_s:.4g} s ({result.warmup_s:.3g} s of warm-up) at load {result.load:g}: "
        f"{packets['generated']:,} packets, {packets['delivered']:,} delivered, {packets['in_flight']:,} in flight; "
        f"dropped: {dropped}."
    ]
    if result.measured_ci_bps is not None:
        lines.append(
            f"Measured {phrases.rate(result.measured_bps)} ± {phrases.rate(result.measured_ci_bps)} (95% interval)."
        )
    if result.offered_bps - result.measured_bps > 0.005 * result.offered_bps:
        causes = ", ".join(f"{phrases.rate(bps)} {cause}" for cause, bps in result.shortfall_bps.items() if bps > 0)
        lines.append(f"Offered and not delivered: {causes}.")
    if result.fairness is not None:
        lines.append(f"Jain's fairness index: {result.fairness:.3f}.")
    return lines


def verdict_line(result: "Result") -> str:
    if result.verdict == "fail":
        return f"{phrases.count(len(result.reasons), 'problem')} found."
    unjudged = int((~result.flows["judged"] & (result.flows["offered_bps"] > 0)).sum())
    if unjudged:
        return (
            f"No slot breaks a rule. The rates of {unjudged} of {len(result.flows)} flows were reported and not judged."
        )
    return "No slot breaks a rule, and every flow delivered what the frame promised it."


def flow_table(result: "Result", brief: bool) -> TextTable:
    flows = result.flows.assign(ends=result.flows["source"] + "→" + result.flows["destination"])
    rates = rate_columns(flows, "predicted", "frame", *([] if brief else ["offered"]), "measured")
    total = {key: getattr(result, key, None) for key in flows.columns} | {"id": "Total", "ends": ""}
    more = {"delivery_ratio": ("Delivered", figure(".1%")), "jitter_s": ("Jitter (ms)", MS)}
    return text_table(
        flows.to_dict("records"), {"id": "Flow", "ends": "Ends"}, rates | DELAYS | ({} if brief else more), total=total
    )
