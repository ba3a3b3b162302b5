"""The rules that a frame breaks as scheduled, whether or not its beams have anything to send."""

import heapq
import math
from collections import defaultdict
from itertools import islice
from typing import Any, Literal

import numpy as np

from tdmasim import phrases
from tdmasim.model.network import LinkName, Network
from tdmasim.model.plan import Plan
from tdmasim.model.validation import Checked
from tdmasim.phrases import count, some
from tdmasim.simulation.media.base import Beam, Medium, SlotEvaluation
from tdmasim.simulation.media.beams import Fault
from tdmasim.simulation.media.evaluations import SlotEvaluations, slot_evaluations
from tdmasim.simulation.media.reach import fixed_lobes_hold
from tdmasim.simulation.tsch.rules import StackRule, stack_breaches

Rule = Literal[Fault, "capacity", StackRule]
_Breach = tuple[Fault, str, tuple[LinkName, ...]]  # It holds a rule, the node that breaks it, and the beams.
_SLOTS_LISTED = 100


class Violation(Checked):
    """One node breaking one rule with the same beams, however many slots it does so in.

    Under the rule "sinr" there is one for each link, and its figures and interferers are those of its worst slot.

    Attributes
    ----------
    rule : str
        One of "beams" (more than M), "no_link", "channel", "channel_switch", "half_duplex", "decoders" (more than K),
        "rate", "sinr" and "capacity" (the routes claim more than a link's slots, a wire or an uplink can carry).
        Under [tsch] there are also "frame_length", "shared_slot", "max_cells" and "next_hop".
    node : str
        The node at which the rule is broken. It is empty for "frame_length".
    beams : tuple of (str, str)
        The links involved, each as its sender and receiver.
    slots : tuple of int
        The first hundred slots of the frame in which the rule is broken.
    slot_count : int
        The number of all such slots.
    message : str
        A sentence that says what is wrong.
    sinr_db, sinr_needed_db : float or None
        Under "sinr", the link's SINR and the one that its rate needs. The latter is None if no SINR carries the rate.
    interferers : tuple of (str, str)
        Under "sinr", up to three links that interfere, strongest first.
    """

    rule: Rule
    node: str
    beams: tuple[LinkName, ...]
    slots: tuple[int, ...]
    slot_count: int
    message: str
    sinr_db: float | None = None
    sinr_needed_db: float | None = None
    interferers: tuple[LinkName, ...] = ()


def find_violations(plan: Plan) -> list[Violation]:
    """Return every rule that the plan's frame breaks, in the order of the first slot in which each is broken."""
    evaluations = slot_evaluations(plan)
    found: dict[_Breach, list[tuple[Beam, list[int]]]] = defaultdict(list)
    beams, slots_of_sets = evaluations.beams, plan.frame.slots_of_sets
    for number in np.unique(beams.set[beams.faults.any(axis=0)]).tolist():
        if not (slots := slots_of_sets[number]):
            continue
        evaluation = evaluations.evaluate_set(number)
        breaches = {_breach_of(evaluation, beam, fault): beam for beam in evaluation.beams for fault in beam.faults}
        for breach, beam in breaches.items():
            found[breach].append((beam, slots))
    violations = [_violation(evaluations, breach, cases) for breach, cases in found.items()]
    for rule, node, links, slots, message in stack_breaches(plan, plan.scenario.tsch) if plan.scenario.tsch else ():
        listed = tuple(slots[:_SLOTS_LISTED])
        violations.append(
            Violation(rule=rule, node=node, beams=links, slots=listed, slot_count=len(slots), message=message)
        )
    return sorted(violations, key=lambda violation: (violation.slots[0], violation.node, violation.rule))


def _breach_of(evaluation: SlotEvaluation, beam: Beam, rule: Fault) -> _Breach:
    """Return the key under which a beam's fault is grouped with the same fault in other beams and slots."""
    sender, receiver = beam.link
    if rule == "beams":
        return rule, sender, tuple(other.link for other in evaluation.beams if other.link[0] == sender)
    if rule == "decoders":
        return rule, receiver, tuple(sorted(evaluation.heard[receiver]))
    if rule == "half_duplex":
        return rule, receiver, tuple(sorted(other.link for other in evaluation.sent if receiver in other.link))
    return rule, receiver if rule == "sinr" else sender, (beam.link,)


