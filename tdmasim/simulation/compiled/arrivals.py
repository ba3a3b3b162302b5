"""Creating packets, by the same sums in the same order as simulation/sources.py."""

import math
from typing import Any

import numpy as np

from tdmasim.compiled import exact_helper
from tdmasim.simulation.compiled.queues import drop, join
from tdmasim.simulation.compiled.state import (
    CBR,
    NO_LANE,
    NO_PACKET,
    NO_ROUTE,
    NODE_FAILURE,
    PERIODIC,
    POISSON,
    Queues,
    Sources,
)
from tdmasim.simulation.sources import POISSON_BLOCK


@exact_helper
def next_time(source: Any, streams: np.ndarray, draws: np.ndarray) -> float:
    """NaN if its draws, which are standard exponentials, run out first. It then carries on when asked again."""
    if source.kind == CBR:
        time = source.start + source.number / source.rate
    elif source.kind == PERIODIC:
        time = source.number * source.interval
    elif source.kind == POISSON:
        stream = streams[source.stream]
        if stream.next == stream.end:
            return math.nan
        source.since += source.interval * draws[stream.next]
        stream.next += np.uint64(1)
        time = source.start + source.since
        if source.number % POISSON_BLOCK == POISSON_BLOCK - 1:
            source.start, source.since = time, 0.0
    else:
        stream = streams[source.stream]
        while source.since >= source.burst and source.start < source.stop:
            if stream.end - stream.next < stream.reserve:
                return math.nan
            source.since -= source.burst
            source.start += source.burst + source.off * draws[stream.next]
            source.burst = source.on * draws[stream.next + np.uint64(1)]
            stream.next += np.uint64(2)
        time = source.start + source.since
        source.since += source.interval
    source.number += 1
    return time if time < source.stop else math.inf


@exact_helper
def postpone(heap: np.ndarray, first: int, end: int, time: float) -> None:
    """Give the entry at the top of a heap a later time. Equal times go in the order of `who`."""
    who, at = heap[first].who, first
    while 2 * at - first + 1 < end:
        below = 2 * at - first + 1
        if below + 1 < end:
            left, right = heap[below], heap[below + 1]
            below += (right.time < left.time) | ((right.time == left.time) & (right.who < left.who))
        entry = heap[below]
        if time < entry.time or (time == entry.time and who < entry.who):
            break
        heap[at].time, heap[at].who = entry.time, entry.who
        at = below
    heap[at].time, heap[at].who = time, who


@exact_helper
def admit(sources: Sources, queues: Queues, down: np.ndarray, source: Any, created: float) -> None:
    run, turn = queues.run[0], sources.turns[source.first]
    path = sources.paths[turn.who]
    if source.end - source.first > 1:
        postpone(sources.turns, np.int64(source.first), np.int64(source.end), turn.time + path.interval)
    packet = run.free
    if packet == NO_PACKET:
        packet = np.uint32(run.used)
        run.used += 1
    else:
        run.free = queues.packets[packet].next
    run.queued += 1
    queues.packets[packet].created, queues.packets[packet].retries = created, 0
    step = queues.steps[path.step]
    if step.lane == NO_LANE or down[step.node]:
        drop(queues, packet, path.step, NO_ROUTE if step.lane == NO_LANE else NODE_FAILURE)
    else:
        join(queues, queues.lanes[step.lane], packet, path.step)
