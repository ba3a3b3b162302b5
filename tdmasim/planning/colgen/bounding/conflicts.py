"""How strongly pairs of links conflict, and orders of links in which those that conflict stand close together.

The Russian-doll search is quick in such an order. Nothing here needs to be exact, since no bound rests on it.
"""

from collections.abc import Callable

import numpy as np

from tdmasim.model.network import Network
from tdmasim.planning.interference.sinr import SinrModel
from tdmasim.planning.problem import Problem


def conflicts(problem: Problem, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Return, for each pair from two lists of links, about what share of one link's slot it costs to send together."""
    lost = _speed_lost(problem, rows, columns)
    lost = lost + (lost if rows is columns else _speed_lost(problem, columns, rows)).T
    lost = lost * _chance_of_meeting(problem.network, rows, columns)
    return np.minimum(np.maximum(lost, _radios_shared(problem, rows, columns)), 1)


def co_channel_conflicts(problem: Problem, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Return, for each pair from two lists of links, about what share of a slot they gain on different channels."""
    lost = np.minimum(_speed_lost(problem, rows, columns) + _speed_lost(problem, columns, rows).T, 1)
    return lost * (_radios_shared(problem, rows, columns) < 1)


def _chance_of_meeting(network: Network, rows: np.ndarray, columns: np.ndarray) -> np.ndarray | float:
    """Return the chance that each pair of links is on one channel, if those that are free take any at random."""
    own, others = network.fixed_channel[rows, None], network.fixed_channel[columns]
    if (others < 0).all():
        return 1 / network.channels
    return np.where((own < 0) | (others < 0), 1 / network.channels, own == others)


def weighted_conflicts(problem: Problem, weights: np.ndarray, links: np.ndarray) -> np.ndarray:
    """Return, for each pair of links, about how much less they weigh together than apart."""
    lost, lighter = (
        _speed_lost(problem, links, links) * weights[links],
        np.minimum.outer(weights[links], weights[links]),
    )
    lost = (lost + lost.T) * _chance_of_meeting(problem.network, links, links)
    found = np.maximum(lost, lighter * _radios_shared(problem, links, links))
    return np.minimum(found, lighter) * (1 - np.eye(len(links)))


def _speed_lost(problem: Problem, beams: np.ndarray, victims: np.ndarray) -> np.ndarray:
    """Return the share of each victim's speed (columns) that each beam (rows) takes. K decoders divide it."""
    network, rules = problem.network, problem.rules
    if isinstance(rules, SinrModel):
        speeds = problem.speeds(victims, rules.rate_bps(victims, rules.interference_at(beams, victims)))
        return (1 - speeds) / (1 + rules.cancelled[victims])
    receivers = network.receivers[victims]
    return rules.reach[beams][:, receivers].toarray() * (beams[:, None] != victims) / network.decoders[receivers]


def _radios_shared(problem: Problem, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Return how much of a common node's beams or decoders each pair uses, plus 1 if half duplex forbids it."""
    network = problem.network
    senders, receivers = network.senders[columns], network.receivers[columns]
    own_senders, own_receivers = network.senders[rows, None], network.receivers[rows, None]
    shared = (own_senders == senders) / network.beams[senders] + (own_receivers == receivers) / network.decoders[
        receivers
    ]
    half = network.half_duplex
    return shared + ((own_senders == receivers) & half[receivers] | (own_receivers == senders) & half[senders])


def outward_order(weights: np.ndarray, conflict: np.ndarray) -> np.ndarray:
    """Order the links from the most contested one, taking each time the one most in conflict with the last few."""
    order, pull = [int((weights * conflict.sum(axis=1)).argmax())], np.zeros(len(weights))
    waiting = np.ones(len(weights), bool)
    while len(order) < len(weights):
        waiting[order[-1]], pull = False, 0.9 * pull + conflict[order[-1]]
        order.append(int(np.where(waiting, pull, -1).argmax()))
    return np.array(order)


def _heaviest_first(weights: np.ndarray, conflict: np.ndarray) -> np.ndarray:
    return np.argsort(-weights, kind="stable")


def _spectral_order(weights: np.ndarray, conflict: np.ndarray) -> np.ndarray:
    """Order the links from one side of the network to the other, by the Fiedler vector of their conflicts."""
    scale = 1 / np.sqrt(conflict.sum(axis=1) + 1e-9 * weights.max())
    vectors = np.linalg.eigh(conflict * np.outer(scale, scale))[1]
    return np.argsort(vectors[:, -min(2, len(weights))] * scale, kind="stable")


ORDERS: tuple[Callable[[np.ndarray, np.ndarray], np.ndarray], ...] = (outward_order, _heaviest_first, _spectral_order)
