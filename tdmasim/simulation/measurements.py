"""What one replication measured, in the form in which both engines return it."""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from tdmasim.model.network import LinkName
from tdmasim.simulation.air_log import AirLog
from tdmasim.simulation.delays import DelaySummary
from tdmasim.simulation.packets import Cause

_BINS = 100


@dataclass(frozen=True)
class Counts:
    """The running totals at one moment. Unless stated otherwise, each counts packets and has an entry for each flow.

    Attributes
    ----------
    late, overdue
        The packets that were delivered after their deadline, and those that are still queued past it.
    oldest_age_slots
        The age of the oldest packet that is queued, or 0.
    delivered_by_route
        The deliveries over each of `Sizing.route_ends`.
    tx_slots
        A row for each node: the slots in which it sent while not due to receive, and those while it was.
    drops
        The dropped packets, by cause and node.
    sent
        The tries on each link, with a fraction for a packet that is partly sent.
    received
        Under [tsch], the tries that got across each link, duplicates among them.
    """

    generated: np.ndarray
    delivered: np.ndarray
    queued: np.ndarray
    late: np.ndarray
    overdue: np.ndarray
    oldest_age_slots: np.ndarray
    delivered_by_route: np.ndarray
    tx_slots: np.ndarray
    drops: list[Counter[tuple[Cause, str]]]
    sent: dict[LinkName, float]
    received: dict[LinkName, int]

    @property
    def least_queued_delay_slots(self) -> np.ndarray:
        """The least delay that each flow's oldest queued packet can have, since it needs another slot; or 0."""
        return (self.oldest_age_slots + 1) * (self.queued > 0)


@dataclass(frozen=True)
class Measurements:
    """The outcome of one replication.

    Attributes
    ----------
    at_warmup, at_end
        The totals at the end of the warm-up and of the run. Their difference is what happened in the measured window.
    delays
        For each flow, the delays of the packets that were delivered after the warm-up.
    max_delay_slots
        Each flow's longest delay in the whole run, counting the least that a packet still queued can have.
    lost_tries
        The tries that were lost in the whole run, by cause.
    first_drops
        For each flow, the slot of its first drop, by cause and node.
    packet_hops
        The tries on all links together.
    bin_edges, delivered_by_bin
        The slots that cut the run into bins, and the deliveries with a row for each bin and a column for each flow.
    queued_at_edges
        The packets in all queues at each of those slots.
    air_log
        Under a MAC without a frame, when each link and node was on the air.
    approximate, warnings
        Whether the MAC settled for less than the choice that defines it, and what else it has to tell the user.
    """

    at_warmup: Counts
    at_end: Counts
    delays: list[DelaySummary]
    max_delay_slots: np.ndarray
    lost_tries: Counter[Cause]
    first_drops: list[dict[tuple[Cause, str], int]]
    peak_queues: dict[LinkName, int]
    link_drops: dict[LinkName, int]
    packet_hops: int
    bin_edges: list[int]
    delivered_by_bin: np.ndarray
    queued_at_edges: list[int]
    air_log: AirLog | None = None
    approximate: bool = False
    warnings: tuple[str, ...] = ()


def bin_edges(duration_slots: int, frame_slots: int) -> list[int]:
    """Return the slots, from 0 to the end, that cut a run into up to 100 bins for its throughput over time."""
    width = math.ceil(duration_slots / _BINS)
    if frame_slots <= 4 * width:  # Bins of whole frames show the throughput, not the frame's rhythm.
        width = math.ceil(width / frame_slots) * frame_slots
    return [0, *range(width, duration_slots - width + 1, width), duration_slots]
