"""Heavy sets under summed interference, by simulated annealing on Σ price × speed.

A move drops a link, or forces one in and evicts what breaks M, K or duplex, and at times its worst interferers.
Each member's interference is kept up to date, so a move is rated in one pass over the set.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tdmasim.compiled import helper, kernel
from tdmasim.planning.colgen.worth import Worth, value_at, worth_of
from tdmasim.planning.interference.sinr import Sinr
from tdmasim.planning.problem import Cells, Problem

_SHAKE = 0.5  # The most that a node's worth is shaken by, as a standard deviation of its logarithm.
_NOISE = 10_007  # Random numbers drawn at once, and used round and round.
_MOST_PAIRED_LINKS = 1500
FAR_KEPT = 4
_BEAMS, _DECODERS, _HALF = range(3)


class Radios(NamedTuple):
    senders: np.ndarray
    receivers: np.ndarray
    limits: np.ndarray  # A row per node.
    power: np.ndarray
    pickup: np.ndarray
    turn: np.ndarray
    cancelled: np.ndarray
    channels: int
    between: np.ndarray  # What those four tables give for each pair of links. Empty on a large network.


class State(NamedTuple):
    members: np.ndarray  # The first `size[0]` are the set.
    size: np.ndarray
    channel: np.ndarray  # Per link; −1 if it is out.
    left: np.ndarray  # Per member: the interference that is not cancelled,
    edge: np.ndarray  # the weakest beam that is,
    value: np.ndarray  # and its price × speed.
    trial: np.ndarray  # Those three, as they would be after the move at hand.
    victims: np.ndarray
    strongest: np.ndarray  # Room for the beams that one receiver cancels.
    # For where the members are only a part of a set. By channel and link:
    far_field: np.ndarray  # what the link hears of the others,
    far_strongest: np.ndarray  # the few of those that it would cancel,
    toll: np.ndarray  # and what its beam costs them.


class SummedAnnealer:
    def __init__(self, problem: Problem) -> None:
        network, rules = problem.network, problem.rules
        assert isinstance(rules, Sinr)
        self._problem = problem
        limits = np.column_stack([network.beams, network.decoders, network.half_duplex]).astype(np.int64)
        tables = rules.power, rules.pickup, rules.turn, rules.cancelled.astype(np.int64)
        links = np.arange(problem.link_count if problem.link_count <= _MOST_PAIRED_LINKS else 0)
        between = np.ascontiguousarray(rules.between(links, links))
        self.radios = Radios(network.senders, network.receivers, limits, *tables, network.channels, between)

    def improve(self, starts: Sequence[Cells], weights: np.ndarray, sweeps: int, heat: float, seed: int) -> list[Cells]:
        """From each start, the heaviest set met while cooling from `heat`, a share of a typical member's weight."""
        problem, count, generator = self._problem, len(weights), np.random.default_rng(seed)
        state, best = empty_state(problem), np.zeros(count, np.int64)
        priced, noise = np.flatnonzero(weights > 0), generator.exponential(size=_NOISE)
        true = worth_of(problem, weights)
        found = []
        for start in starts:
            links, speeds = problem.offer(start)
            degrees = heat * float((weights[links] * speeds).mean() if len(start) else weights.max())
            chosen, order, stages = np.array(start, np.int64), generator.permutation(priced), [(true, sweeps)]
            if sweeps and len(priced):
                # Cooling alone seldom moves the few heaviest links. So first overrate one and shake the nodes' worth.
                shake = generator.normal(0, _SHAKE * generator.random(), len(self.radios.limits))
                factors, lucky = (
                    np.exp(shake)[self.radios.receivers],
                    generator.choice(count, p=weights / weights.sum()),
                )
                factors[lucky] += 2 * weights.max() / weights[lucky]
                stages = [(true._replace(scale=true.scale * factors), sweeps // 3), (true, sweeps - sweeps // 3)]
            for worth, length in stages:
                noise = np.roll(noise, 997)
                chosen = best[: anneal(self.radios, worth, state, order, chosen, length, degrees, noise, best)].copy()
            found.append(tuple(sorted(chosen.tolist())))
        return found


def empty_state(problem: Problem) -> State:
    links = problem.link_count
    far_field, toll = np.zeros((2, problem.network.channels, links))
    (members, victims), (left, edge, value) = np.zeros((2, links), np.int64), np.zeros((3, links))
    size, trial = np.zeros(1, np.int64), np.zeros((3, links))
    strongest = np.zeros(links + FAR_KEPT + 1)
    far = far_field, np.zeros((*far_field.shape, FAR_KEPT)), toll
    return State(members, size, np.full(links, -1), left, edge, value, trial, victims, strongest, *far)


@helper
def heard(radios: Radios, beam: int, link: int) -> float:
    if radios.between.size:
        return radios.between[np.uint64(beam), np.uint64(link)]
    receiver = radios.receivers[link]
    if radios.receivers[beam] == receiver and (beam == link or radios.turn[beam] < radios.turn[link]):
        return 0.0
    return radios.power[beam, receiver] * radios.pickup[link, radios.senders[beam]]


@helper
def _listen(radios: Radios, state: State, link: int, channel: int) -> tuple[float, float]:
    """What is left of the interference at a link, and the weakest beam that is cancelled."""
    count, strongest, left = (
        min(radios.cancelled[link], state.size[0] + FAR_KEPT + 1),
        state.strongest,
        state.far_field[channel, link],
    )
    for k in range(count):
        strongest[k] = state.far_strongest[channel, link, k] if k < FAR_KEPT else 0.0
    for i in range(state.size[0]):
        if state.channel[state.members[i]] == channel:
            power = heard(radios, state.members[i], link)
            if count and power > strongest[count - 1]:
                for k in range(count):
                    if power > strongest[k]:
                        power, strongest[k] = strongest[k], power
            left += power
    return left, strongest[count - 1] if count else math.inf


@helper
def _evict(state: State, link: int, count: int) -> int:
    """A victim's channel c reads −2 − c while the move is rated."""
    state.victims[count], state.channel[link] = link, -2 - state.channel[link]
    return count + 1


@helper
def _make_room(radios: Radios, state: State, link: int) -> int:
    """Evict the least valuable links until the link's ends have radios for it, and return how many."""
    sender, receiver, count = radios.senders[link], radios.receivers[link], 0
    for check in range(4):
        node = sender if check % 2 == 0 else receiver
        if check >= 2 and not radios.limits[node, _HALF]:
            continue
        ends = radios.senders if check == 0 or check == 3 else radios.receivers
        keep = radios.limits[node, check] - 1 if check < 2 else 0
        while True:
            busy, lightest = 0, -1
            for i in range(state.size[0]):
                other = state.members[i]
                if ends[other] == node and state.channel[other] >= 0:
                    busy += 1
                    if lightest < 0 or state.value[other] < state.value[lightest]:
                        lightest = other
            if busy > keep:
                count = _evict(state, lightest, count)
            if busy <= keep + 1:
                break
    return count


@helper
def _worst(radios: Radios, state: State, link: int, channel: int, as_victim: bool) -> int:
    """The member that disturbs the link most or, `as_victim`, that it disturbs most; −1 if there is none."""
    worst, most = -1, 0.0
    for i in range(state.size[0]):
        other = state.members[i]
        if state.channel[other] == channel:
            power = heard(radios, link, other) / (1 + state.left[other]) if as_victim else heard(radios, other, link)
            if power > most:
                worst, most = other, power
    return worst


@helper
def _rate_move(radios: Radios, worth: Worth, state: State, link: int, channel: int, count: int) -> float:
    """The gain of the members that stay, if `count` victims leave and `link` joins, unless it is −1."""
    gain = 0.0
    for i in range(state.size[0]):
        member = state.members[i]
        own = state.channel[member]
        if own < 0:
            continue
        left, edge, anew = state.left[member], state.edge[member], False
        for k in range(count):
            if state.channel[state.victims[k]] == -2 - own:
                power = heard(radios, state.victims[k], member)
                anew |= power > 0 and (power >= edge or power > 1e6)  # A large difference would lose the digits.
                left -= power
        if anew:
            left, edge = _listen(radios, state, member, own)
        if link >= 0 and own == channel:
            power = heard(radios, link, member)
            if power > edge:  # It is cancelled in place of another. The new edge is found if the move is made.
                power, edge = edge, -1.0
            left += power
        value = (
            state.value[member]
            if left == state.left[member]
            else value_at(worth, member, max(left, 0.0)) - state.toll[own, member]
        )
        state.trial[0, member], state.trial[1, member], state.trial[2, member] = left, edge, value
        gain += value - state.value[member]
    return gain


@helper
def _settle(radios: Radios, worth: Worth, state: State, link: int, channel: int) -> None:
    """Make the move that was just rated."""
    size = 0
    for i in range(state.size[0]):
        member = state.members[i]
        if state.channel[member] < 0:
            state.channel[member] = -1
            continue
        state.members[size], size = member, size + 1
        state.left[member], state.edge[member] = state.trial[0, member], state.trial[1, member]
        state.value[member] = state.trial[2, member]
    if link >= 0:
        state.members[size], state.channel[link], state.edge[link], size = link, channel, -1.0, size + 1
    state.size[0] = size
    for i in range(size):
        member = state.members[i]
        if state.edge[member] < 0:
            state.left[member], state.edge[member] = _listen(radios, state, member, state.channel[member])
            state.value[member] = (
                value_at(worth, member, state.left[member]) - state.toll[state.channel[member], member]
            )


@helper
def _load(radios: Radios, worth: Worth, state: State, cells: np.ndarray) -> None:
    for i in range(state.size[0]):
        state.channel[state.members[i]] = -1
    state.size[0] = len(cells)
    for i in range(len(cells)):
        link = state.members[i] = cells[i] % len(state.channel)
        state.channel[link], state.trial[1, link] = cells[i] // len(state.channel), -1.0
    _settle(radios, worth, state, np.int64(-1), np.int64(0))


@helper
def _drop_worthless(radios: Radios, worth: Worth, state: State) -> float:
    """Returns the set's weight."""
    while True:
        weight, worthless = 0.0, -1
        for i in range(state.size[0]):
            weight += state.value[state.members[i]]
            if state.value[state.members[i]] <= 0:
                worthless = state.members[i]
        if worthless < 0:
            return weight
        _rate_move(radios, worth, state, np.int64(-1), np.int64(0), _evict(state, worthless, np.int64(0)))
        _settle(radios, worth, state, np.int64(-1), np.int64(0))


@kernel
def anneal(
    radios: Radios, worth: Worth, state: State, order: np.ndarray, start: np.ndarray, sweeps: int, degrees: float,
    noise: np.ndarray, best: np.ndarray,
) -> int:  # fmt: skip
    """Leaves the cells of the heaviest set at the front of `best`, and returns how many they are."""
    _load(radios, worth, state, start)
    weight, best_weight, best_size, drawn = _drop_worthless(radios, worth, state), -1.0, 0, 0
    for sweep in range(sweeps + 1):
        if sweep == sweeps and best_weight > weight:  # Go back to the best set, and finish with one greedy sweep.
            _load(radios, worth, state, best[:best_size])
            weight = _drop_worthless(radios, worth, state)
        temperature = degrees * (1 - 0.8 * sweep / sweeps) if sweep < sweeps else 0.0
        for link in order:
            drawn = drawn + 3 if drawn + 5 < len(noise) else (drawn + 1) % 3
            spare, whim, dice = temperature * noise[drawn], noise[drawn + 1], int(noise[drawn + 2] * 1e6)
            channel, own = dice % radios.channels, 0.0
            if state.channel[link] >= 0:
                count = _evict(state, link, np.int64(0))
                if channel == -2 - state.channel[link]:
                    link = -1
            else:
                count = _make_room(radios, state, link)
            lost = 0.0
            for k in range(count):
                lost += state.value[state.victims[k]]
            hopeless = link >= 0 and worth.scale[link] * worth.most[link] + spare < 0.6 * lost
            if link >= 0 and not hopeless:
                for attempt in range(3):
                    own = value_at(worth, link, _listen(radios, state, link, channel)[0]) - state.toll[channel, link]
                    if attempt == 2 or (own > 0 and (attempt > 0 or whim < 1)):
                        break
                    other = _worst(radios, state, link, channel, own > 0 and whim > 1.7)
                    if other < 0:
                        break
                    count, lost = _evict(state, other, count), lost + state.value[other]
                hopeless = own <= 0 or own + spare < 0.6 * lost
            gain = -math.inf if hopeless else own - lost + _rate_move(radios, worth, state, link, channel, count)
            if gain + spare <= 1e-9 * weight:
                for k in range(count):
                    state.channel[state.victims[k]] = -2 - state.channel[state.victims[k]]
                continue
            if gain < 0 and weight > best_weight and 4 * sweep >= sweeps:
                best_weight, best_size = weight, _save(state, best)
            _settle(radios, worth, state, link, channel)
            weight = _drop_worthless(radios, worth, state)
    return _save(state, best)


@helper
def _save(state: State, cells: np.ndarray) -> int:
    """The set as it was before the move at hand."""
    for i in range(state.size[0]):
        channel = state.channel[state.members[i]]
        cells[i] = state.members[i] + max(channel, -2 - channel) * len(state.channel)
    return state.size[0]
