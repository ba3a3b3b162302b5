"""The creation of packets. It does the sums of `simulation/sources.py` in the same order, so that they round alike."""

import math
from typing import Any

import numpy as np

from tdmasim.compiled import exact_helper
from tdmasim.simulation.compiled.queues import drop, enqueue
from tdmasim.simulation.compiled.state import (
    CBR,
    NO_PACKET,
    NO_QUEUE,
    NO_ROUTE,
    NODE_FAILURE,
    PERIODIC,
    POISSON,
    RANDOM_IN_PERIOD,
    QueueStore,
    Sources,
)
from tdmasim.simulation.sources import POISSON_BLOCK


@exact_helper
def next_time(source: Any, streams: np.ndarray, draws: np.ndarray) -> float:
    """Return the time of the source's next packet, or infinity if it has stopped.

    Return NaN if its draws run out first. It then carries on when it is asked again.
    """
    if source.kind == CBR:
        time = source.start + source.number / source.rate
    elif source.kind == PERIODIC:
        time = source.number * source.interval + source.start
    elif source.kind == RANDOM_IN_PERIOD:
        stream = streams[source.stream]
        if stream.next == stream.end:
            return math.nan
        time = np.floor((source.number + draws[stream.next]) * source.interval)
        stream.next += np.uint64(1)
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
def heap_replace_top(heap: np.ndarray, first: int, end: int, time: float) -> None:
    """Give the top entry of the heap from `first` to `end` a later time, and sift it down. Ties go by `item`."""
    item, at = heap[first].item, first
    while 2 * at - first + 1 < end:
        below = 2 * at - first + 1
        if below + 1 < end:
            left, right = heap[below], heap[below + 1]
            below += (right.time < left.time) | ((right.time == left.time) & (right.item < left.item))
        entry = heap[below]
        if time < entry.time or (time == entry.time and item < entry.item):
            break
        heap[at].time, heap[at].item = entry.time, entry.item
        at = below
    heap[at].time, heap[at].item = time, item


@exact_helper
def admit(sources: Sources, store: QueueStore, node_failures: np.ndarray, source: Any, created: float) -> None:
    """Create a packet on the flow's next path, and put it into its first queue or drop it."""
    run, turn = store.run[0], sources.turns[source.first]
    path = sources.paths[turn.item]
    if source.end - source.first > 1:
        heap_replace_top(sources.turns, np.int64(source.first), np.int64(source.end), turn.time + path.interval)
    packet = run.free
    if packet == NO_PACKET:
        packet = np.uint32(run.used)
        run.used += 1
    else:
        run.free = store.packets[packet].next
    run.queued += 1
    store.packets[packet].created, store.packets[packet].retries = created, 0
    step = store.steps[path.step]
    if step.queue == NO_QUEUE or node_failures[step.node]:
        drop(store, packet, path.step, NO_ROUTE if step.queue == NO_QUEUE else NODE_FAILURE)
    else:
        enqueue(store, store.queues[step.queue], packet, path.step)
