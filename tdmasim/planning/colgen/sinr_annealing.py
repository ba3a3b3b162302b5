"""Search for heavy sets under summed interference, by simulated annealing on Σ price × speed.

A move drops a link, or forces one in and evicts the links that would then break M, K or duplex, and at times its worst
interferers. Each member's interference is kept up to date, so that a move is evaluated in one pass over the set.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tdmasim.compiled import helper, inline_helper, kernel
from tdmasim.planning.colgen.annealing import MOST_PERTURBATION, NOISE_SIZE, ConcaveWeights
from tdmasim.planning.colgen.weighted_rate import WeightedRate, packets_at, table_row, weight_at, weighted_rate
from tdmasim.planning.interference.sinr import SinrModel
from tdmasim.planning.problem import CellSet, Problem

_BEAMS, _DECODERS, _HALF, _SENDING, _RECEIVING = range(5)  # Columns of the table of nodes.
_LINK, _SENDER, _RECEIVER, _CHANNEL = range(4)  # Rows of the members' indices.
# Rows of the members' values. _RESIDUAL is the interference that is not cancelled, and _WEAKEST_CANCELLED the power of
# the weakest beam that is. While _RESIDUAL stays between _LOW and _HIGH, the member's weight falls by _SLOPE with each
# unit of it. _TRIAL is what _RESIDUAL would be after the move at hand.
_RESIDUAL, _WEAKEST_CANCELLED, _WEIGHT, _LOW, _HIGH, _SLOPE, _TRIAL = range(7)
_EVICTED = 1 << 20  # It is added to a member's channel while a move is evaluated, so that no other link hears it.
_LINEAR = 0.02  # Shannon's formula is taken to be linear over this share of the noise and interference.
_MOST_PAIRED_LINKS = 4000
_LEAST_GAIN_SHARE = 0.6  # A move is not evaluated if it gains less than this share of the weight that it evicts.


class _Radios(NamedTuple):
    """The network's tables, as `SinrModel` describes them."""

    senders: np.ndarray
    receivers: np.ndarray
    power: np.ndarray
    receive_gain: np.ndarray
    decoding_order: np.ndarray
    cancelled: np.ndarray
    channels: int
    fixed_channel: np.ndarray  # It is negative for a link that may take any channel.
    # What those tables give for each beam (rows) at each link, and its transpose, so that the search reads along the
    # rows of the few members and stays in the processor's cache. Both are empty on a very large network.
    pairwise: np.ndarray
    transposed: np.ndarray


class _AnnealedSet(NamedTuple):
    """The set that is being annealed. A member's place is its column in `members` and `values`."""

    members: np.ndarray
    values: np.ndarray
    place: np.ndarray  # Each link's place, or −1 if it is not in the set.
    nodes: np.ndarray
    victims: np.ndarray  # The places of the members that the move at hand evicts.
    strongest: np.ndarray  # Room for the beams that one receiver cancels.


