"""Find what limits a schedule: the nodes' resources, the interfering beams, and the highest shadow prices."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import Final

import numpy as np
from scipy import sparse

from tdmasim.model.plan import Bottlenecks, Interferer, LinkPrice, NodeLimit
from tdmasim.planning.problem import CellSet, Problem, Schedule

_MOST_LISTED = 20  # Each list of bottlenecks has at most this many entries.
# Sets are sampled if they make more than so many pairs with the priced links, but at no fewer moments than this.
_MOST_PAIRS, _FEWEST_MOMENTS = 20_000, 16
_FULL_WIRE = 0.95  # A wire counts as full from this utilisation on.
_RESOURCES: Final = ("beams", "decoders", "duplex")


def find_bottlenecks(problem: Problem, schedule: Schedule) -> Bottlenecks:
    """Attribute the links' shadow prices to the resources that block them and the beams that slow them.

    A link that is missing from a set shares its price equally among the resources that keep it out. A resource's
    importance is the largest such share in each set, averaged over time, since one more beam or decoder lets in about
    one more link. Any other link loses a part of its price by running slower than it would alone, and that loss is
    shared among the beams that disturb it.
    """
    network, nodes = problem.network, len(problem.network.ids)
    has_price = (schedule.prices > 1e-9 * schedule.prices.max()) & (problem.utilisation(schedule.routing) > 0)
    # An inexact solver also leaves small prices on wires that have room to spare.
    has_price &= problem.on_air | (problem.utilisation(schedule.routing) > _FULL_WIRE)
    priced = np.flatnonzero(has_price & problem.on_air)
    importance, exhausted, stray = np.zeros((3, nodes)), np.zeros((3, nodes)), np.zeros(nodes)
    losses: dict[int, Counter[int]] = defaultdict(Counter)
    for cells, share in _sampled_sets(schedule, len(priced)):
        members, channels = problem.split(cells)
        used_up, foreign, reasons = _obstacles(problem, members, channels, priced)
        exhausted += share * used_up
        stray += share * used_up[1] * foreign
        blockers = sum(np.bincount(which, minlength=len(priced)) for _, which, _ in reasons)
        absent = ~np.isin(priced, members)
        stake = schedule.prices[priced] * absent / np.maximum(blockers, 1)
        largest = np.zeros((3, nodes))
        for resource, which, where in reasons:
            np.maximum.at(largest[resource], where, stake[which])
        importance += share * largest
        victims = priced[~absent | (blockers == 0)]
        for beam, victim, lost in problem.rules.interference_losses(members, channels, victims, problem.speeds):
            losses[beam][victim] += share * lost * schedule.prices[victim]

    top = np.unravel_index(np.argsort(-importance, axis=None, kind="stable")[:_MOST_LISTED], importance.shape)
    highest_priced = np.argsort(-schedule.prices * has_price, kind="stable")[: min(_MOST_LISTED, has_price.sum())]
    all_losses = sum(costs.total() for costs in losses.values())
    return Bottlenecks(
        nodes=tuple(
            NodeLimit(
                node=network.ids[n],
                resource=_RESOURCES[r],
                importance=importance[r, n] / importance.sum(),
                exhausted=min(1.0, exhausted[r, n]),
                stray=stray[n] / exhausted[r, n] if r == 1 and exhausted[r, n] else 0.0,
            )
            for r, n in zip(*top, strict=True)
            if importance[r, n] > 0
        ),
        links=tuple(
            LinkPrice(link=network.links[k], price=schedule.prices[k] * problem.objective_unit) for k in highest_priced
        ),
        interferers=tuple(
            Interferer(
                link=network.links[beam],
                victim=network.links[costs.most_common(1)[0][0]],
                importance=costs.total() / all_losses,
            )
            for beam, costs in sorted(losses.items(), key=lambda entry: -entry[1].total())[:_MOST_LISTED]
        ),
    )


def _sampled_sets(schedule: Schedule, priced: int) -> Iterable[tuple[CellSet, float]]:
    """Return all the sets with their shares or, on a large network, those at a few evenly spaced moments."""
    count = max(_FEWEST_MOMENTS, _MOST_PAIRS // max(priced, 1))
    if len(schedule.sets) <= count:
        return zip(schedule.sets, schedule.shares, strict=True)
    moments = np.searchsorted(np.cumsum(schedule.shares), (np.arange(count) + 0.5) / count)
    return [(schedule.sets[k], times / count) for k, times in Counter(moments.tolist()).items()]


def _obstacles(
    problem: Problem, members: np.ndarray, channels: np.ndarray, priced: np.ndarray
) -> tuple[np.ndarray, np.ndarray, list[tuple[int, np.ndarray, np.ndarray]]]:
    """Return three things about the set with the links `members`.

    The first says which resources (rows, as in `_RESOURCES`) are used up at which nodes (columns). The second is the
    share of the beams that each node hears that are aimed at other nodes. The third lists what keeps priced links out,
    as triples of a resource, the links' places in `priced`, and the nodes that lack the resource.
    """
    network, nodes, reach = problem.network, len(problem.network.ids), problem.rules.reach
    senders, receivers = network.senders[priced], network.receivers[priced]
    sending = np.bincount(network.senders[members], minlength=nodes)
    receiving = np.bincount(network.receivers[members], minlength=nodes)
    fixed = network.fixed_channel[priced]
    highest = max(channels.max(initial=0) + 1, fixed.max(initial=0))
    heard, tuned = np.zeros((2, min(network.channels, highest + 1), nodes), int)
    beam, node = sparse.coo_array(reach[members]).coords
    np.add.at(heard, (channels[beam], node), 1)
    tuned[channels, network.receivers[members]] = 1
    load = (heard * tuned).sum(axis=0)

    # Find the nodes whose decoders each priced link would overload, on its own channel or where they are fewest.
    link, node = sparse.coo_array(reach[priced]).coords
    full = (load + heard * (1 - tuned) >= network.decoders)[:, node] & (
        (tuned[:, node] > 0) | (node == receivers[link])
    )
    clearest = np.argmin([np.bincount(link[row], minlength=len(priced)) for row in full], axis=0)
    clearest = np.where(fixed >= 0, fixed, clearest)
    no_beam, half, everyone = sending >= network.beams, network.half_duplex, np.arange(len(priced))
    reasons = [
        (0, everyone, senders, no_beam[senders]),
        (1, link, node, full[clearest[link], np.arange(len(link))]),
        (2, everyone, senders, half[senders] & (receiving[senders] > 0)),
        (2, everyone, receivers, half[receivers] & (sending[receivers] > 0)),
    ]
    return (
        np.array([no_beam, load >= network.decoders, half & (sending + receiving > 0)]),
        1 - receiving / np.maximum(load, 1),
        [(resource, which[blocks], where[blocks]) for resource, which, where, blocks in reasons],
    )
