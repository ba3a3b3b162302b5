"""Russian doll search (Verfaillie, Lemaître and Schiex, 1996) for the heaviest schedulable set.

It works under the SINR model and on several channels too. The priced links are put in an order. A link's suffix bound,
or doll, bounds the heaviest set among it and the links after it. More beams never raise a rate, so a set weighs no more
than its front part alone plus the suffix bound of the rest. The suffix bounds are worked out from the last to the
first, and each search prunes with those that are known.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tdmasim.compiled import helper, kernel
from tdmasim.planning.colgen.weighted_rate import WeightedRate, heard_between, weight_at, weighted_rate
from tdmasim.planning.interference.sinr import SinrModel
from tdmasim.planning.problem import CellSet, Problem

_BEAMS, _DECODERS, _HALF, _SENDING, _RECEIVING = range(5)  # Columns of the table of nodes.
_LINK, _CHANNEL, _USED, _NEXT, _NEXT_CHANNEL = range(5)  # Columns of the table of levels.
_DEPTH, _STEPS, _THRESHOLD, _HEAVIEST = range(4)  # Entries of `status`.
_TRIES, _STEPS_AT_ONCE = 6, 2000
_TIE = 1 + 1e-8  # Thresholds are raised by this much, so that rounding does not keep equal sets in the search.


class _OrderedLinks(NamedTuple):
    """The links in the order of the search, with what the kernel needs to know of them and their nodes."""

    senders: np.ndarray
    receivers: np.ndarray
    nodes: np.ndarray
    heard: np.ndarray  # A row per beam, and a column per link that it disturbs.
    cancelled: np.ndarray
    fixed_channel: np.ndarray  # It is negative for a link that may take any channel.
    suffix_bounds: np.ndarray
    counts_beams: bool  # Under the protocol model: a receiver's K is for all of the channels that it uses.


class _Stack(NamedTuple):
    """The state of the depth-first search, in which level d has d links in its set.

    Interference is kept for every link, whether it is in the set or not.
    """

    levels: np.ndarray
    changed_at: np.ndarray  # By level and channel: the level at which that channel last changed.
    residual: np.ndarray  # By level and link: its interference after cancellation.
    strongest: np.ndarray  # By level, rank and link: the beams that it cancels.
    value: np.ndarray  # By level and link: what it is worth on the channel that changed.
    rest: np.ndarray  # By level and link: a bound on what it and the later links can add.
    weight: np.ndarray  # By level: the weight of its set.
    top: np.ndarray  # Scratch space for the heaviest links into one receiver.


class RussianDollSearch:
    """Bounds the weight of the heaviest set among `links`, in the order given. It can be paused and resumed."""

    def __init__(self, problem: Problem, weights: np.ndarray, links: np.ndarray) -> None:
        network, rules = problem.network, problem.rules
        self.links, self._link_count, n = links, problem.link_count, len(links)
        nodes = np.column_stack([network.beams, network.decoders, network.half_duplex, np.zeros((len(network.ids), 2))])
        cancelled = np.minimum(rules.cancelled[links] if isinstance(rules, SinrModel) else 0 * links, n).astype(
            np.int64
        )
        self.suffix_bounds = np.zeros(n + 1)
        ends = network.senders[links], network.receivers[links]
        self._row = _OrderedLinks(
            *ends,
            nodes.astype(np.int64),
            heard_between(problem, links),
            cancelled,
            network.fixed_channel[links],
            self.suffix_bounds,
            not rules.rates_vary,
        )
        self._rate = weighted_rate(problem, weights).of_links(links)
        depth = 2 + int(np.minimum(np.bincount(ends[1], minlength=len(nodes)), network.decoders).sum())
        # The channels up to the highest that a link is bound to count as used from the start, as they differ.
        self._reserved = int(network.fixed_channel[links].max(initial=-1).clip(-1)) + 1
        channels = min(network.channels, self._reserved + n)
        self._stack = _Stack(
            np.zeros((depth, 5), np.int64), np.zeros((depth, channels), np.int64), np.zeros((depth, n)),
            np.zeros((depth, cancelled.max(), n)), np.zeros((depth, n)), np.zeros((depth, n + 1)), np.zeros(depth),
            np.zeros(n + 1),
        )  # fmt: skip
        self._stack.value[0], self._stack.levels[0, _USED] = weights[links], self._reserved
        self._given = weights[links], self._rate.scale.copy()
        self._status, self._best = np.zeros(4), np.full((depth, 2), -1)
        self._first, self._asked, self.is_exact = n, 0.0, True

    def prove(self, budget: int) -> Iterator[int]:
        """Work out every suffix bound, and yield the steps as they are made. The first then bounds the heaviest set.

        A suffix that `budget` steps do not settle gets the lowest threshold that can be proven in that many, which is
        found by bisection. `is_exact` is then False.
        """
        for first in reversed(range(len(self.links))):
            low = threshold = self.suffix_bounds[first + 1]
            high = low + self._stack.value[0, first]
            for attempt in range(_TRIES):
                self.begin(first, threshold)
                until, over = self.steps + budget, False
                while not over and self.steps < until:
                    before, over = self.steps, self.advance(min(until - self.steps, _STEPS_AT_ONCE))
                    yield 1 + self.steps - before
                if over:
                    high = self.threshold
                    if attempt == 0 or self.raised:
                        break
                else:
                    low, self.is_exact = self.threshold, False
                threshold = (low + high) / 2
            self.suffix_bounds[first] = high

    def solve(self, factors: np.ndarray, budget: int) -> bool:
        """Find the heaviest set afresh, with each link's weight multiplied by its factor, and leave it in `found`.

        Return whether that took at most `budget` steps. It is one call of a kernel, to suit many small searches.
        """
        own = factors[self.links]
        np.multiply(self._given[0], own, out=self._stack.value[0])
        np.multiply(self._given[1], own, out=self._rate.scale)
        self._status[:], self._best[:] = 0, -1
        return bool(_solve(self._row, self._rate, self._stack, self._status, self._best, budget))

    def begin(self, first: int, threshold: float) -> None:
        """Start to look for a set that has the link at place `first`, only later ones, and more than this weight."""
        self._first, self._asked = first, threshold * _TIE
        self._status[_DEPTH], self._status[_THRESHOLD] = 0, self._asked
        self._row.nodes[:, _SENDING:] = 0
        self._stack.levels[0] = -1, 0, self._reserved, first, 0
        self._stack.rest[0, first:] = self.suffix_bounds[first:]
        self._stack.rest[0, first] = math.inf

    def advance(self, steps: int) -> bool:
        """Search for about this many steps, and return whether the search that `begin` started is over.

        No set that it covers is then heavier than `threshold`, which may have risen.
        """
        _search(self._row, self._rate, self._stack, self._status, self._best, self._first, self.steps + steps)
        return bool(self._status[_DEPTH] < 0)

    @property
    def steps(self) -> int:
        return int(self._status[_STEPS])

    @property
    def threshold(self) -> float:
        return float(self._status[_THRESHOLD])

    @property
    def raised(self) -> bool:
        """Whether the present search has found a set that is heavier than the threshold that it began with."""
        return self.threshold > self._asked

    @property
    def heaviest(self) -> float:
        """The weight of `found`."""
        return float(self._status[_HEAVIEST])

    @property
    def found(self) -> CellSet:
        """The heaviest set that any search has met."""
        places, channels = self._best[self._best[:, 0] >= 0].T
        return tuple(sorted((self.links[places] + channels * self._link_count).tolist()))


@helper
def _disturb(
    ordered: _OrderedLinks, rate: WeightedRate, stack: _Stack, old: int, new: int, beam: int, link: int
) -> None:
    """Work out a link's interference and weight at level `new`, from those at level `old` and one more beam."""
    power = ordered.heard[beam, link]
    for k in range(ordered.cancelled[link]):
        held = stack.strongest[old, k, link]
        stack.strongest[new, k, link], power = max(held, power), min(held, power)
    residual = stack.residual[new, link] = stack.residual[old, link] + power
    value = stack.value[old, link]
    stack.value[new, link] = weight_at(rate, link, residual) if power > 0 and value > 0 else value


