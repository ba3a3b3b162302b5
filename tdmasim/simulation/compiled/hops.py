"""A packet's hop: what simulation/nodes.py and forwarding.py do with it, from sending to its next queue or its end."""

import math
from typing import Any

import numpy as np

from tdmasim.compiled import exact_helper
from tdmasim.simulation.compiled.queues import append, drop, join, pop, put_in_front, release
from tdmasim.simulation.compiled.state import NO_LANE, NO_LOSS, PACKET_ERROR, Counters, Queues
from tdmasim.simulation.delays import LOG_GROWTH
from tdmasim.simulation.nodes import ROUNDING
from tdmasim.simulation.packets import SLOT_TOLERANCE


@exact_helper
def longest_waiting(lanes: np.ndarray, packets: np.ndarray, cell: Any) -> int:
    chosen, oldest = cell.first, math.inf
    for number in range(cell.first, cell.end):
        if lanes[number].waiting and packets[lanes[number].head].created < oldest:
            chosen, oldest = np.uint32(number), packets[lanes[number].head].created
    return chosen


@exact_helper
def send(lane: Any, amount: float) -> int:
    """How many packets have their last piece in this cell."""
    waiting, room = lane.waiting, lane.head_sent + amount
    if waiting > lane.peak:
        lane.peak = waiting
    if waiting <= room + ROUNDING:
        whole, lane.head_sent = waiting, 0.0
    else:
        whole = int(room + ROUNDING)
        lane.head_sent = 0.0 if lane.packet_by_packet and whole else room - whole
    lane.waiting -= whole
    lane.completed += whole
    return whole


@exact_helper
def sort_out(queues: Queues, streams: np.ndarray, draws: np.ndarray, lane: Any, whole: int, loss: int) -> int:
    """How many of the packets on the air got through. They stay at the lane's head, and the others are seen to."""
    run, packets, through, again = queues.run[0], queues.packets, queues.lanes[-1], queues.lanes[-2]
    stream, decoded = streams[lane.stream], 0
    if lane.broken != NO_LOSS:
        loss = lane.broken
    for _ in range(whole):
        packet = pop(lane, packets)
        cause = loss if lane.spoiled == NO_LOSS else lane.spoiled
        lane.spoiled = NO_LOSS
        if cause == NO_LOSS and lane.error_rate:
            if draws[stream.next] < lane.error_rate:
                cause = PACKET_ERROR
            stream.next += np.uint64(1)
        if cause == NO_LOSS:
            packets[packet].retries = 0
            append(through, packets, packet)
            decoded += 1
        elif packets[packet].retries < lane.retry_limit:
            packets[packet].retries += 1
            append(again, packets, packet)
            lane.waiting += 1
            lane.may_fail = True
        else:
            lane.dropped += 1
            drop(queues, packet, np.uint32(packets[packet].step + 1), np.int64(cause))
    run.lost_tries += whole - decoded
    if lane.error_rate and stream.end - stream.next < stream.reserve:
        run.needs_draws = True
    if lane.head_sent > ROUNDING:  # Retries go first, after any packet that is half sent.
        append(through, packets, pop(lane, packets))
        if lane.spoiled == NO_LOSS:
            lane.spoiled = loss
    put_in_front(lane, packets, again)
    put_in_front(lane, packets, through)
    return decoded


@exact_helper
def pass_on(queues: Queues, counters: Counters, packet: int, now: int) -> None:
    number = np.uint32(queues.packets[packet].step + 1)
    step = queues.steps[number]
    if step.lane != NO_LANE:
        join(queues, queues.lanes[np.uint32(step.lane)], packet, number)
        return
    flow, delay = counters.flows[step.flow], now - queues.packets[packet].created
    release(queues.run[0], queues.packets, packet)
    counters.arrived[np.uint32(step.route)] += 1
    flow.delivered += 1
    flow.late += delay > flow.due + SLOT_TOLERANCE
    if flow.timed:
        flow.steps_total += abs(delay - flow.last)
    flow.timed += 1
    flow.total += delay
    flow.last = delay
    if delay < flow.least:
        flow.least = delay
    if delay > flow.most:
        flow.most = delay
    counters.buckets[step.flow, np.uint32(math.floor(math.log(delay) / LOG_GROWTH) + 1)] += 1
