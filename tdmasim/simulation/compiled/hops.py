"""A packet's hop, from its sending to its next queue or its end, as `LinkQueue` and `Forwarding` do it under SimPy."""

import math
from typing import Any

import numpy as np

from tdmasim.compiled import exact_helper
from tdmasim.simulation.compiled.queues import append, drop, enqueue, pop, put_in_front, release
from tdmasim.simulation.compiled.state import NO_LOSS, NO_QUEUE, PACKET_ERROR, Counters, QueueStore
from tdmasim.simulation.delays import LOG_GROWTH
from tdmasim.simulation.media import link_losses
from tdmasim.simulation.packets import PACKET_TOLERANCE, SLOT_TOLERANCE

next_level = exact_helper(link_losses.next_level)


@exact_helper
def draw_level(store: QueueStore, streams: np.ndarray, draws: np.ndarray, number: int) -> float:
    """Return the present level of the link that has this stream, and ask for more draws if it is running out."""
    stream, chance, run = streams[number], store.chances[number], store.run[0]
    level = draws[stream.next]
    stream.next += np.uint64(1)
    if stream.end - stream.next < stream.reserve:
        run.needs_draws = True
    if chance.memory:
        level = next_level(chance.level, level, chance.memory ** (run.slot - chance.last_time))
        chance.level, chance.last_time = level, run.slot
    return level


@exact_helper
def queue_with_oldest_packet(queues: np.ndarray, packets: np.ndarray, cell: Any) -> int:
    """Return the number of the queue, among those that a cell serves, whose first packet was created earliest."""
    chosen, oldest = cell.first, math.inf
    for number in range(cell.first, cell.end):
        if queues[number].waiting and packets[queues[number].head].created < oldest:
            chosen, oldest = np.uint32(number), packets[queues[number].head].created
    return chosen


@exact_helper
def send(queue: Any, amount: float) -> int:
    """Use a cell that carries `amount` packets, and return how many packets have their last fragment in it."""
    waiting, room = queue.waiting, queue.head_sent + amount
    if waiting > queue.peak:
        queue.peak = waiting
    if waiting <= room + PACKET_TOLERANCE:
        whole, queue.head_sent = waiting, 0.0
    else:
        whole = int(room + PACKET_TOLERANCE)
        queue.head_sent = 0.0 if queue.cell_aligned and whole else room - whole
    queue.waiting -= whole
    queue.tries += whole
    return whole


@exact_helper
def apply_losses(store: QueueStore, streams: np.ndarray, draws: np.ndarray, queue: Any, whole: int, loss: int) -> int:
    """Return how many of the `whole` packets on the air got through, and leave those at the head of the queue.

    The others are queued for a retry or dropped. `loss` is the medium's cause for losing them all, or NO_LOSS.
    """
    packets, through, retried, decoded = store.packets, store.queues[-1], store.queues[-2], 0
    if queue.failure_loss != NO_LOSS:
        loss = queue.failure_loss
    for _ in range(whole):
        packet = pop(queue, packets)
        cause = loss if queue.head_loss == NO_LOSS else queue.head_loss
        queue.head_loss = NO_LOSS
        may_err = cause == NO_LOSS and queue.error_rate > 0
        if may_err and draw_level(store, streams, draws, queue.stream) < queue.error_rate:
            cause = PACKET_ERROR
        if cause == NO_LOSS:
            packets[packet].retries = 0
            append(through, packets, packet)
            decoded += 1
            continue
        store.lost_tries[np.uint32(cause)] += 1
        if packets[packet].retries < queue.retry_limit:
            packets[packet].retries += 1
            append(retried, packets, packet)
            queue.waiting += 1
            queue.may_fail = True
        else:
            queue.dropped += 1
            drop(store, packet, np.uint32(packets[packet].step + 1), np.int64(cause))
    if queue.head_sent > PACKET_TOLERANCE:  # Retries go first, after any packet that is half sent.
        append(through, packets, pop(queue, packets))
        if queue.head_loss == NO_LOSS:
            queue.head_loss = loss
    put_in_front(queue, packets, retried)
    put_in_front(queue, packets, through)
    return decoded


@exact_helper
def forward(store: QueueStore, counters: Counters, packet: int, now: int) -> None:
    """Move a packet that got through into its next queue, or count it as delivered at the time `now`."""
    number = np.uint32(store.packets[packet].step + 1)
    step = store.steps[number]
    if step.queue != NO_QUEUE:
        enqueue(store, store.queues[np.uint32(step.queue)], packet, number)
        return
    flow, delay = counters.flows[step.flow], now - store.packets[packet].created
    release(store.run[0], store.packets, packet)
    counters.delivered_by_route[np.uint32(step.route)] += 1
    flow.delivered += 1
    flow.late += delay > flow.deadline + SLOT_TOLERANCE
    if flow.delay_count:
        flow.jitter_total += abs(delay - flow.last_delay)
    flow.delay_count += 1
    flow.delay_total += delay
    flow.last_delay = delay
    if delay < flow.min_delay:
        flow.min_delay = delay
    if delay > flow.max_delay:
        flow.max_delay = delay
    counters.buckets[step.flow, np.uint32(math.floor(math.log(delay) / LOG_GROWTH) + 1)] += 1
