"""The loop over slots, as in `simulation/engine.py`. Between its calls, Python handles failures, samples and Ctrl-C."""

import math

import numpy as np

from tdmasim.compiled import exact_kernel
from tdmasim.simulation.compiled.acknowledgements import try_with_acknowledgement
from tdmasim.simulation.compiled.arrivals import admit, heap_replace_top, next_time
from tdmasim.simulation.compiled.hops import apply_losses, forward, queue_with_oldest_packet, send
from tdmasim.simulation.compiled.queues import drop, pop
from tdmasim.simulation.compiled.reception import find_losses
from tdmasim.simulation.compiled.state import (
    NO_LOSS,
    NO_PACKET,
    NODE_FAILURE,
    Counters,
    FrameData,
    QueueStore,
    ReceptionData,
    Sources,
)
from tdmasim.simulation.packets import SLOT_TOLERANCE

_WORK_IN_A_CALL = 3_000_000  # This many cells, packets and signals take some hundredths of a second.


@exact_kernel
def advance(
    until: int,
    sources: Sources,
    frame: FrameData,
    reception: ReceptionData,
    store: QueueStore,
    counters: Counters,
    node_failures: np.ndarray,
    streams: np.ndarray,
    draws: np.ndarray,
) -> None:
    """Run the slots before `until`. Return early after a share of work, or for more draws or more room for packets."""
    run, due, queues, packets = store.run[0], sources.due, store.queues, store.packets
    slot, length, work = run.slot, len(frame.slots), 0
    in_frame = slot % length
    while slot < until and work < _WORK_IN_A_CALL and not run.needs_draws:
        # Create the packets that are due.
        while due[0].time - SLOT_TOLERANCE <= slot:
            source = sources.sources[due[0].item]
            if not source.needs_time:
                if work >= 2 * _WORK_IN_A_CALL or (run.free == NO_PACKET and run.used == len(packets)):
                    return
                counters.flows[due[0].item].generated += 1
                admit(sources, store, node_failures, source, due[0].time)
                run.last_active = slot
                work += 1
            time = next_time(source, streams, draws)
            source.needs_time = math.isnan(time)
            if source.needs_time:
                run.needs_draws = True
                return
            heap_replace_top(due, np.int64(0), len(due), time)

        # Send in each of the slot's cells.
        now, count, last_sender, changed = frame.slots[np.uint64(in_frame)], 0, -1, len(reception.fades) > 0
        for number in range(now.first, now.first + now.cells):
            cell = frame.cells[number]
            chosen = cell.first if cell.end - cell.first == 1 else queue_with_oldest_packet(queues, packets, cell)
            sending = queues[chosen].waiting > 0  # A beam with nothing to send stays silent.
            if now.may_lose:
                changed |= sending != frame.outcomes[number].sending
                frame.outcomes[number].sending = sending
            if sending:
                own = frame.on_air[np.uint64(count)]
                own.cell, own.queue, own.whole = number, chosen, send(queues[chosen], cell.packets)
                count += 1
                if cell.sender != last_sender:  # A node's cells are side by side, so it is counted once.
                    last_sender = cell.sender
                    counters.tx_slots[cell.sender, cell.listening] += 1
        beams = count
        for number in range(len(frame.wires)):
            cell = frame.wires[number]
            if queues[cell.first].waiting > 0:
                own = frame.on_air[np.uint64(count)]
                own.queue, own.whole = cell.first, send(queues[cell.first], cell.packets)
                count += 1
        work += 1 + now.cells + len(frame.wires)

        # Find what is lost, and forward the rest.
        if now.may_lose and changed:  # Otherwise the losses are those of the last time that these cells sent.
            find_losses(reception, frame.outcomes, frame.on_air, beams, run)
            work += beams * beams
        for i in range(count):
            own = frame.on_air[i]
            queue, whole = queues[own.queue], own.whole
            loss = frame.outcomes[own.cell].loss if now.may_lose and i < beams else np.uint8(NO_LOSS)
            work += whole
            if len(store.hopping_errors):
                step = slot + frame.cells[own.cell].offset
                whole = try_with_acknowledgement(store, streams, draws, own.queue, step, loss)
            elif loss != NO_LOSS or queue.may_fail or queue.head_loss != NO_LOSS:
                whole = apply_losses(store, streams, draws, queue, whole, loss)
            for _ in range(whole):
                forward(store, counters, pop(queue, packets), slot + 1)

        if count:
            run.last_active = slot
        # With no packet under way, or none that a whole frame could move, nothing happens before the next is created.
        following = slot + now.gap if run.queued + run.duplicates and slot - run.last_active < length else until
        for number in range(len(frame.wires)):
            if queues[frame.wires[number].first].waiting > 0:
                following = slot + 1
        if following > until:
            following = until
        if due[0].time - SLOT_TOLERANCE < following:
            following = math.ceil(due[0].time - SLOT_TOLERANCE)
        in_frame += following - slot
        if in_frame >= length:
            in_frame = in_frame - length if in_frame < 2 * length else in_frame % length
        run.slot = slot = following


@exact_kernel
def flush(store: QueueStore, number: int) -> None:
    """Drop every packet in one queue of a node that fails."""
    queue = store.queues[number]
    queue.peak = max(queue.peak, queue.waiting)
    queue.dropped += queue.waiting - (queue.duplicate_retries > 0)
    store.run[0].duplicates -= queue.duplicate_retries > 0
    queue.duplicate_retries = 0
    queue.waiting, queue.head_sent, queue.head_loss = 0, 0.0, NO_LOSS
    while queue.head != NO_PACKET:
        packet = pop(queue, store.packets)
        drop(store, packet, store.packets[packet].step, np.int64(NODE_FAILURE))
