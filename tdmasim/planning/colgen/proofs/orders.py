"""Orders of the priced links for the Russian dolls, which are quick when links that clash stand close together."""

from collections.abc import Callable

import numpy as np

from tdmasim.planning.colgen.worth import heard_between
from tdmasim.planning.interference.sinr import Sinr
from tdmasim.planning.problem import Problem


def clashes(problem: Problem, weights: np.ndarray, links: np.ndarray) -> np.ndarray:
    """For each pair of links, about how much less they weigh together than apart."""
    network, rules, own = problem.network, problem.rules, weights[links]
    senders, receivers, heard = network.senders[links], network.receivers[links], heard_between(problem, links)
    if isinstance(rules, Sinr):
        lost = (1 - problem.speeds(links, rules.rate_bps(links, heard))) / (1 + rules.cancelled[links])
    else:
        lost = heard / network.decoders[receivers]
    shared = (senders[:, None] == senders) / network.beams[senders]
    shared += (receivers[:, None] == receivers) / network.decoders[receivers]
    relayed = (senders[:, None] == receivers) & network.half_duplex[receivers]
    lighter = np.minimum.outer(own, own)
    found = np.maximum((lost * own + (lost * own).T) / network.channels, lighter * (shared + (relayed | relayed.T)))
    return np.minimum(found, lighter) * (1 - np.eye(len(links)))


def _outwards(weights: np.ndarray, clash: np.ndarray) -> np.ndarray:
    """From the most contested link, each time the one that clashes most with the last few."""
    order, pull = [int((weights * clash.sum(axis=1)).argmax())], np.zeros(len(weights))
    waiting = np.ones(len(weights), bool)
    while len(order) < len(weights):
        waiting[order[-1]], pull = False, 0.9 * pull + clash[order[-1]]
        order.append(int(np.where(waiting, pull, -1).argmax()))
    return np.array(order)


def _heaviest_first(weights: np.ndarray, clash: np.ndarray) -> np.ndarray:
    return np.argsort(-weights, kind="stable")


def _across(weights: np.ndarray, clash: np.ndarray) -> np.ndarray:
    """From one side of the network to the other, by the Fiedler vector."""
    scale = 1 / np.sqrt(clash.sum(axis=1) + 1e-9 * weights.max())
    vectors = np.linalg.eigh(clash * np.outer(scale, scale))[1]
    return np.argsort(vectors[:, -min(2, len(weights))] * scale, kind="stable")


ORDERS: tuple[Callable[[np.ndarray, np.ndarray], np.ndarray], ...] = (_outwards, _heaviest_first, _across)
