"""The loop over slots, as in simulation/engine.py. Between calls, Python sees to failures, samples and Ctrl-C."""

import math

import numpy as np

from tdmasim.compiled import exact_kernel
from tdmasim.simulation.compiled.arrivals import admit, next_time, postpone
from tdmasim.simulation.compiled.hops import longest_waiting, pass_on, send, sort_out
from tdmasim.simulation.compiled.queues import drop, pop
from tdmasim.simulation.compiled.reception import judge
from tdmasim.simulation.compiled.state import (
    NO_LOSS,
    NO_PACKET,
    NODE_FAILURE,
    Air,
    Counters,
    Hearing,
    Queues,
    Sources,
)
from tdmasim.simulation.packets import SLOT_TOLERANCE

_WORK_IN_A_CALL = 3_000_000  # QueueCells, packets and signals: some hundredths of a second.


@exact_kernel
def advance(
    until: int,
    sources: Sources,
    air: Air,
    hearing: Hearing,
    queues: Queues,
    counters: Counters,
    down: np.ndarray,
    streams: np.ndarray,
    draws: np.ndarray,
) -> None:
    """Run the slots before `until`. It returns early after some work, or for more draws or more room for packets."""
    run, due, lanes, packets = queues.run[0], sources.due, queues.lanes, queues.packets
    slot, length, work = run.slot, len(air.slots), 0
    in_frame = slot % length
    while slot < until and work < _WORK_IN_A_CALL and not run.needs_draws:
        while due[0].time - SLOT_TOLERANCE <= slot:
            source = sources.sources[due[0].who]
            if not source.spent:
                if work >= 2 * _WORK_IN_A_CALL or (run.free == NO_PACKET and run.used == len(packets)):
                    return
                counters.flows[due[0].who].generated += 1
                admit(sources, queues, down, source, due[0].time)
                run.woken = slot
                work += 1
            time = next_time(source, streams, draws)
            source.spent = math.isnan(time)
            if source.spent:
                run.needs_draws = True
                return
            postpone(due, np.int64(0), len(due), time)

        now, count, awake, changed = air.slots[np.uint64(in_frame)], 0, -1, len(hearing.fades) > 0
        for number in range(now.first, now.first + now.cells):
            cell = air.cells[number]
            chosen = cell.first if cell.end - cell.first == 1 else longest_waiting(lanes, packets, cell)
            sending = lanes[chosen].waiting > 0  # A beam with nothing to send stays silent.
            if now.may_lose:
                changed |= sending != air.outcomes[number].sending
                air.outcomes[number].sending = sending
            if sending:
                own = air.on_air[np.uint64(count)]
                own.cell, own.lane, own.whole = number, chosen, send(lanes[chosen], cell.packets)
                count += 1
                if cell.sender != awake:  # A node's beams are side by side, and wake it once.
                    awake = cell.sender
                    counters.sending[cell.sender, cell.listening] += 1
        work += 1 + now.cells

        if now.may_lose and changed:  # Otherwise the same are lost as when these cells last came round.
            judge(hearing, air.outcomes, air.on_air, count, run)
            work += count * count
        for i in range(count):
            own = air.on_air[i]
            lane, whole = lanes[own.lane], own.whole
            loss = air.outcomes[own.cell].loss if now.may_lose else np.uint8(NO_LOSS)
            work += whole
            if loss != NO_LOSS or lane.may_fail or lane.spoiled != NO_LOSS:
                whole = sort_out(queues, streams, draws, lane, whole, loss)
            for _ in range(whole):
                pass_on(queues, counters, pop(lane, packets), slot + 1)

        if count:
            run.woken = slot
        # With no packet under way, or none that a whole frame could move, nothing happens before the next is created.
        following = slot + now.gap if run.queued and slot - run.woken < length else until
        if following > until:
            following = until
        if due[0].time - SLOT_TOLERANCE < following:
            following = math.ceil(due[0].time - SLOT_TOLERANCE)
        in_frame += following - slot
        if in_frame >= length:
            in_frame = in_frame - length if in_frame < 2 * length else in_frame % length
        run.slot = slot = following


@exact_kernel
def flush(queues: Queues, number: int) -> None:
    """A node that fails loses what it holds in this lane."""
    lane = queues.lanes[number]
    lane.peak = max(lane.peak, lane.waiting)
    lane.dropped += lane.waiting
    lane.waiting, lane.head_sent, lane.spoiled = 0, 0.0, NO_LOSS
    while lane.head != NO_PACKET:
        packet = pop(lane, queues.packets)
        drop(queues, packet, queues.packets[packet].step, np.int64(NODE_FAILURE))
