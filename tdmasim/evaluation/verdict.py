"""Judge the verdict on the flows: whether each delivers the rate and the worst delay that the frame promises."""

import math
from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np

from tdmasim import phrases
from tdmasim.evaluation.margins import Margin, significantly_above
from tdmasim.evaluation.result import Reason
from tdmasim.evaluation.tally import Tally
from tdmasim.model.elements import short_end_name
from tdmasim.simulation.packets import SLOT_TOLERANCE
from tdmasim.simulation.sizing.base import Sizing
from tdmasim.simulation.sizing.frame import FrameSizing


@dataclass
class RateVerdict:
    """Whether each flow's rate was judged and how far it may be off, the reasons for failing, and the warnings."""

    judged: list[bool] = field(default_factory=list)
    allowance_bps: list[float] = field(default_factory=list)
    reasons: list[Reason] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def judge_rates(tally: Tally, scripted_ids: Collection[str]) -> RateVerdict:
    """Compare each flow's deliveries with the expected number, and its slowest packet with its worst delay.

    A flow's rate is not judged if it is offered more than its frame rate, if it is in `scripted_ids` because a script
    supplies its traffic, or if it shares a queue with a flow of either kind. Under a MAC other than the frame no
    rate is judged, since none was promised.
    """
    sizing, verdict = tally.sizing, RateVerdict()
    if not isinstance(sizing, FrameSizing):
        return _judge_length_only(tally, scripted_ids)
    scenario, flows, runs = sizing.plan.scenario, sizing.plan.scenario.flows, len(tally.runs)
    overloaded = {i for i, offer in enumerate(sizing.offers) if offer.rate > sizing.frame_rates[i] * (1 + 1e-6)}
    scripted = {i for i, flow in enumerate(flows) if flow.id in scripted_ids}
    excused = _with_flows_sharing_queues(sizing, overloaded | scripted)
    # Under [tsch], the plan promises no rate to a flow that it cannot keep on time.
    unpromised = set(np.flatnonzero(~_promised_on_time(sizing)).tolist()) if sizing.tsch else set()
    too_few, long_enough = [], False
    for i, (flow, offer) in enumerate(zip(flows, sizing.offers, strict=True)):
        expected = offer.expected(sizing.warmup_slots, sizing.duration_slots) * runs
        # A plan that gives each packet dedicated cells for retries promises only `plan.reliability`.
        has_planned_retries = sizing.tsch or (sizing.loss_dispersion[i] and not math.isnan(sizing.worst_delay_slots[i]))
        margin = Margin(tally, i, expected, 1 - scenario.plan.reliability if has_planned_retries else 0.0)
        allowance = margin.with_all_variance
        measurable = expected > allowance
        is_judged = i not in excused and i not in unpromised
        verdict.judged.append(bool(is_judged and measurable))
        long_enough |= is_judged and expected > margin.with_own_variance
        verdict.allowance_bps.append(allowance * tally.bps_per_packet if verdict.judged[-1] else math.nan)
        if i not in scripted and (late := _worst_delay_exceeded(tally, i)):
            verdict.reasons.append(late)
        if not is_judged or offer.rate == 0:
            continue
        # Losses are counted exactly, so the source's own sampling error is no excuse for them.
        if abs(tally.delivered[i] - expected) > allowance or tally.drops[i].total() > margin.without_variance:
            verdict.reasons.append(explain_shortfall(tally, i, expected, "due"))
        elif not measurable:
            too_few.append(flow.id)

    verdict.warnings += _warnings_of_unjudged_rates(sizing, overloaded, scripted, excused)
    if too_few:
        message = (
            f"Too few packets fell in the measured time to judge the rate of {phrases.some(too_few)}. "
            "Raise simulation.duration_s, or lower simulation.packet_bytes."
        )
        if long_enough or verdict.reasons:
            verdict.warnings.append(message)
        else:
            verdict.reasons.append(Reason(cause="too_short", message=message))
    return verdict


def _promised_on_time(sizing: Sizing) -> np.ndarray:
    """Return whether a plan under [tsch] promises `plan.reliability` to each flow."""
    shares = np.array([flow.on_time or 0 for flow in sizing.plan.frame.flows])
    return shares >= sizing.plan.scenario.plan.reliability - 1e-12


def broken_promises(tally: Tally) -> list[Reason]:
    """Return a reason for each flow that a plan under [tsch] promises to keep on time, and that is late too often.

    The promise does not cover faults that the plan does not know of, so a run with any gives no reason.
    """
    plan = tally.sizing.plan
    settings, allowed = plan.scenario.simulation, 1 - plan.scenario.plan.reliability
    faults = settings.packet_error_rate, settings.link_errors, settings.burst_s, settings.fading_db, settings.failures
    if not tally.sizing.tsch or any(faults) or plan.planned_for_other_radios:
        return []
    flows = np.flatnonzero(_promised_on_time(tally.sizing))
    late = flows[significantly_above(tally.deadline_misses[flows], tally.deadline_trials[flows], allowed, True)]
    return [
        Reason(
            cause="late",
            message=f"{flow_name(tally, i)} has {tally.deadline_misses[i]:,} of {tally.deadline_trials[i]:,} packets "
            f"late or lost, and the plan promises at most {phrases.percent(allowed)}.",
            flow=plan.flows[i].id,
        )
        for i in late.tolist()
    ]


