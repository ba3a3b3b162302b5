"""What one run counted."""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from tdmasim.model.network import LinkName
from tdmasim.simulation.delays import DelaySummary
from tdmasim.simulation.packets import Cause

_BINS = 100


@dataclass(frozen=True)
class Counts:
    """Running totals at one moment, per flow, route, link or node."""

    generated: np.ndarray
    delivered: np.ndarray
    queued: np.ndarray
    late: np.ndarray  # Delivered after their deadline.
    overdue: np.ndarray  # Still queued, with their deadline past.
    oldest: np.ndarray  # The age of the oldest that is queued, in slots.
    delivered_by_route: np.ndarray  # Per route.
    tx_slots: np.ndarray  # A row per node: the slots in which it sent while not due to receive, and while it was.
    drops: list[Counter[tuple[Cause, str]]]
    sent: dict[LinkName, float]  # In packets, with fractions for a packet that is half sent.


@dataclass(frozen=True)
class Measurements:
    at_warmup: Counts
    at_end: Counts
    delays: list[DelaySummary]  # Of the packets delivered after the warm-up.
    max_delay_slots: np.ndarray  # Each flow's longest delay in the whole run, counting what is known of queued packets.
    lossless: bool  # Whether every try got through.
    first_drops: list[dict[tuple[Cause, str], int]]
    peak_queues: dict[LinkName, int]
    link_drops: dict[LinkName, int]
    packet_hops: int
    bin_edges: list[int]  # In slots, from 0 to the end.
    delivered_by_bin: np.ndarray  # A row per bin and a column per flow.


def bin_edges(duration: int, frame_slots: int) -> list[int]:
    width = math.ceil(duration / _BINS)
    if frame_slots <= 4 * width:  # Bins of whole frames show the throughput, not the frame's rhythm.
        width = math.ceil(width / frame_slots) * frame_slots
    return [0, *range(width, duration - width + 1, width), duration]
