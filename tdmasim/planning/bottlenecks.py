"""What limits a schedule: the node resources that keep priced links out of its sets, and the dearest links."""

from typing import Final

import numpy as np
from scipy import sparse

from tdmasim.model.plan import Bottlenecks, LinkPrice, NodeLimit
from tdmasim.planning.problem import Problem, Schedule

_LISTED = 20
_RESOURCES: Final = ("beams", "decoders", "duplex")


def find_bottlenecks(problem: Problem, schedule: Schedule) -> Bottlenecks:
    """A link missing from a set shares its price equally among the resources that keep it out.

    A resource's importance is the largest such share in each set, since one more beam or decoder lets in
    about one more link, averaged over time.
    """
    network, nodes = problem.network, len(problem.network.ids)
    priced = np.flatnonzero(
        (schedule.prices > 1e-9 * schedule.prices.max()) & (problem.utilisation(schedule.routing) > 0)
    )
    senders, receivers = network.senders[priced], network.receivers[priced]
    link, node = sparse.coo_array(problem.rules.reach[priced]).coords
    importance, exhausted = np.zeros((3, nodes)), np.zeros((3, nodes))
    stray = np.zeros(nodes)
    for links, share in zip(schedule.sets, schedule.shares, strict=True):
        members = list(links)
        sending = np.bincount(network.senders[members], minlength=nodes)
        receiving = np.bincount(network.receivers[members], minlength=nodes)
        heard = np.bincount(problem.rules.reach[members].indices, minlength=nodes)
        no_beam, no_decoder = sending >= network.beams, heard >= network.decoders
        busy = network.half_duplex & (sending + receiving > 0)
        exhausted += share * np.array([no_beam, no_decoder & (receiving > 0), busy])
        stray += share * (no_decoder & (receiving > 0)) * (1 - receiving / np.maximum(heard, 1))
        everyone = np.arange(len(priced))
        reasons = [  # (resource, link, node, whether that node keeps that link out)
            (0, everyone, senders, no_beam[senders]),
            (1, link, node, no_decoder[node] & ((receiving[node] > 0) | (node == receivers[link]))),
            (2, everyone, senders, network.half_duplex[senders] & (receiving[senders] > 0)),
            (2, everyone, receivers, network.half_duplex[receivers] & (sending[receivers] > 0)),
        ]
        blockers = sum(np.bincount(which[blocks], minlength=len(priced)) for _, which, _, blocks in reasons)
        stake = schedule.prices[priced] * ~np.isin(priced, members) / np.maximum(blockers, 1)
        largest = np.zeros((3, nodes))
        for resource, which, where, blocks in reasons:
            np.maximum.at(largest[resource], where[blocks], stake[which[blocks]])
        importance += share * largest

    top = np.unravel_index(np.argsort(-importance, axis=None, kind="stable")[:_LISTED], importance.shape)
    dearest = priced[np.argsort(-schedule.prices[priced], kind="stable")[:_LISTED]]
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
            LinkPrice(link=network.links[k], price=schedule.prices[k] * problem.objective_unit) for k in dearest
        ),
    )