def _judge_length_only(tally: Tally, scripted_ids: Collection[str]) -> RateVerdict:
    """Return a verdict that judges no flow, and fails only if no flow has enough packets for a rate to be measured."""
    sizing, flows = tally.sizing, tally.sizing.plan.scenario.flows
    verdict = RateVerdict([False] * len(flows), [math.nan] * len(flows))
    enough = []
    for i, (flow, offer) in enumerate(zip(flows, sizing.offers, strict=True)):
        expected = offer.expected(sizing.warmup_slots, sizing.duration_slots) * len(tally.runs)
        if flow.id in scripted_ids or offer.rate > 0:
            enough.append(flow.id in scripted_ids or expected > Margin(tally, i, expected).with_own_variance)
    if enough and not any(enough):
        message = (
            "Too few packets fell in the measured time to measure the rate of any flow. "
            "Raise simulation.duration_s, or lower simulation.packet_bytes."
        )
        verdict.reasons.append(Reason(cause="too_short", message=message))
    return verdict


def _warnings_of_unjudged_rates(
    sizing: Sizing, overloaded: set[int], scripted: set[int], excused: set[int]
) -> list[str]:
    """Say which flows' rates are not judged, and why. `excused` holds the other two sets and their queues' flows."""
    flows = sizing.plan.scenario.flows

    def names(indices: Collection[int]) -> str:
        return phrases.some(flows[i].id for i in sorted(indices))

    warnings = []
    if too_much := overloaded - scripted:
        # The load plays no part in what a periodic flow offers.
        what = "The frame falls behind" if all(flows[i].period_s for i in too_much) else "The load is above 1"
        warnings.append(
            f"{what} (offered more than their frame rate: {names(too_much)}). Shared queues then change the flows' "
            f"shares, so the rates of {phrases.count(len(excused), 'flow')} are reported and not judged."
        )
    if scripted:
        warnings.append(
            f"The rates of {names(_with_flows_sharing_queues(sizing, scripted))} are reported and not judged: a script "
            "supplies their traffic, or that of a flow that shares a queue."
        )
    return warnings


def flow_name(tally: Tally, i: int) -> str:
    """Return the name of flow `i` for a message, such as "flow f0 (a→b)"."""
    flow = tally.sizing.plan.scenario.flows[i]
    return f"flow {flow.id} ({short_end_name(flow.source)}→{short_end_name(flow.destination)})"


def _with_flows_sharing_queues(sizing: Sizing, flows: set[int]) -> set[int]:
    """Return the indices in `flows`, and those of every flow that shares a queue with one of them."""
    queues = {queue for route in sizing.routes if route.flow in flows for queue in route.queues}
    return flows | {route.flow for route in sizing.routes if not queues.isdisjoint(route.queues)}


def _worst_delay_exceeded(tally: Tally, i: int) -> Reason | None:
    """Return a reason if a packet of flow `i` took longer than the plan's worst delay in a run without losses."""
    sizing, slot_s = tally.sizing, tally.sizing.plan.frame.slot_s
    slowest = max((run.max_delay_slots[i] for run in tally.runs if not run.lost_tries), default=0.0)
    if not slowest > sizing.worst_delay_slots[i] + SLOT_TOLERANCE:
        return None
    message = (
        f"{flow_name(tally, i)} has a packet that took {phrases.duration(slowest * slot_s, 6)} or more with no try "
        f"lost, and the plan's worst delay for it is {phrases.duration(sizing.worst_delay_slots[i] * slot_s, 6)}."
    )
    return Reason(cause="late", message=message, flow=sizing.plan.flows[i].id)


def explain_shortfall(tally: Tally, i: int, expected: float, expected_as: str) -> Reason:
    """Return the reason why flow `i` did not deliver `expected` packets: drops, growing queues or its source.

    `expected_as` is the message's word for the expected packets, "due" or "offered".
    """
    sizing, flow = tally.sizing, tally.sizing.plan.scenario.flows[i]
    parts = [
        f"{phrases.count(n, 'packet')} lost to {cause} at node {node}"
        for (cause, node), n in tally.drops[i].most_common(3)
    ]
    growth, node, slot = int(tally.queue_growth[i]), None, None
    if growth > 0.1 * (expected - tally.delivered[i]) > 0:
        early = sizing.warmup_slots < sizing.latency_slots[i]
        parts.append(f"{growth:,} more queued at the end" + (" (the warm-up may be too short)" if early else ""))
    cause: str = "queued" if growth > 0 and tally.delivered[i] < expected else "source"
    if tally.drops[i]:
        commonest = tally.drops[i].most_common(1)[0][0]
        cause, node = commonest
        if isinstance(sizing, FrameSizing):
            first = next(run.first_drops[i][commonest] for run in tally.runs if commonest in run.first_drops[i])
            slot = first % sizing.frame_slots
            parts[0] += f", first in slot {slot} of the frame"
    elif cause == "queued" and sizing.plan.scenario.mac.routing == "plan":
        links = [queue.link for route in sizing.routes if route.flow == i for queue in route.queues]
        node = max(links, key=tally.runs[0].peak_queues.__getitem__)[0]
        parts.append(f"the longest queue is at node {node}")
    measured, due = (phrases.rate(packets * tally.bps_per_packet) for packets in (tally.delivered[i], expected))
    why = "; ".join(parts) or f"its source offered {phrases.rate(tally.generated[i] * tally.bps_per_packet)}"
    message = f"{flow_name(tally, i)} delivered {measured} where {due} was {expected_as}: {why}."
    return Reason(cause=cause, message=message, flow=flow.id, slot=slot, node=node)
