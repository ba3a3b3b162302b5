"""All that the kernel knows, as arrays of records. Times are in slots and amounts in packets.

Records name each other by position. `first` and `end` bound a range of positions.
"""

from typing import NamedTuple, get_args

import numpy as np

from tdmasim.simulation.packets import Cause

CAUSES: tuple[Cause, ...] = get_args(Cause)
COLLISION, HALF_DUPLEX, SINR, RATE, CHANNEL, QUEUE_FULL, PACKET_ERROR, NODE_FAILURE, LINK_FAILURE, NO_ROUTE = map(
    CAUSES.index,
    (
        "collision", "half_duplex", "sinr", "rate", "channel", "queue_full", "packet_error", "node_failure",
        "link_failure", "no_route",
    ),
)  # fmt: skip
NO_LOSS = len(CAUSES)
CBR, PERIODIC, POISSON, ON_OFF = range(4)
NO_PACKET = 0  # The first of `packets` is never used.
NO_LANE = -1


def _record(**fields: str) -> np.dtype:
    return np.dtype(list(fields.items()), align=True)


RUN = _record(
    slot="i8",  # The next to be run.
    woken="i8",  # The last in which a packet was created or sent.
    queued="i8",
    lost_tries="i8",
    free="u4",  # The first of a chain of packets that can be used again.
    used="i8",  # Packets from here on have never been used.
    first_drops="i8",
    needs_draws="?",
    fade_key="u8",
    successive="?",
)
SLOT = _record(first="u4", cells="u4", gap="u4", may_lose="?")  # The gap is to the next slot that has a cell.
CELL = _record(packets="f8", first="u4", end="u4", sender="u4", listening="u1")  # It serves a range of lanes.
# What decides whether a cell is received. There are none if no slot may lose anything.
BEAM = _record(
    barred="u1",  # Why it is lost whatever else is sent.
    too_fast="?",
    may_be_weak="?",
    shares_receiver="?",
    first="u4",  # Its range of `rivals`, if its receiver has too few decoders for them all.
    end="u4",
    decoders="u4",
    cancelled="u4",  # How many of the strongest interferers do not count.
    channel="u4",
    sender="u4",
    receiver="u4",
    radiated_row="u8",
    gathered_row="u8",
    receiver_column="u4",
    sender_column="u4",
    least_sinr="f8",
)
OUTCOME = _record(sending="?", loss="u1")  # Of a cell, when it last came round.
ON_AIR = _record(cell="u4", lane="u4", whole="i8", signal="f8", level_db="f8", judged="?", decoded="?")
# A queue is a chain of packets. While some are on the air they stay at its head, but are no longer `waiting`.
LANE = _record(
    head="u4",
    tail="u4",
    waiting="i8",
    limit="i8",
    head_sent="f8",
    peak="i8",
    completed="i8",
    packet_by_packet="?",
    may_fail="?",
    spoiled="u1",
    broken="u1",  # The loss that a failure of its receiver or its link now causes.
    stream="u4",
    error_rate="f8",
    retry_limit="i8",
    dropped="i8",
)
PACKET = _record(created="f8", retries="i8", step="u4", next="u4")  # One that is free has step 0, which no route has.
STEP = _record(lane="i4", flow="u4", route="i4", node="u4")  # A route has one at each of its nodes, in order.
TURN = _record(time="f8", who="u4")  # An entry of a heap.
SOURCE = _record(
    kind="u1",
    spent="?",  # Its time in `due` is of a packet that has been created.
    stream="u4",
    first="u4",  # Its range of `paths`.
    end="u4",
    number="i8",
    start="f8",  # What the next time counts from.
    since="f8",  # How far on from that it is.
    stop="f8",
    rate="f8",
    interval="f8",
    burst="f8",
    on="f8",
    off="f8",
)
PATH = _record(step="u4", interval="f8")
FLOW = _record(
    generated="i8", delivered="i8", late="i8", due="f8",
    # Of its delays since the warm-up, as in a DelaySummary.
    timed="i8", total="f8", steps_total="f8", last="f8", least="f8", most="f8",
)  # fmt: skip
STREAM = _record(next="u8", end="u8", reserve="u8")  # Its unused `draws`, and the most that it needs at once.
FIRST_DROP = _record(step="u4", cause="u1", slot="i8")


class Hearing(NamedTuple):
    beams: np.ndarray
    rivals: np.ndarray  # QueueCells.
    radiated: np.ndarray  # The tables of one or more PowerTable, flattened.
    gathered: np.ndarray
    fades: np.ndarray  # Empty without fading.
    strongest: np.ndarray  # Room to work in.


class Sources(NamedTuple):
    sources: np.ndarray
    due: np.ndarray  # A heap of the flows, by the time of their next packet.
    paths: np.ndarray
    turns: np.ndarray  # A heap of each flow's paths, in the same range.


class Queues(NamedTuple):
    run: np.ndarray  # Of one record.
    lanes: np.ndarray  # And two more at the end, in which a cell's packets are sorted.
    packets: np.ndarray
    steps: np.ndarray
    drops: np.ndarray  # By step and cause.
    first_drops: np.ndarray  # In order.


class Counters(NamedTuple):
    flows: np.ndarray
    buckets: np.ndarray  # Of each flow's delays, from bucket −1.
    arrived: np.ndarray  # By route.
    sending: np.ndarray  # As in Counts.


class Air(NamedTuple):
    slots: np.ndarray
    cells: np.ndarray
    outcomes: np.ndarray
    on_air: np.ndarray
