"""The sentences about a plan under [tsch], which promises a share of packets on time and saves cells."""

from tdmasim import phrases
from tdmasim.model.plan import Plan


def reliability_words(plan: Plan) -> str:
    """Write `plan.reliability` as a percentage with all its digits, such as "99.9%"."""
    return f"{100 * plan.scenario.plan.reliability:.10g}%"


def short_flows(plan: Plan) -> list[str]:
    """Return the ids of the flows to which the plan does not promise `plan.reliability`."""
    return [flow.id for flow in plan.frame.flows if (flow.on_time or 0) < plan.scenario.plan.reliability - 1e-12]


def promise_clause(plan: Plan) -> str:
    """Return a clause that says whether the plan keeps every flow on time."""
    if plan.planned_for_other_radios:
        return "the plan's promise holds only for the settings that it was made with"
    if short := short_flows(plan):
        flows = f"{len(short):,} of {len(plan.flows):,} flows ({phrases.some(short, 3)})"
        return f"the plan cannot promise {reliability_words(plan)} on time for {flows}"
    return f"the plan keeps at least {reliability_words(plan)} of every flow's packets on time"


def about_cells(plan: Plan) -> list[str]:
    """Return the sentence with the plan's cells a second and the busiest node's, or none without [tsch]."""
    if plan.scenario.tsch is None or plan.cells_per_s is None:
        return []
    held = dict.fromkeys(plan.scenario.network.ids, plan.scenario.tsch.shared_slots)
    for link, slots in plan.frame.slots_of_links().items():
        for node in link:
            held[node] += len(slots)
    busiest = max(held, key=held.__getitem__)
    demands = zip(plan.frame.flows, plan.scenario.demands_bps, strict=True)
    if any(flow.paths and flow.rate_bps < (bps or 0) * (1 - 1e-6) for flow, bps in demands):
        queues = "some links have too few cells for their load, so no queue is long enough"
    else:
        queues = f"queues need room for {phrases.count(plan.queue_packets or 1, 'packet')}"
    return [
        f"The schedule uses {phrases.short_number(plan.cells_per_s)} cells a second. Node {busiest} holds the most, "
        f"{held[busiest]:,}, and {queues}."
    ]


def about_cell_bound(plan: Plan) -> list[str]:
    """Return the sentences that say what the promise rests on, and what the bound on the cells covers."""
    if plan.planned_for_other_radios:
        return ["The promise and the bound on the cells hold only for the plan's own settings."]
    trust = ", which takes the schedule's slots on trust" * (plan.method == "outside")
    lines = [f"The promise rests on a queueing analysis{trust}."]
    if plan.cells_per_s_bound:
        flows = "the same flows" if short_flows(plan) else "every flow"
        least = plan.cells_per_s_bound * 0.995  # Rounding must not raise a lower bound.
        lines.append(f"No schedule keeps {flows} on time with under {phrases.short_number(least)} cells a second.")
    return [" ".join(lines)]
