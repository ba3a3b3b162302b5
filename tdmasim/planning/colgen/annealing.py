"""Search for heavy sets under the protocol model, by simulated annealing.

A move forces a link into the set, and evicts the lightest links that are in its way.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tdmasim.compiled import helper, kernel
from tdmasim.planning.problem import CellSet, Problem

# Columns of the table of nodes. _HEARD counts the active beams that reach a node. _OUT_AT and _HEARD_AT are where its
# own links and those beams start in `lists`. From _TUNED on, a column for each channel counts the links received on it.
_BEAMS, _DECODERS, _HALF, _SENDING, _RECEIVING, _HEARD, _OUT_AT, _HEARD_AT, _TUNED = range(9)
# Columns of the table of links. A link's beam reaches the nodes in `reached[_REACH_FROM:_REACH_TO]`.
# _FIXED is the channel that it is bound to, or negative if it may take any.
_SENDER, _RECEIVER, _REACH_FROM, _REACH_TO, _ACTIVE, _CHANNEL, _FIXED = range(7)
MOST_PERTURBATION = 0.5  # The largest standard deviation of the log-normal factor on a receiver's weights.
_CHANNELS_TRIED = 4
NOISE_SIZE = 10_007  # So many random numbers are drawn at once, and then used cyclically.


class ConcaveWeights(NamedTuple):
    """Weights under prices that fall as a link gets airtime. At speed v a link weighs v × (price − curvature × v).

    A speed above `useful_speed` adds nothing, and `at_full_speed` is the weight that a link has when nothing slows it.
    """

    prices: np.ndarray
    curvature: np.ndarray
    useful_speed: np.ndarray
    at_full_speed: np.ndarray

    @staticmethod
    def linear(prices: np.ndarray) -> "ConcaveWeights":
        """Return the weights under fixed prices."""
        return ConcaveWeights(prices, np.zeros(len(prices)), np.ones(len(prices)), prices)


class Annealer:
    """Finds heavy schedulable sets under the protocol model, where every link runs at its capacity."""

    def __init__(self, problem: Problem) -> None:
        network, reach = problem.network, problem.rules.reach
        count = len(network.ids)
        # Each node has two stretches of one array: the active links that it sends on, and those that reach it.
        room = np.concatenate(
            [np.bincount(network.senders, minlength=count), np.bincount(reach.indices, minlength=count)]
        )
        self._room = int(room.sum())
        starts = (np.cumsum(room) - room).reshape(2, count)
        limits = network.beams, network.decoders, network.half_duplex
        self._nodes = np.column_stack(
            [*limits, np.zeros((count, 3)), *starts, np.zeros((count, network.channels))]
        ).astype(np.int32)
        ends = network.senders, network.receivers, reach.indptr[:-1], reach.indptr[1:]
        self._links = np.column_stack([*ends, np.zeros((problem.link_count, 2)), network.fixed_channel]).astype(
            np.int32
        )
        self.on_air = problem.on_air
        self._reached = reach.indices.astype(np.int32)

    def improve(
        self, starts: Sequence[CellSet], weights: np.ndarray, sweeps: int, relative_temperature: float, seed: int
    ) -> list[CellSet]:
        """Anneal from each start, and return the heaviest set that was met from each.

        The first temperature is `relative_temperature` times the mean weight of the start's links. A sweep tries each
        radio link that has a weight. This is safe to call from several threads.
        """
        nodes, links, lists = self._nodes.copy(), self._links.copy(), np.zeros(self._room, np.int32)
        members, best = np.zeros((2, len(links)), np.int64)
        generator, weights = np.random.default_rng(seed), weights * self.on_air
        priced, noise = np.flatnonzero(weights > 0).astype(np.int32), generator.exponential(size=NOISE_SIZE)
        found = []
        for start in starts:
            chosen, order = np.array(start, np.int64), generator.permutation(priced)
            stages = [(weights, sweeps)]
            if sweeps and len(priced):
                # Cooling alone seldom moves the few heaviest links, or changes who receives. So first overrate
                # one link and perturb the weights receiver by receiver, and then settle under the true weights.
                perturbed = (
                    weights
                    * np.exp(generator.normal(0, MOST_PERTURBATION * generator.random(), len(nodes)))[
                        links[:, _RECEIVER]
                    ]
                )
                perturbed[generator.choice(len(weights), p=weights / weights.sum())] += 2 * weights.max()
                stages = [(perturbed, sweeps // 3), (weights, sweeps - sweeps // 3)]
            for stage_weights, length in stages:
                start_temperature = relative_temperature * float(
                    weights[chosen % len(links)].mean() if len(chosen) else weights.max()
                )
                size = _anneal(
                    nodes,
                    links,
                    self._reached,
                    lists,
                    stage_weights,
                    order,
                    chosen,
                    length,
                    start_temperature,
                    noise,
                    members,
                    best,
                )
                chosen = members[:size].copy()
            found.append(tuple(sorted(chosen.tolist())))
        return found

    def revise(
        self, start: np.ndarray, weights: ConcaveWeights, order: np.ndarray, sweeps: int, start_temperature: float,
        noise: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:  # fmt: skip
        """Anneal one set for a few sweeps over the links in `order`, and return its cells and their speeds."""
        members, best = np.zeros((2, len(self._links)), np.int64)
        state = self._nodes.copy(), self._links.copy(), self._reached, np.empty(self._room, np.int32)
        search = weights.at_full_speed, order.astype(np.int32), start, sweeps, start_temperature, noise
        size = _anneal(*state, *search, members, best)
        return members[:size].copy(), np.ones(size)


@helper
def _toggle(nodes: np.ndarray, links: np.ndarray, reached: np.ndarray, lists: np.ndarray, link: int) -> None:
    """Add the link on its _CHANNEL if it is out of the set, and take it out if it is in."""
    step = 1 - 2 * links[link, _ACTIVE]
    links[link, _ACTIVE] += step
    nodes[links[link, _RECEIVER], _RECEIVING] += step
    nodes[links[link, _RECEIVER], _TUNED + links[link, _CHANNEL]] += step
    first = links[link, _REACH_FROM]
    for k in range(first - 1, links[link, _REACH_TO]):
        if k < first:
            node, size, place = links[link, _SENDER], _SENDING, _OUT_AT
        else:
            node, size, place = reached[k], _HEARD, _HEARD_AT
        at = nodes[node, place]
        end = at + nodes[node, size]
        if step > 0:
            lists[end] = link
        else:
            while lists[at] != link:
                at += 1
            lists[at] = lists[end - 1]
        nodes[node, size] += step


@helper
def _find_evictions(
    nodes: np.ndarray, links: np.ndarray, reached: np.ndarray, lists: np.ndarray, weights: np.ndarray, link: int,
    budget: float, victims: np.ndarray,
) -> int:  # fmt: skip
    """Fill `victims` with links whose removal lets `link` in, and return how many, or −1 if they outweigh `budget`.

    The set is not changed, since most moves are refused. While this runs, victims are marked with 2 in _ACTIVE.
    """
    sender, receiver, channel = links[link, _SENDER], links[link, _RECEIVER], links[link, _CHANNEL]
    count, first = 0, links[link, _REACH_FROM]
    # Four checks of the link's two ends, then one for each node that its beam reaches.
    for k in range(first - 4, links[link, _REACH_TO]):
        check, incoming_only = k - first, False
        if check == -4:
            node, at, size, keep = sender, nodes[sender, _OUT_AT], nodes[sender, _SENDING], nodes[sender, _BEAMS] - 1
        elif check == -3:
            node, at, size, keep = (
                receiver,
                nodes[receiver, _OUT_AT],
                nodes[receiver, _SENDING] * nodes[receiver, _HALF],
                0,
            )
        elif check == -2:
            if not (nodes[sender, _HALF] and nodes[sender, _RECEIVING]):
                continue
            node, at, size, keep, incoming_only = sender, nodes[sender, _HEARD_AT], nodes[sender, _HEARD], 0, True
        else:
            node = receiver if check == -1 else reached[k]
            if check >= 0 and (node == receiver or nodes[node, _TUNED + channel] == 0):
                continue
            at, size, keep = nodes[node, _HEARD_AT], nodes[node, _HEARD], nodes[node, _DECODERS] - 1
        while size > keep and budget >= 0:
            left, incoming, lightest = 0, 0, -1
            for i in range(at, at + size):
                other = lists[i]
                on = links[other, _CHANNEL]
                if check >= -1 and on != channel and nodes[node, _TUNED + on] == 0:
                    continue
                if links[other, _ACTIVE] == 1 and (not incoming_only or links[other, _RECEIVER] == node):
                    left += 1
                    incoming += links[other, _RECEIVER] == node and on == channel
                    if lightest < 0 or weights[other] < weights[lightest]:
                        lightest = other
            if left <= keep or (check >= 0 and incoming == 0):
                break
            links[lightest, _ACTIVE] = 2
            victims[count] = lightest
            count += 1
            budget -= weights[lightest]
            if left - 1 <= keep:
                break
        if budget < 0:
            break
    for i in range(count):
        links[victims[i], _ACTIVE] = 1
    return count if budget >= 0 else -1


@kernel
def _anneal(
    nodes: np.ndarray, links: np.ndarray, reached: np.ndarray, lists: np.ndarray, weights: np.ndarray,
    order: np.ndarray, start: np.ndarray, sweeps: int, start_temperature: float, noise: np.ndarray, victims: np.ndarray,
    best: np.ndarray,
) -> int:  # fmt: skip
    """Cool for `sweeps`, and end with a greedy sweep from the best set met. Return that set's size.

    Its cells are left at the front of `victims`. `noise` holds exponential random numbers for the Metropolis test.
    """
    drawn, channels = 0, nodes.shape[1] - _TUNED
    weight, best_weight = 0.0, -1.0
    for cell in start:
        link = cell % len(links)
        links[link, _CHANNEL] = cell // len(links)
        _toggle(nodes, links, reached, lists, link)
        weight += weights[link]
    for sweep in range(sweeps + 1):
        if sweep == sweeps and best_weight > weight:  # Go back to the best set, and finish with one greedy sweep.
            for link in range(len(links)):
                if links[link, _ACTIVE] and links[link, _CHANNEL] != best[link]:
                    _toggle(nodes, links, reached, lists, link)
                if not links[link, _ACTIVE] and best[link] >= 0:
                    links[link, _CHANNEL] = best[link]
                    _toggle(nodes, links, reached, lists, link)
        temperature = start_temperature * (1 - 0.8 * sweep / sweeps) if sweep < sweeps else 0.0
        for link in order:
            if links[link, _ACTIVE]:
                continue
            drawn = drawn + 1 if drawn + 1 < len(noise) else 0
            budget = weights[link] * (1 - 1e-9) + temperature * noise[drawn]
            count, first = -1, int(noise[drawn] * 1e6) % channels if channels > 1 else 0
            tries = min(channels, _CHANNELS_TRIED)
            if links[link, _FIXED] >= 0:
                first, tries = links[link, _FIXED], 1
            for tried in range(tries):
                links[link, _CHANNEL] = (first + tried) % channels
                count = _find_evictions(nodes, links, reached, lists, weights, link, budget, victims)
                if count >= 0:
                    break
            if count < 0:
                continue
            gain = weights[link]
            for i in range(count):
                gain -= weights[victims[i]]
            if gain < 0 and weight > best_weight and 4 * sweep >= sweeps:
                best_weight = weight
                for other in range(len(links)):
                    best[other] = links[other, _CHANNEL] if links[other, _ACTIVE] else -1
            for i in range(count):
                _toggle(nodes, links, reached, lists, victims[i])
            _toggle(nodes, links, reached, lists, link)
            weight += gain
    size = 0
    for link in range(len(links)):
        if links[link, _ACTIVE]:
            _toggle(nodes, links, reached, lists, link)
            victims[size] = link + links[link, _CHANNEL] * len(links)
            size += 1
    return size