class SinrAnnealer:
    """Finds heavy schedulable sets where a link's rate depends on the others. Each thread needs one of its own."""

    def __init__(self, problem: Problem) -> None:
        network, rules, count = problem.network, problem.rules, problem.link_count
        assert isinstance(rules, SinrModel)
        self._problem, self._unit_rate = problem, weighted_rate(problem, np.ones(count))
        ends = network.senders.astype(np.uint32), network.receivers.astype(np.uint32)
        tables = rules.power, rules.receive_gain, rules.decoding_order, rules.cancelled.astype(np.int64)
        pairwise = rules.pairwise if count <= _MOST_PAIRED_LINKS else np.zeros((2, 0, 0), np.float32)
        self._radios = _Radios(*ends, *tables, network.channels, network.fixed_channel, pairwise[0], pairwise[1])
        self.on_air = problem.on_air
        nodes = np.column_stack([network.beams, network.decoders, network.half_duplex, np.zeros((len(network.ids), 2))])
        self._set = _AnnealedSet(
            np.zeros((4, count + 1), np.uint32), np.zeros((7, count + 1)), np.full(count, -1), nodes.astype(np.int64),
            np.zeros(count + 1, np.uint32), np.zeros(count + 1),
        )  # fmt: skip
        self._cells, self._packets = np.zeros(count, np.int64), np.zeros(count)

    def improve(
        self, starts: Sequence[CellSet], weights: np.ndarray, sweeps: int, relative_temperature: float, seed: int
    ) -> list[CellSet]:
        """Anneal from each start, and return the heaviest set that was met from each.

        The first temperature is `relative_temperature` times the mean weight of the start's links.
        """
        problem, count, generator = self._problem, len(weights), np.random.default_rng(seed)
        weights = weights * self.on_air
        priced, noise = np.flatnonzero(weights > 0), generator.exponential(size=NOISE_SIZE)
        true = self._unit_rate._replace(scale=self._unit_rate.scale * weights)
        found = []
        for start in starts:
            links, speeds = problem.cached_speeds_in(start)
            start_temperature = relative_temperature * float(
                (weights[links] * speeds).mean() if len(start) else weights.max()
            )
            chosen, order, stages = np.array(start, np.int64), generator.permutation(priced), [(true, sweeps)]
            if sweeps and len(priced):
                # Cooling alone seldom moves the few heaviest links. So first overrate one link, and perturb the
                # weights receiver by receiver.
                perturbation = generator.normal(0, MOST_PERTURBATION * generator.random(), len(self._set.nodes))
                factors = np.exp(perturbation)[problem.network.receivers]
                boosted = generator.choice(count, p=weights / weights.sum())
                factors[boosted] += 2 * weights.max() / weights[boosted]
                stages = [(true._replace(scale=true.scale * factors), sweeps // 3), (true, sweeps - sweeps // 3)]
            for rate, length in stages:
                noise = np.roll(noise, 997)
                chosen = self._annealed(rate, chosen, order, length, start_temperature, noise)
            found.append(tuple(sorted(chosen.tolist())))
        return found

    def revise(
        self, start: np.ndarray, weights: ConcaveWeights, order: np.ndarray, sweeps: int, start_temperature: float,
        noise: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:  # fmt: skip
        """Anneal one set for a few sweeps over the links in `order`, and return its cells and their speeds."""
        unit = self._unit_rate
        rate = unit._replace(
            scale=unit.scale * weights.prices,
            curvature=unit.scale * unit.scale * weights.curvature,
            most=unit.most * weights.useful_speed,
        )
        cells = self._annealed(rate, start, order, sweeps, start_temperature, noise)
        return cells, np.minimum(self._packets[: len(cells)] * unit.scale[cells % len(unit.scale)], 1)

    def _annealed(
        self,
        rate: WeightedRate,
        start: np.ndarray,
        order: np.ndarray,
        sweeps: int,
        start_temperature: float,
        noise: np.ndarray,
    ) -> np.ndarray:
        size = _anneal(
            self._radios, rate, self._set, order, start, sweeps, start_temperature, noise, self._cells, self._packets
        )
        return self._cells[:size].copy()


@inline_helper
def _heard(radios: _Radios, beam: int, sender: int, target: int, link: int, receiver: int) -> float:
    """Return the power of `beam`, which runs from `sender` to `target`, at `link`, which ends at `receiver`."""
    if radios.pairwise.size:
        return radios.pairwise[beam, link]
    if target == receiver and (beam == link or radios.decoding_order[beam] < radios.decoding_order[link]):
        return 0.0
    return radios.power[beam, receiver] * radios.receive_gain[link, sender]


@inline_helper
def _heard_by_member(radios: _Radios, beam: int, member: int, receiver: int) -> float:
    """Return the power of a beam that is not in the set at `member`, which ends at `receiver`."""
    if radios.pairwise.size:
        return radios.transposed[member, beam]
    return _heard(radios, beam, radios.senders[beam], radios.receivers[beam], member, receiver)


@inline_helper
def _sum_interference(
    radios: _Radios, state: _AnnealedSet, size: int, link: int, channel: int
) -> tuple[float, float, int]:
    """Return a link's residual interference, the weakest beam that it cancels, and its strongest interferer's place."""
    members, strongest, receiver = state.members, state.strongest, radios.receivers[link]
    count, residual, most, loudest = min(radios.cancelled[link], size + 1), 0.0, 0.0, -1
    for k in range(count):
        strongest[k] = 0.0
    weakest_cancelled = 0.0 if count else math.inf
    for i in range(np.uint32(size)):
        if members[_CHANNEL, i] == channel:
            power = _heard(radios, members[_LINK, i], members[_SENDER, i], members[_RECEIVER, i], link, receiver)
            if power > most:
                most, loudest = power, np.int64(i)  # type: ignore[assignment]
            if power > weakest_cancelled:
                for k in range(count):
                    strongest[k], power = max(strongest[k], power), min(strongest[k], power)
                weakest_cancelled = strongest[count - 1]
            residual += power
    return residual, weakest_cancelled, loudest


@helper
def _resum_interference(radios: _Radios, state: _AnnealedSet, size: int, place: int) -> tuple[float, float]:
    """Return a member's residual interference and weakest cancelled beam. This is seldom needed, so not inlined."""
    residual, weakest_cancelled, _ = _sum_interference(
        radios, state, size, state.members[_LINK, place], state.members[_CHANNEL, place]
    )
    return residual, weakest_cancelled


@inline_helper
def _evict(state: _AnnealedSet, place: int, count: int) -> int:
    """Mark a member as the next victim of the move at hand, and return how many there are now."""
    state.victims[count] = place
    state.members[_CHANNEL, place] += _EVICTED
    return count + 1


@inline_helper
def _make_room(state: _AnnealedSet, size: int, sender: int, receiver: int) -> int:
    """Evict the lightest members until these two nodes have radios for one more link, and return how many."""
    nodes, members, count = state.nodes, state.members, 0
    for check in range(4):  # The sender's beams, the receiver's decoders, and then the duplex rule at each.
        node = sender if check % 2 == 0 else receiver
        sends = check == 0 or check == 3
        keep = nodes[node, check] - 1 if check < 2 else 0
        if nodes[node, _SENDING if sends else _RECEIVING] <= keep or (check >= 2 and not nodes[node, _HALF]):
            continue
        ends = members[_SENDER if sends else _RECEIVER]
        while True:
            busy, lightest = 0, 0
            for i in range(size):
                if ends[np.uint32(i)] == node and members[_CHANNEL, i] < _EVICTED:
                    if not busy or state.values[_WEIGHT, i] < state.values[_WEIGHT, lightest]:
                        lightest = i
                    busy += 1
            if busy > keep:
                count = _evict(state, lightest, count)
            if busy <= keep + 1:
                break
    return count


@inline_helper
def _most_disturbed(radios: _Radios, state: _AnnealedSet, size: int, link: int, channel: int) -> int:
    """Return the place of the member whose interference the link would raise most, or −1 if there is none."""
    members, worst, most = state.members, -1, 0.0
    for i in range(np.uint32(size)):
        if members[_CHANNEL, i] == channel:
            power = _heard_by_member(radios, link, members[_LINK, i], members[_RECEIVER, i])
            if power > most * (1 + state.values[_RESIDUAL, i]):
                worst, most = np.int64(i), power / (1 + state.values[_RESIDUAL, i])  # type: ignore[assignment]
    return worst


@inline_helper
def _evaluate_move(
    radios: _Radios,
    rate: WeightedRate,
    state: _AnnealedSet,
    size: int,
    link: int,
    channel: int,
    count: int,
    least: float,
) -> float:
    """Return what the members that stay would gain if `count` victims left and `link` joined `channel`.

    Each one's interference after the move goes into _TRIAL, or −1 if it has to be added up again. Without victims no
    member can gain, so the pass ends as soon as the sum is below `least`.
    """
    members, values, gain = state.members, state.values, 0.0
    for i in range(np.uint32(size)):
        member, receiver, own = members[_LINK, i], members[_RECEIVER, i], members[_CHANNEL, i]
        if own >= _EVICTED:
            continue
        residual, weakest_cancelled, stale = values[_RESIDUAL, i], values[_WEAKEST_CANCELLED, i], False
        for k in range(count):
            v = state.victims[k]
            if members[_CHANNEL, v] == own + _EVICTED:
                power = _heard(radios, members[_LINK, v], members[_SENDER, v], members[_RECEIVER, v], member, receiver)
                stale |= power > 0 and (
                    power >= weakest_cancelled or power > 1e6
                )  # A large difference would lose the digits.
                residual -= power
        if stale:
            residual, weakest_cancelled = _resum_interference(radios, state, size, i)
        if own == channel:
            power = _heard_by_member(radios, link, member, receiver)
            stale |= power > weakest_cancelled  # The new beam is then cancelled in place of another.
            residual += min(power, weakest_cancelled)
        residual = max(residual, 0.0)
        values[_TRIAL, i] = -1.0 if stale else residual
        if residual >= values[_LOW, i] and residual <= values[_HIGH, i]:
            gain -= values[_SLOPE, i] * (residual - values[_RESIDUAL, i])
        else:
            gain += weight_at(rate, member, residual) - values[_WEIGHT, i]
            if gain < least and not count:
                break
    return gain


@inline_helper
def _join(radios: _Radios, state: _AnnealedSet, place: int, link: int, channel: int) -> None:
    """Put a link in a free place. `_apply_move` then works out its values."""
    members, sender, receiver = state.members, radios.senders[link], radios.receivers[link]
    members[_LINK, place], members[_SENDER, place], members[_RECEIVER, place] = link, sender, receiver
    members[_CHANNEL, place], state.values[_TRIAL, place] = channel, -1.0
    state.nodes[sender, _SENDING] += 1
    state.nodes[receiver, _RECEIVING] += 1


@helper
def _apply_move(radios: _Radios, rate: WeightedRate, state: _AnnealedSet, size: int) -> tuple[int, float]:
    """Make the move just evaluated, drop the links that it leaves worthless, and return the set's size and weight."""
    members, values = state.members, state.values
    while True:
        for i in range(size - 1, -1, -1):
            if members[_CHANNEL, i] >= _EVICTED:
                state.place[members[_LINK, i]], size = -1, size - 1
                state.nodes[members[_SENDER, i], _SENDING] -= 1
                state.nodes[members[_RECEIVER, i], _RECEIVING] -= 1
                for row in range(len(members)):
                    members[row, i] = members[row, size]
                values[_WEAKEST_CANCELLED, i], values[_TRIAL, i] = (
                    values[_WEAKEST_CANCELLED, size],
                    values[_TRIAL, size],
                )
        weight, worthless = 0.0, False
        for i in range(size):
            link, residual = members[_LINK, i], values[_TRIAL, i]
            if residual < 0:
                residual, values[_WEAKEST_CANCELLED, i] = _resum_interference(radios, state, size, np.uint32(i))
            own = weight_at(rate, link, residual)
            state.place[link], values[_RESIDUAL, i], values[_WEIGHT, i] = i, residual, own
            if rate.thresholds.size:
                row, signal = table_row(rate, link, residual), rate.signal[link]
                values[_LOW, i] = signal / rate.thresholds[row] - 1 if row < rate.thresholds.size else 0.0
                values[_HIGH, i], values[_SLOPE, i] = signal / rate.thresholds[max(row - 1, 0)] - 1, 0.0
            else:
                reach = 0.0 if rate.whole else _LINEAR * (1 + residual)
                values[_LOW, i], values[_HIGH, i] = residual - reach, residual + reach
                values[_SLOPE, i] = (own - weight_at(rate, link, residual + reach)) / max(reach, 1e-9)
            weight += own
            worthless |= own <= 0
        if not worthless:
            return size, weight
        for i in range(size):
            values[_TRIAL, i] = -1.0
            members[_CHANNEL, i] += _EVICTED * (values[_WEIGHT, i] <= 0)


@helper
def _load(radios: _Radios, rate: WeightedRate, state: _AnnealedSet, cells: np.ndarray) -> tuple[int, float]:
    """Replace the set with these cells, and return its size and weight."""
    for link in range(len(state.place)):
        state.place[link] = -1
    for node in range(len(state.nodes)):
        state.nodes[node, _SENDING] = state.nodes[node, _RECEIVING] = 0
    for i in range(len(cells)):
        _join(radios, state, i, np.uint32(cells[i] % len(state.place)), cells[i] // len(state.place))
    return _apply_move(radios, rate, state, len(cells))


@inline_helper
def _save(state: _AnnealedSet, size: int, cells: np.ndarray) -> int:
    """Write the cells of the set, as it was before the move at hand, and return how many they are."""
    for i in range(size):
        cells[i] = state.members[_LINK, i] + state.members[_CHANNEL, i] % _EVICTED * len(state.place)
    return size


@kernel
def _anneal(
    radios: _Radios, rate: WeightedRate, state: _AnnealedSet, order: np.ndarray, start: np.ndarray, sweeps: int,
    start_temperature: float, noise: np.ndarray, best: np.ndarray, packets: np.ndarray,
) -> int:  # fmt: skip
    """Cool for `sweeps`, and end with a greedy sweep from the best set met. Return that set's size.

    Its cells are left at the front of `best`, and the packets that each could send in a slot in `packets`.
    """
    size, weight = _load(radios, rate, state, start)
    best_weight, best_size, drawn = -1.0, 0, 0
    for sweep in range(sweeps + 1):
        if sweep == sweeps and best_weight > weight:
            size, weight = _load(radios, rate, state, best[:best_size])
        temperature = start_temperature * (1 - 0.8 * sweep / sweeps) if sweep < sweeps else 0.0
        for signed in order:
            link = np.uint32(signed)
            drawn = drawn + 3 if drawn + 5 < len(noise) else (drawn + 1) % 3
            spare, draw = temperature * noise[drawn], noise[drawn + 1]
            channel = int(noise[drawn + 2] * 1e6) % radios.channels if radios.channels > 1 else 0
            if radios.fixed_channel[link] >= 0:
                channel = radios.fixed_channel[link]
            if state.place[link] >= 0:  # A member moves to another channel or, if it draws its own, leaves.
                channel = -1 if channel == state.members[_CHANNEL, state.place[link]] else channel
                count = _evict(state, state.place[link], 0)
            else:
                count = _make_room(state, size, radios.senders[link], radios.receivers[link])
            lost, own, hopeless = 0.0, 0.0, False
            for k in range(count):
                lost += state.values[_WEIGHT, state.victims[k]]
            most = rate.most[link] * (rate.scale[link] - rate.curvature[link] * rate.most[link]) + spare
            for attempt in range(3 if channel >= 0 else 0):
                if most < _LEAST_GAIN_SHARE * lost:
                    hopeless = True
                    break
                residual, _, other = _sum_interference(radios, state, size, link, channel)
                own = weight_at(rate, link, residual)
                hopeless = own <= 0 or own + spare < _LEAST_GAIN_SHARE * lost
                if attempt == 2 or (own > 0 and (attempt > 0 or draw < 1)):
                    break
                if own > 0 and draw > 1.7:
                    other = _most_disturbed(radios, state, size, link, channel)
                if other < 0:
                    break
                count, lost = _evict(state, other, count), lost + state.values[_WEIGHT, other]
            least = 1e-9 * weight - spare - own + lost
            gain = -math.inf if hopeless else _evaluate_move(radios, rate, state, size, link, channel, count, least)
            if gain <= least:
                for k in range(count):
                    state.members[_CHANNEL, state.victims[k]] -= _EVICTED
                continue
            if gain + own < lost and weight > best_weight and 4 * sweep >= sweeps:
                best_weight, best_size = weight, _save(state, size, best)
            if channel >= 0:
                _join(radios, state, size, link, channel)
            size, weight = _apply_move(radios, rate, state, size + (channel >= 0))
    for i in range(size):
        packets[i] = packets_at(rate, state.members[_LINK, i], state.values[_RESIDUAL, i])
    return _save(state, size, best)
