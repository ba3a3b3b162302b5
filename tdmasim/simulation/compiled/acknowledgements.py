"""A try under [tsch], as `simulation/tsch/acknowledgements.py` has it. A duplicate is a count, and not a packet."""

from typing import Any

import numpy as np

from tdmasim.compiled import exact_helper
from tdmasim.simulation.compiled.hops import draw_level
from tdmasim.simulation.compiled.queues import drop, pop
from tdmasim.simulation.compiled.state import ACK_LOST, NO_LOSS, PACKET_ERROR, QueueStore


@exact_helper
def try_with_acknowledgement(
    store: QueueStore, streams: np.ndarray, draws: np.ndarray, number: int, step: int, loss: int
) -> int:
    """Judge a try from a queue at a step of the hopping sequence, and return 1 if a new packet got across, or else 0.

    That packet is left at the head of the queue. `loss` is the medium's cause for losing the try, or NO_LOSS.
    """
    queue: Any = store.queues[number]
    place = np.uint64(step % store.hopping_errors.shape[2])
    cause: Any = np.int64(loss if queue.failure_loss == NO_LOSS else queue.failure_loss)
    if cause == NO_LOSS and queue.error_rate:
        lost = draw_level(store, streams, draws, queue.stream) < store.hopping_errors[number, 0, place]
        cause = PACKET_ERROR if lost else NO_LOSS
    is_duplicate, arrived = queue.duplicate_retries > 0, cause == NO_LOSS
    retries = queue.duplicate_retries if is_duplicate else store.packets[queue.head].retries
    if arrived:
        queue.received += 1
        if queue.reverse_failures or (
            queue.ack_may_fail
            and draw_level(store, streams, draws, queue.ack_stream) < store.hopping_errors[number, 1, place]
        ):
            cause = ACK_LOST
    store.run[0].duplicates -= is_duplicate
    queue.duplicate_retries = 0
    if cause != NO_LOSS:
        store.lost_tries[np.uint32(cause)] += 1
        if retries < queue.retry_limit:
            queue.waiting += 1
            if arrived or is_duplicate:
                queue.duplicate_retries = retries + 1
                store.run[0].duplicates += 1
            else:
                store.packets[queue.head].retries = retries + 1
        elif not arrived and not is_duplicate:
            queue.dropped += 1
            packet = pop(queue, store.packets)
            drop(store, packet, np.uint32(store.packets[packet].step + 1), cause)
    if arrived and not is_duplicate:
        store.packets[queue.head].retries = 0
        return 1
    return 0
