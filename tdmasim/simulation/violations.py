"""The rules that a frame breaks as scheduled, whether or not its beams have anything to send."""

import heapq
import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import islice
from typing import Literal

from tdmasim.model.frame import Frame
from tdmasim.model.network import LinkName, Network
from tdmasim.model.validation import Checked
from tdmasim.phrases import count, some
from tdmasim.simulation.medium import Medium

Rule = Literal["beams", "decoders", "half_duplex", "no_link", "capacity"]
_SLOTS_LISTED = 100


class Violation(Checked):
    """One node breaking one rule with the same beams, however many slots it does so in."""

    rule: Rule
    node: str
    beams: tuple[LinkName, ...]
    slots: tuple[int, ...]  # The first hundred.
    slot_count: int
    message: str


def find_violations(network: Network, frame: Frame) -> list[Violation]:
    medium = Medium(network)
    found: dict[tuple[Rule, str, tuple[LinkName, ...]], list[list[int]]] = defaultdict(list)
    for links, slots in frame.used_sets:
        for rule, node, beams in _broken(network, medium, links):
            found[rule, node, tuple(beams)].append(slots)
    violations = []
    for (rule, node, named), groups in found.items():
        first, total = tuple(islice(heapq.merge(*groups), _SLOTS_LISTED)), sum(map(len, groups))
        where = f"slot {first[0]}" if total == 1 else f"slots {', '.join(map(str, first[:5]))}"
        where += f" and {total - 5:,} more" if total > 5 else ""
        message = f"{where}: {_explain(network, rule, node, named)}"
        violations.append(Violation(rule=rule, node=node, beams=named, slots=first, slot_count=total, message=message))
    return sorted(violations, key=lambda violation: (violation.slots[0], violation.node, violation.rule))


def _broken(
    network: Network, medium: Medium, links: tuple[LinkName, ...]
) -> Iterator[tuple[Rule, str, list[LinkName]]]:
    picture = medium.picture(links)
    for link in links:
        if link not in network.link_index:
            yield "no_link", link[0], [link]
    for node, extra in picture.silenced.items():
        yield "beams", node, picture.sent[node] + extra
    for node in picture.jammed:
        yield "decoders", node, sorted(picture.heard[node])
    for node in picture.deaf:
        yield "half_duplex", node, sorted(link for own in picture.sent.values() for link in own if node in link)


def _explain(network: Network, rule: Rule, node: str, beams: tuple[LinkName, ...]) -> str:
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
    length_m = math.dist(network.positions[i], network.positions[network.index[beams[0][1]]])
    why = "it is not among the listed links"
    if length_m > network.range_m:
        why = f"it is {length_m:g} m long, and the range is {network.range_m:g} m"
    return f"node {node} has no link {names[0]}: {why}."