@helper
def _has_radios(ordered: _OrderedLinks, link: int) -> bool:
    """Return whether the link's ends have a beam and a decoder left, and the duplex rule allows it."""
    sender, receiver = ordered.nodes[ordered.senders[link]], ordered.nodes[ordered.receivers[link]]
    return not (
        sender[_SENDING] >= sender[_BEAMS]
        or receiver[_RECEIVING] >= receiver[_DECODERS]
        or sender[_HALF] * sender[_RECEIVING] + receiver[_HALF] * receiver[_SENDING]
    )


@helper
def _too_many_beams(ordered: _OrderedLinks, stack: _Stack, depth: int) -> bool:
    """Return whether more than K beams reach some receiver of the set, over all the channels that it uses."""
    levels = stack.levels
    for d in range(1, depth + 1):
        receiver, beams = ordered.receivers[levels[d, _LINK]], 0.0
        for e in range(1, depth + 1):
            if ordered.receivers[levels[e, _LINK]] == receiver:
                counted = False  # Links on one channel hear the same beams.
                for f in range(1, e):
                    counted |= (
                        ordered.receivers[levels[f, _LINK]] == receiver and levels[f, _CHANNEL] == levels[e, _CHANNEL]
                    )
                if not counted:
                    beams += 1 + stack.residual[stack.changed_at[depth, levels[e, _CHANNEL]], levels[e, _LINK]]
        if beams > ordered.nodes[receiver, _DECODERS]:
            return True
    return False


