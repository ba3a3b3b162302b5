"""Did each flow deliver what the frame promised it?"""

import math
from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from tdmasim import phrases
from tdmasim.experiments.result import Reason
from tdmasim.experiments.tally import Tally
from tdmasim.simulation.sizing import Sizing

_FALSE_ALARMS = 1e-4  # The chance that sampling error alone fails a run, over all of its flows.
_MOST_CUT = 0.05  # The most of a flow's packets that a window which does not suit the frame is forgiven for.


@dataclass
class RateVerdict:
    judged: list[bool] = field(default_factory=list)
    allowance_bps: list[float] = field(default_factory=list)
    reasons: list[Reason] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def judge_rates(tally: Tally, supplied: Collection[str]) -> RateVerdict:
    """`supplied` names the flows whose traffic a script made, for which no rate was promised."""
    sizing, verdict = tally.sizing, RateVerdict()
    flows, settings, runs = sizing.plan.scenario.flows, sizing.plan.scenario.simulation, len(tally.runs)
    overloaded = {i for i, offer in enumerate(sizing.offers) if offer.rate > sizing.frame_rates[i] * (1 + 1e-6)}
    scripted = {i for i, flow in enumerate(flows) if flow.id in supplied}
    excused = _with_queue_mates(sizing, overloaded | scripted)
    deviations = -special.ndtri(_FALSE_ALARMS / 2 / len(flows))
    random = settings.packet_error_rate > 0 or bool(settings.link_errors) or any(o.dispersion for o in sizing.offers)
    paths = np.bincount([route.flow for route in sizing.routes], minlength=len(flows))
    cut_slots = _slots_cut(sizing)
    too_few = []
    for i, (flow, offer) in enumerate(zip(flows, sizing.offers, strict=True)):
        expected = offer.expected(sizing.warmup, sizing.duration) * runs
        edges = (2 + paths[i]) * runs + min(offer.rate * cut_slots[i] * runs, _MOST_CUT * expected)
        may_lose = settings.tolerance * expected + edges
        if random:
            may_lose += deviations * math.sqrt(settings.tolerance * expected)
        allowance = may_lose + deviations * math.sqrt(offer.dispersion * expected)
        measurable = expected > allowance
        verdict.judged.append(bool(i not in excused and measurable))
        verdict.allowance_bps.append(allowance * tally.bps_per_packet if verdict.judged[-1] else math.nan)
        if i in excused or offer.rate == 0:
            continue
        # Losses are counted exactly, so the source's own sampling error is no excuse for them.
        if abs(tally.delivered[i] - expected) > allowance or tally.drops[i].total() > may_lose:
            verdict.reasons.append(_explain(tally, i, expected))
        elif not measurable:
            too_few.append(flow.id)

    def names(indices: Collection[int]) -> str:
        return phrases.some(flows[i].id for i in sorted(indices))

    if overloaded - scripted:
        verdict.warnings.append(
            f"The load is above 1 (offered more than their frame rate: {names(overloaded - scripted)}). Shared queues "
            f"then change the flows' shares, so the rates of {phrases.count(len(excused), 'flow')} are reported and "
            "not judged."
        )
    if scripted:
        verdict.warnings.append(
            f"The rates of {names(_with_queue_mates(sizing, scripted))} are reported and not judged: a script "
            "supplies their traffic, or that of a flow that shares a queue."
        )
    if too_few:
        message = (
            f"Too few packets fell in the measured time to judge the rate of {phrases.some(too_few)}. "
            "Raise simulation.duration_s, or lower simulation.packet_bytes."
        )
        if any(verdict.judged) or verdict.reasons:
            verdict.warnings.append(message)
        else:
            verdict.reasons.append(Reason(cause="too_short", message=message))
    return verdict


def _with_queue_mates(sizing: Sizing, flows: set[int]) -> set[int]:
    links = {link for route in sizing.routes if route.flow in flows for link in route.links}
    return flows | {route.flow for route in sizing.routes if not links.isdisjoint(route.links)}


def _slots_cut(sizing: Sizing) -> np.ndarray:
    """How many slots' worth of each flow the window may cut off.

    None, if the queues have settled and the window is whole frames: it then ends as it began.
    """
    steady = all(offer.start == 0 and offer.stop == math.inf for offer in sizing.offers)
    if steady and (sizing.duration - sizing.warmup) % sizing.frame_slots == 0:
        return np.maximum(sizing.latency - sizing.warmup, 0)
    return sizing.latency


def _explain(tally: Tally, i: int, expected: float) -> Reason:
    sizing, flow = tally.sizing, tally.sizing.plan.scenario.flows[i]
    parts = [
        f"{phrases.count(n, 'packet')} lost to {cause} at node {node}"
        for (cause, node), n in tally.drops[i].most_common(3)
    ]
    growth, node, slot = int(tally.queue_growth[i]), None, None
    if growth > 0.1 * (expected - tally.delivered[i]) > 0:
        early = sizing.warmup < sizing.latency[i]
        parts.append(f"{growth:,} more queued at the end" + (" (the warm-up may be too short)" if early else ""))
    cause: str = "queued" if growth > 0 and tally.delivered[i] < expected else "source"
    if tally.drops[i]:
        worst = tally.drops[i].most_common(1)[0][0]
        cause, node = worst
        slot = next(run.first_drops[i][worst] for run in tally.runs if worst in run.first_drops[i]) % sizing.frame_slots
        parts[0] += f", first in slot {slot} of the frame"
    elif cause == "queued":
        links = [link for route in sizing.routes if route.flow == i for link in route.links]
        node = max(links, key=tally.runs[0].peak_queues.__getitem__)[0]
        parts.append(f"the longest queue is at node {node}")
    measured, due = (phrases.rate(packets * tally.bps_per_packet) for packets in (tally.delivered[i], expected))
    why = "; ".join(parts) or f"its source offered {phrases.rate(tally.generated[i] * tally.bps_per_packet)}"
    message = f"flow {flow.id} ({flow.source}→{flow.destination}) delivered {measured} where {due} was due: {why}."
    return Reason(cause=cause, message=message, flow=flow.id, slot=slot, node=node)
