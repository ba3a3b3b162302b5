"""Queues as chains through one store of packets, so that memory follows the packets under way and not the limits."""

from typing import Any

import numpy as np

from tdmasim.compiled import exact_helper
from tdmasim.simulation.compiled.state import NO_PACKET, QUEUE_FULL, Queues


@exact_helper
def append(lane: Any, packets: np.ndarray, packet: int) -> None:
    packets[packet].next = NO_PACKET
    if lane.head == NO_PACKET:
        lane.head = packet
    else:
        packets[lane.tail].next = packet
    lane.tail = packet


@exact_helper
def pop(lane: Any, packets: np.ndarray) -> int:
    packet = lane.head
    lane.head = packets[packet].next
    return packet


@exact_helper
def put_in_front(lane: Any, packets: np.ndarray, aside: Any) -> None:
    if aside.head != NO_PACKET:
        if lane.head == NO_PACKET:
            lane.tail = aside.tail
        packets[aside.tail].next = lane.head
        lane.head, aside.head = aside.head, NO_PACKET


@exact_helper
def release(run: Any, packets: np.ndarray, packet: int) -> None:
    packets[packet].step, packets[packet].next = 0, run.free
    run.free = packet
    run.queued -= 1


@exact_helper
def drop(queues: Queues, packet: int, step: int, cause: int) -> None:
    """The step says of which flow, and at which node."""
    run = queues.run[0]
    if queues.drops[step, cause] == 0:
        first = queues.first_drops[run.first_drops]
        first.step, first.cause, first.slot = step, cause, run.slot
        run.first_drops += 1
    queues.drops[step, cause] += 1
    release(run, queues.packets, packet)


@exact_helper
def join(queues: Queues, lane: Any, packet: int, step: int) -> None:
    if lane.waiting < lane.limit:
        queues.packets[packet].step = step
        append(lane, queues.packets, packet)
        lane.waiting += 1
    else:
        lane.dropped += 1
        drop(queues, packet, step, QUEUE_FULL)
