"""Model a routing's traffic in one frame: when its packets are made, and the cells that each link needs for them."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from tdmasim.planning.frames.framing import ALMOST_ALL
from tdmasim.planning.problem import Links, Problem, Routing

_FOR_RETRIES = 1.05  # A lossy link gets this margin, since its queue would grow without end if it were never idle.
_ON_TIME = 0.998  # With this probability, a packet with a deadline has cells for all its retries on its path.
_MOST_BATCHES = 20_000


@dataclass(frozen=True)
class Subflow:
    """The traffic of a flow on one of its paths, as batches of equal size. Times are in slots."""

    path: Links
    release_slots: np.ndarray  # The slot at which each batch is made.
    packets: float  # The mean number in each batch.
    deadline: float
    synchronous: bool  # Whether each batch is one period's packet, made at the same times in every frame.
    bursty: bool  # Whether its source makes packets at random, so that any number may come together.


class Traffic:
    """The subflows of a routing in a frame of `length` slots. Sizes and needs are in slots at a link's full speed."""

    def __init__(self, problem: Problem, routing: Routing, length: int) -> None:
        scenario, self._length, self._ratios = problem.scenario, length, problem.network.delivery_ratio
        slot_s, bits = scenario.frame.slot_s, 8 * scenario.simulation.packet_bytes
        self._tries_per_slot = scenario.usable_bps / self._ratios * slot_s / bits
        self.subflows: list[Subflow] = []
        self.subflows_on: dict[int, list[tuple[int, int]]] = defaultdict(list)  # For each link, subflows and hops.
        for flow, paths in zip(scenario.flows, routing, strict=True):
            periods = length * slot_s / (flow.period_s or math.inf)
            synchronous = periods >= ALMOST_ALL and math.isclose(periods, round(periods))
            bursty = not flow.period_s and (flow.arrivals or scenario.simulation.arrivals) != "cbr"
            for path, rate in paths.items():
                packets = rate * problem.unit_bps * slot_s * length / bits
                count = round(periods) if synchronous else min(math.ceil(packets * ALMOST_ALL), length, _MOST_BATCHES)
                release_slots = np.ceil(np.arange(count) * length / count)
                for hop, link in enumerate(path):
                    self.subflows_on[link].append((len(self.subflows), hop))
                deadline = (flow.due_s or math.inf) / slot_s
                self.subflows.append(Subflow(path, release_slots, packets / count, deadline, synchronous, bursty))
        asynchronous = [subflow.path[0] for subflow in self.subflows if not subflow.synchronous]
        self._irregular = self._reached_from([*asynchronous, *filter(self._follows_losses, self.subflows_on)])
        self._bursty = self._reached_from([subflow.path[0] for subflow in self.subflows if subflow.bursty])
        self._on_time = _ON_TIME ** (1 / max((len(subflow.path) for subflow in self.subflows), default=1))

    def need(self, link: int, gaps: Mapping[int, int]) -> float:
        """Return the slots that the link needs in a frame, with the retries that packets with a deadline need.

        Its cells will be chosen from slots that are up to `gaps[link]` apart, and likewise for the other links.
        """
        own, ratio = [self.subflows[k] for k, _ in self.subflows_on[link]], self._ratios[link]
        per_slot = sum(subflow.packets * len(subflow.release_slots) for subflow in own) / self._length
        needs = [self._mean_cells(link, per_slot * self._length)]
        if ratio < 1 and (timed := [subflow for subflow in own if subflow.deadline < math.inf]):
            window = min(
                max(self._length / len(subflow.release_slots), 1) if subflow.synchronous else self._length
                for subflow in timed
            )
            needs.append(self._cells(link, math.ceil(per_slot * window * ALMOST_ALL)) * self._length / window)
        if self.has_irregular_arrivals(
            link
        ):  # Each hop must clear a packet of every subflow within its part of the deadline.
            window = max(min((s.deadline - sum(gaps[hop] for hop in s.path)) / len(s.path) for s in own), 1)
            # Packets that were held up on earlier hops come on top of those, at the subflows' own rate.
            packets = len(own) + math.floor(per_slot * window)
            needs.append(math.ceil(self._cells(link, packets) * ALMOST_ALL) * self._length / window)
        return max(needs)

    def is_lossy(self, subflow: Subflow) -> bool:
        return bool((self._ratios[list(subflow.path)] < 1).any())

    def _follows_losses(self, link: int) -> bool:
        """Return whether the link loses nothing, but packets with a deadline reach it over a lossy hop."""
        timed = [
            (self.subflows[k].path, hop) for k, hop in self.subflows_on[link] if self.subflows[k].deadline < math.inf
        ]
        return self._ratios[link] == 1 and any((self._ratios[list(path[:hop])] < 1).any() for path, hop in timed)

    def has_irregular_arrivals(self, link: int) -> bool:
        """Return whether the link carries packets with a deadline, and its queue differs from frame to frame."""
        return link in self._irregular and self._has_deadline(link)

    def meets_bursts(self, link: int) -> bool:
        """Return whether packets with a deadline may find a burst of any size ahead of them on the link."""
        return link in self._bursty and self._has_deadline(link)

    def _has_deadline(self, link: int) -> bool:
        return any(self.subflows[k].deadline < math.inf for k, _ in self.subflows_on[link])

    def _reached_from(self, links: list[int]) -> set[int]:
        """Return those links, and all whose queues a disturbance on them can reach.

        A link has one queue, so a subflow delays all that share a link with it, and they carry that to their next hops.
        """
        reached: set[int] = set()
        waiting = list(links)
        while waiting:
            if (link := waiting.pop()) not in reached:
                reached.add(link)
                waiting += [
                    after for k, hop in self.subflows_on[link] for after in self.subflows[k].path[hop + 1 : hop + 2]
                ]
        return reached

    def batch_size(self, link: int, subflow: Subflow) -> float:
        """Return the slots that one of the subflow's batches needs on the link if it is to go at once.

        A synchronous subflow with a deadline needs room for a whole packet, since any packet of a split flow may take
        its path.
        """
        if subflow.synchronous and subflow.deadline < math.inf:
            return self._cells(link, 1)
        return self._mean_cells(link, subflow.packets)

    def _mean_cells(self, link: int, packets: float) -> float:
        """Return the slots that so many packets need on the link on average, with a margin if it is lossy."""
        ratio = self._ratios[link]
        return packets / ratio / self._tries_per_slot[link] * (_FOR_RETRIES if ratio < 1 else 1)

    def _cells(self, link: int, packets: int) -> float:
        """Return the slots in which so many packets get through the link with the probability that one hop needs."""
        ratio = self._ratios[link]
        if ratio == 1:
            return packets / self._tries_per_slot[link]
        from scipy import stats  # It takes half a second to import.

        tries = packets + stats.nbinom.ppf(self._on_time, packets, ratio)
        # A lost try is repeated in a later cell, however much room its own had.
        rounds = math.ceil(math.log1p(-(self._on_time ** (1 / packets))) / math.log1p(-ratio))
        return max(tries / self._tries_per_slot[link], rounds)
