"""Queues as linked lists in one store of packets, so that memory follows the packets under way and not the limits."""

from typing import Any

import numpy as np

from tdmasim.compiled import exact_helper
from tdmasim.simulation.compiled.state import NO_PACKET, QUEUE_FULL, QueueStore


@exact_helper
def append(queue: Any, packets: np.ndarray, packet: int) -> None:
    """Link a packet to the end of a queue, without counting it as waiting."""
    packets[packet].next = NO_PACKET
    if queue.head == NO_PACKET:
        queue.head = packet
    else:
        packets[queue.tail].next = packet
    queue.tail = packet


@exact_helper
def pop(queue: Any, packets: np.ndarray) -> int:
    """Unlink the first packet of a queue and return it, without changing the count of those waiting."""
    packet = queue.head
    queue.head = packets[packet].next
    return packet


@exact_helper
def put_in_front(queue: Any, packets: np.ndarray, aside: Any) -> None:
    """Move all the packets of the list `aside` to the front of a queue, in their order."""
    if aside.head != NO_PACKET:
        if queue.head == NO_PACKET:
            queue.tail = aside.tail
        packets[aside.tail].next = queue.head
        queue.head, aside.head = aside.head, NO_PACKET


@exact_helper
def release(run: Any, packets: np.ndarray, packet: int) -> None:
    """Free the record of a packet that was delivered or dropped."""
    packets[packet].step, packets[packet].next = 0, run.free
    run.free = packet
    run.queued -= 1


@exact_helper
def drop(store: QueueStore, packet: int, step: int, cause: int) -> None:
    """Count a packet as dropped and free its record. The step gives its flow and the node."""
    run = store.run[0]
    if store.drops[step, cause] == 0:
        first = store.first_drops[run.first_drops]
        first.step, first.cause, first.slot = step, cause, run.slot
        run.first_drops += 1
    store.drops[step, cause] += 1
    release(run, store.packets, packet)


@exact_helper
def enqueue(store: QueueStore, queue: Any, packet: int, step: int) -> None:
    """Move a packet to a step of its route and into that step's queue, or drop it if the queue is full."""
    if queue.waiting < queue.limit:
        store.packets[packet].step = step
        append(queue, store.packets, packet)
        queue.waiting += 1
    else:
        queue.dropped += 1
        drop(store, packet, step, QUEUE_FULL)