@helper
def _bound_the_rest(ordered: _OrderedLinks, stack: _Stack, depth: int, first: int) -> None:
    """Fill `stack.rest[depth]` with a bound on what each link from `first` on and the later ones can add.

    Each is the least of three: the link's suffix bound, the next link's bound plus this link's weight, and the bound
    after a run of links with one receiver plus the heaviest of them that it still has decoders for.
    """
    n, rest, top = len(ordered.senders), stack.rest[depth], stack.top
    channels = min(stack.levels[depth, _USED] + 1, stack.changed_at.shape[1])
    rest[n] = after = total = 0.0
    room = taken = 0
    for link in range(n - 1, first - 1, -1):
        receiver = ordered.receivers[link]
        if link == n - 1 or receiver != ordered.receivers[link + 1]:
            after, total, taken = rest[link + 1], 0.0, 0
            room = ordered.nodes[receiver, _DECODERS] - ordered.nodes[receiver, _RECEIVING]
        value = 0.0
        if _has_radios(ordered, link):
            fixed = ordered.fixed_channel[link]
            for channel in range(max(fixed, 0), fixed + 1 if fixed >= 0 else channels):
                value = max(value, stack.value[stack.changed_at[depth, channel], link])
        bound = min(rest[link + 1] + value, ordered.suffix_bounds[link])
        for k in range(taken):
            top[k], value = max(top[k], value), min(top[k], value)
        if taken < room:
            top[taken], taken = value, taken + 1
        total = 0.0
        for k in range(taken):
            total += top[k]
        rest[link] = min(bound, after + total)