def _violation(evaluations: SlotEvaluations, breach: _Breach, cases: list[tuple[Beam, list[int]]]) -> Violation:
    """Describe one breach, given a beam and the slots of each set in which it occurs."""
    (rule, node, beams), groups, medium = breach, [slots for _, slots in cases], evaluations.medium
    first, total = tuple(islice(heapq.merge(*groups), _SLOTS_LISTED)), sum(map(len, groups))
    where = f"slot {first[0]}" if total == 1 else f"slots {', '.join(map(str, first[:5]))}"
    where += f" and {total - 5:,} more" if total > 5 else ""
    figures: dict[str, Any] = {}
    if rule == "sinr":
        beam, slots = max(cases, key=lambda case: _sinr_deficit_db(case[0]))
        what = _explain_low_sinr(medium, beam, f" in slot {slots[0]}, its worst" if len(cases) > 1 else "")
        figures = {"sinr_db": beam.sinr_db, "sinr_needed_db": beam.sinr_needed_db}
        figures = {key: db for key, db in figures.items() if math.isfinite(db)} | {"interferers": beam.interferers}
        beams += beam.interferers
    elif rule == "channel_switch":
        node, what = evaluations.kept_channels.refused[beams[0], cases[0][0].channel]
    else:
        what = _explain(medium, breach, max((beam for beam, _ in cases), key=lambda beam: beam.rate_bps))
    return Violation(
        rule=rule, node=node, beams=beams, slots=first, slot_count=total, message=f"{where}: {what}", **figures
    )


def _sinr_deficit_db(beam: Beam) -> float:
    """Return how far the beam's SINR is below the one that it needs."""
    assert beam.sinr_needed_db is not None and beam.sinr_db is not None
    return beam.sinr_needed_db - beam.sinr_db


def _explain_low_sinr(medium: Medium, beam: Beam, when: str) -> str:
    if beam.sinr_needed_db == math.inf:
        return f"{_explain_high_rate(medium, beam)} No SINR carries that."
    digits = (
        1 if _sinr_deficit_db(beam) >= 0.2 else min(1 - math.floor(math.log10(max(_sinr_deficit_db(beam), 1e-9))), 7)
    )
    blame = ", ".join(f"{a}→{b}" for a, b in beam.interferers)
    return (
        f"link {'→'.join(beam.link)} needs an SINR of {beam.sinr_needed_db:.{digits}f} dB for "
        f"{phrases.rate(beam.rate_bps)}, and has {beam.sinr_db:.{digits}f} dB{when}. "
        + (f"The strongest interference is from {blame}." if blame else "Nothing interferes: the signal is too weak.")
    )


def _explain_high_rate(medium: Medium, beam: Beam) -> str:
    sent, most = phrases.rate(beam.rate_bps), phrases.rate(medium.max_rate_bps(beam.link))
    return f"link {'→'.join(beam.link)} is sent at {sent}, but its top rate is {most}."


def _explain(medium: Medium, breach: _Breach, beam: Beam) -> str:
    """Return the sentence for a breach of any rule but "sinr"."""
    (rule, node, beams), network = breach, medium.network
    i, names = network.index[node], [f"{a}→{b}" for a, b in beams]
    if rule == "beams":
        most = int(network.beams[i])
        return (
            f"node {node} has {count(most, 'beam')} but is given {len(beams)} links ({some(names, 8)}); "
            f"silent: {some(names[most:])}."
        )
    if rule == "decoders":
        return (
            f"node {node} has {count(int(network.decoders[i]), 'decoder')} but {len(beams)} beams reach it "
            f"({some(names, 8)}): a collision."
        )
    if rule == "half_duplex":
        return f"node {node} is half duplex but both sends and receives ({some(names, 8)})."
    if rule == "channel":
        return (
            f"link {names[0]} is on channel {beam.channel}, counting from 0, but the scenario has "
            f"{count(network.channels, 'channel')}. Raise radio.channels, or plan again."
        )
    if rule == "rate":
        return _explain_high_rate(medium, beam)
    return f"node {node} has no link {names[0]}: {_why_no_link(medium, beam.link)}."


def _why_no_link(medium: Medium, link: LinkName) -> str:
    topology, range_m = medium.scenario.topology, medium.scenario.radio.range_m
    length_m = _length_m(medium.network, link)
    if link in (topology.down or ()):
        return "it is down"
    if link in medium.network.link_index:
        return "a wire joins them, and a wire takes no slot"
    if offline := [node for node in link if medium.network.offline[medium.network.index[node]]]:
        return f"node {offline[0]} is offline"
    if range_m and length_m > range_m:
        return f"it is {length_m:g} m long, and the range is {range_m:g} m"
    if turned := [node for node, other in (link, link[::-1]) if _faces_away(medium.network, node, other)]:
        return f"the fixed antenna of node {turned[0]} does not face along it"
    if topology.links is not None and link not in medium.network.weak_links:
        return "it is not among the listed links"
    return "its signal is too weak for any rate, even alone"


def _faces_away(network: Network, node: str, other: str) -> bool:
    return not fixed_lobes_hold(network, np.array([network.index[node]]), network.index[other])[0]


def _length_m(network: Network, link: LinkName) -> float:
    return math.dist(*(network.positions[network.index[node]] for node in link))
