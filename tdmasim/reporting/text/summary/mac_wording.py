"""The sentences about a run under a MAC other than the plan's frame, and about the search for the largest load."""

from typing import TYPE_CHECKING

from tdmasim import phrases
from tdmasim.model.plan import Plan

if TYPE_CHECKING:
    from tdmasim.evaluation.result import Result

_PROTOCOLS = {
    "aloha": "Under slotted ALOHA, each node with packets sent at random in each slot.",
    "csma": "Under CSMA/CA, nodes sensed the medium, backed off and acknowledged packets as in 802.11's DCF, in "
    "continuous time.",
    "greedy": "In each slot, links were taken in order of backlog, each if it fitted with those before it.",
    "max-weight": "In each slot, the links were chosen for the largest sum of backlog × rate.",
}


def mac_name(result: "Result") -> str:
    """Name whatever chose the senders, such as "csma", "greedy with backpressure" or "the plan's frame"."""
    if result.uses_frame:
        return "the plan's frame"
    return "the policy " * result.mac_is_policy + result.mac + " with backpressure" * (result.routing != "plan")


def about_mac(result: "Result") -> list[str]:
    """Say how the senders and the routes were chosen, and what the run took from the plan."""
    protocol = f"In each slot, the policy {result.mac} chose the links."
    taken = "the routes, the flows' rates at load 1 and the bound, and its slots were not used."
    if result.routing != "plan":
        taken = "the flows' rates at load 1 and the bound. Packets went by backpressure, over any link."
    return [protocol if result.mac_is_policy else _PROTOCOLS[result.mac], f"The plan gave {taken}"]


def about_approximation(result: "Result") -> list[str]:
    """Return a line if max-weight did not find the heaviest set in every slot."""
    if not result.approximate:
        return []
    return ["Max-weight was approximate: a short search chose its sets, so the exact rule may do better."]


def about_lost_tries(result: "Result") -> list[str]:
    """Return a line with the tries that were lost on the air, by cause. Older results do not have them."""
    if result.lost_tries is None:
        return []
    if not result.lost_tries:
        return ["No try was lost on the air."]
    causes = ", ".join(f"{tries:,} {cause}" for cause, tries in result.lost_tries.items())
    return [f"Lost tries: {causes}, out of {result.packet_hops:,} in all."]


def about_queues(result: "Result") -> list[str]:
    """Return a line with the packets that were queued after the warm-up and at the end, if any ever were."""
    timeline = result.timeline
    if not any(timeline.queued_packets):
        return []
    at_edges = zip(timeline.edges_s, timeline.queued_packets, strict=False)
    first = next(packets for edge_s, packets in at_edges if edge_s >= result.warmup_s * (1 - 1e-9))
    return [
        f"Packets in all queues: {first:,.0f} after the warm-up, and {timeline.queued_packets[-1]:,.0f} at the end."
    ]


def about_load_search(result: "Result") -> list[str]:
    """Say how the largest sustained load was found, if it was searched for."""
    if not result.load_trials:
        return []
    line = f"The search for the largest load made {phrases.count(len(result.load_trials), 'run')}."
    failed = [trial for trial in result.load_trials if not trial.sustained and trial.load > result.load]
    if failed and any(trial.sustained for trial in result.load_trials):
        nearest = min(failed, key=lambda trial: trial.load)
        share = phrases.percent(nearest.least_delivered)
        line += f" At load {nearest.load:g}, a flow delivered only {share} of what it offered."
    return [f"{line} All other figures are of the run at load {result.load:g}."]


def mac_advice(plan: Plan, result: "Result") -> list[str]:
    """Advise a search for the largest load where the MAC fell behind and the load scales the flows that suffer."""
    behind = {reason.flow for reason in result.service_reasons if reason.cause == "undelivered"}
    scaled = {flow.id for flow in plan.scenario.flows if flow.offered_bps is None and flow.period_s is None}
    if result.load_trials or not behind & scaled:
        return []
    return [f"To find the largest load that {mac_name(result)} sustains, add --load max."]