@kernel
def _search(
    ordered: _OrderedLinks,
    rate: WeightedRate,
    stack: _Stack,
    status: np.ndarray,
    best: np.ndarray,
    first: int,
    until: int,
) -> None:
    """Search depth first, until the search is over or `until` steps have been made in all."""
    n, levels, changed_at, depth = len(ordered.senders), stack.levels, stack.changed_at, int(status[_DEPTH])
    while depth >= 0 and status[_STEPS] < until:
        level, below = levels[depth], depth + 1
        link, channel = level[_NEXT], level[_NEXT_CHANNEL]
        over = link == n or (depth == 0 and link > first)
        if over or stack.weight[depth] + stack.rest[depth, link] <= status[_THRESHOLD]:
            if depth:
                ordered.nodes[ordered.senders[level[_LINK]], _SENDING] -= 1
                ordered.nodes[ordered.receivers[level[_LINK]], _RECEIVING] -= 1
            depth -= 1
            continue
        # One empty channel is as good as another, so only the first is tried.
        more_channels = channel < level[_USED] and channel + 1 < changed_at.shape[1]
        if ordered.fixed_channel[link] >= 0:
            channel, more_channels = ordered.fixed_channel[link], False
        level[_NEXT], level[_NEXT_CHANNEL] = (link, channel + 1) if more_channels else (link + 1, 0)
        old = changed_at[depth, channel]
        weight = stack.weight[depth] + stack.value[old, link]
        needed = status[_THRESHOLD] - stack.rest[depth, link + 1]
        if stack.value[old, link] <= 0 or weight <= needed or not _has_radios(ordered, link):
            continue
        status[_STEPS] += 0.2
        for d in range(1, below):
            if levels[d, _CHANNEL] == channel:
                member = levels[d, _LINK]
                _disturb(ordered, rate, stack, old, below, link, member)
                # A set with a link that is worth nothing is no better than the set without it.
                now = stack.value[below, member]
                weight += now - stack.value[old, member] if now > 0 else -math.inf
                if weight <= needed:
                    break
        if weight <= needed:
            continue
        status[_STEPS] += 1
        for other in range(link, n):
            _disturb(ordered, rate, stack, old, below, link, other)
        for k in range(changed_at.shape[1]):
            changed_at[below, k] = below if k == channel else changed_at[depth, k]
        levels[below, _LINK], levels[below, _CHANNEL], levels[below, _USED] = (
            link,
            channel,
            max(level[_USED], channel + 1),
        )
        levels[below, _NEXT], levels[below, _NEXT_CHANNEL], stack.weight[below] = link + 1, 0, weight
        if ordered.counts_beams and _too_many_beams(ordered, stack, below):
            continue
        ordered.nodes[ordered.senders[link], _SENDING] += 1
        ordered.nodes[ordered.receivers[link], _RECEIVING] += 1
        depth = below
        _bound_the_rest(ordered, stack, depth, link + 1)
        if weight > status[_THRESHOLD]:
            status[_THRESHOLD] = weight * _TIE
        if weight > status[_HEAVIEST]:
            status[_HEAVIEST] = weight
            for d in range(len(best)):
                best[d, 0], best[d, 1] = (levels[d + 1, _LINK], levels[d + 1, _CHANNEL]) if d < depth else (-1, 0)
    status[_DEPTH] = depth


@kernel
def _solve(
    ordered: _OrderedLinks, rate: WeightedRate, stack: _Stack, status: np.ndarray, best: np.ndarray, until: int
) -> bool:
    """Work out every suffix bound exactly, from the last to the first. Return False if `until` steps are too few."""
    n, root = len(ordered.senders), stack.levels[0]
    for node in range(len(ordered.nodes)):
        ordered.nodes[node, _SENDING] = ordered.nodes[node, _RECEIVING] = 0
    stack.rest[0, n] = 0
    for first in range(n - 1, -1, -1):
        if stack.value[0, first] > 0:
            root[_NEXT], root[_NEXT_CHANNEL], status[_DEPTH], stack.rest[0, first] = first, 0, 0, math.inf
            _search(ordered, rate, stack, status, best, first, until)
            if status[_DEPTH] >= 0:
                return False
        ordered.suffix_bounds[first] = stack.rest[0, first] = status[_THRESHOLD]
    return True
