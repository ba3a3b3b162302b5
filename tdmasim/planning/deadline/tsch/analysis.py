"""Work out the distribution of each flow's delay over any slotframe, whoever made it.

The network is taken apart into its queues. Each is fed at the rates, cell by cell, at which the queues before it send.
A packet's waits on successive hops are then taken to be independent, and it is taken to be last among the packets that
reach a queue between the same two cells.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import networkx as nx
import numpy as np

from tdmasim.planning.deadline.tsch.arrivals import LinkTraffic
from tdmasim.planning.deadline.tsch.problem import Path, Slotframe, TschProblem
from tdmasim.planning.deadline.tsch.queueing import QueueWait, queue_wait

_PASSES_ROUND_CYCLES = 3  # Queues that feed each other in a cycle are worked out this many times.
_ROWS_AT_ONCE = 128
_QUEUE_SIZES = tuple(2**power for power in range(13))
_ROUNDING = 1e-7


class DelayDistribution:
    """The delays of one flow's packets, from the chance of each pair of a first cell and a time of arrival.

    A packet whose first cell starts at `until` was made after `since`, at one of the frame's `creations`, or at any
    moment if that is None. The chances of a first cell add up to less than 1, since packets are lost.
    """

    def __init__(self, pairs: np.ndarray, length: int, creations: np.ndarray | None) -> None:
        self._since, self._until, self._arrival, self._chance = pairs
        self._length = length
        self._creations = None if creations is None else np.append(creations - length, creations)

    def within(self, delay: float) -> float:
        """Return the share of the packets that arrive within that many slots."""
        earliest = np.clip(self._arrival - delay - _ROUNDING, self._since, self._until)
        if self._creations is None:
            return float(self._chance @ (self._until - earliest)) / self._length
        made = np.searchsorted(self._creations, [earliest, self._until], "right")
        return float(self._chance @ (made[1] - made[0])) / (len(self._creations) / 2)

    def quantile(self, share: float) -> float:
        """Return the least delay within which that share of the packets arrives, or infinity if too many are lost."""
        low, high = 0.0, float((self._arrival - self._since).max(initial=0))
        if self.within(high) < share:
            return math.inf
        while high - low > 1e-6 * high:
            middle = (low + high) / 2
            low, high = (low, middle) if self.within(middle) >= share else (middle, high)
        return high


@dataclass(frozen=True)
class _Departures:
    """The share of a flow's packets that cross a hop in each of its cells, and their travel time and jitter so far."""

    shares: np.ndarray
    travel: float = 0.0
    jitter: float = 0.0


class Analysis:
    """What a slotframe promises the flows on their paths. Every link of a path must have a cell.

    Attributes
    ----------
    delays
        For each flow, the distribution of its delay.
    overflow, queue_packets
        For each link, the largest chance that a packet finds its queue full. With `size_queues`, also the power of two
        of packets that makes that chance negligible.
    """

    def __init__(self, problem: TschProblem, paths: Sequence[Path], frame: Slotframe, size_queues: bool = False):
        self._problem, self._paths, self._frame = problem, paths, frame
        self._limited = bool(problem.queue_limit)
        self._sizes = [*problem.queue_limit, *_QUEUE_SIZES * size_queues]
        self._crossing: dict[tuple[int, int], np.ndarray] = {}  # By flow and link, it has a row for each first cell.
        self._departures: dict[tuple[int, int], _Departures] = {}
        self.overflow: dict[int, float] = {}
        self.queue_packets: dict[int, int] = {}
        flows_by_link = problem.flows_by_link(paths)
        feeds = nx.DiGraph(pair for path in paths for pair in pairwise(path))
        feeds.add_nodes_from(flows_by_link)
        groups = nx.condensation(feeds)
        for group in nx.topological_sort(groups):
            links = sorted(groups.nodes[group]["members"])
            for link in links * (_PASSES_ROUND_CYCLES if len(links) > 1 else 1):
                self._analyse_queue(link, flows_by_link[link])
        self.delays = [self._delay_distribution(flow) for flow in range(len(paths))]

    def risks(self, deadlines: np.ndarray) -> np.ndarray:
        """Return the share of each flow's packets that do not arrive within its deadline."""
        on_time = [delays.within(deadline) for delays, deadline in zip(self.delays, deadlines.tolist(), strict=True)]
        return np.clip(1 - np.array(on_time), 0, 1)

    def _analyse_queue(self, link: int, flows: list[int]) -> None:
        """Work out the waits in one queue, and the cells in which each of its flows then crosses the link."""
        problem, frame = self._problem, self._frame
        arriving = [self._arrivals(flow, link) for flow in flows]
        jitters, travel = np.array([each.jitter for each in arriving]), max(each.travel for each in arriving)
        traffic = LinkTraffic(problem, flows, jitters, travel)
        packets = np.array([each.shares for each in arriving]).T * (frame.length / traffic.periods)
        wait = queue_wait(problem, link, problem.service(link, frame), traffic, packets, self._sizes)
        self._note_overflow(link, wait)
        cells = np.arange(len(packets))
        used = cells[:, None] + np.arange(wait.crossing.shape[2])
        waited = frame.start_of(link, used) - frame.slots[link][:, None]
        crossings = wait.crossing * (1 - wait.overflow[0, ..., None]) if self._limited else wait.crossing
        crossings = crossings[:, wait.run_of_cell]
        means, squares = (crossings * waited).sum(axis=2), (crossings * waited**2).sum(axis=2)
        for flow, own, before in zip(flows, traffic.classes.tolist(), arriving, strict=True):
            self._crossing[flow, link] = crossings[own]
            shares = np.bincount((used % len(cells)).ravel(), (before.shares[:, None] * crossings[own]).ravel())
            # Later queues are offered every packet, even if this one loses some or promises nothing.
            shares = shares / shares.sum() if shares.sum() > 1e-9 else np.full(len(cells), 1 / len(cells))
            self._departures[flow, link] = _Departures(
                shares,
                before.travel + float(before.shares @ means[own]),
                math.hypot(before.jitter, 3 * math.sqrt(before.shares @ squares[own])),
            )

    def _note_overflow(self, link: int, wait: QueueWait) -> None:
        chances = wait.overflow.max(axis=(1, 2)).tolist()
        self.overflow[link] = chances.pop(0) if self._limited else 0.0
        enough = (
            size for size, chance in zip(_QUEUE_SIZES, chances, strict=False) if chance <= self._problem.negligible
        )
        self.queue_packets[link] = next(enough, _QUEUE_SIZES[-1])

    def _arrivals(self, flow: int, link: int) -> _Departures:
        """Return the share of the flow's packets for which each of the link's cells is the first."""
        frame, path = self._frame, self._paths[flow]
        slots = frame.slots[link]
        if link == path[0]:
            if (made := self._problem.creation_times(flow, frame.length)) is None:
                return _Departures(np.diff(slots, prepend=slots[-1] - frame.length) / frame.length)
            return _Departures(np.bincount(frame.next_cell(link, made) % len(slots), minlength=len(slots)) / len(made))
        previous = path[path.index(link) - 1]
        ready = frame.slots[previous] + 1
        before = self._departures.get((flow, previous)) or _Departures(np.full(len(ready), 1 / len(ready)))
        first = frame.next_cell(link, ready)
        travel = before.travel + float(before.shares @ (frame.start_of(link, first) - ready)) + 1
        return _Departures(np.bincount(first % len(slots), before.shares, len(slots)), travel, before.jitter)

    def _delay_distribution(self, flow: int) -> DelayDistribution:
        """Follow a packet from each of the first hop's cells to its destination."""
        frame, path = self._frame, self._paths[flow]
        if not path:
            return DelayDistribution(np.zeros((4, 0)), frame.length, None)
        until = frame.slots[path[0]]
        since = np.append(until[-1] - frame.length, until[:-1])
        pairs = []
        for start in range(0, len(until), _ROWS_AT_ONCE):
            times = until[start : start + _ROWS_AT_ONCE]
            chances = np.eye(len(times))
            for link in path:
                times, chances = self._cross(flow, link, times, chances)
            rows, columns = np.nonzero(chances)
            pairs.append([since[start + rows], until[start + rows], times[columns], chances[rows, columns]])
        creations = self._problem.creation_times(flow, frame.length)
        return DelayDistribution(np.concatenate(pairs, axis=1), frame.length, creations)

    def _cross(self, flow: int, link: int, times: np.ndarray, chances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Carry the chances of reaching a link's sender at `times` over to its receiver. The rarest count as lost."""
        crossing, first = self._crossing[flow, link], self._frame.next_cell(link, times)
        step = np.zeros((len(times), first[-1] - first[0] + crossing.shape[1]))
        cells = (first - first[0])[:, None] + np.arange(crossing.shape[1])
        step[np.arange(len(times))[:, None], cells] = crossing[first % len(crossing)]
        chances = chances @ step
        kept = max(int((chances[:, ::-1].cumsum(axis=1).max(axis=0) > self._problem.negligible).sum()), 1)
        return self._frame.start_of(link, first[0] + np.arange(kept)) + 1, chances[:, :kept]
