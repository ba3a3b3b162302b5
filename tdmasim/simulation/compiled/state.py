"""The kernel's whole state, as numpy arrays of records. Times are in slots, and amounts are in packets.

Records refer to each other by position. The fields `first` and `end` bound a range of positions.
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
ACK_LOST, NO_LOSS = CAUSES.index("ack_lost"), len(CAUSES)
CBR, PERIODIC, RANDOM_IN_PERIOD, POISSON, ON_OFF = range(5)
NO_PACKET = 0  # The first record of `packets` is never used, so that its position can end a list.
NO_QUEUE = -1


def _record(**fields: str) -> np.dtype:
    return np.dtype(list(fields.items()), align=True)


# There is one RUN record, with the state of the run as a whole.
RUN = _record(
    slot="i8",  # This slot is the next to be run.
    last_active="i8",  # This slot is the last in which a packet was created or sent.
    queued="i8",
    duplicates="i8",  # This many queues have a duplicate at their head.
    free="u4",  # This packet heads the list of records that can be used again.
    used="i8",  # The packet records from here on have never been used.
    first_drops="i8",  # This many FIRST_DROP records are filled in.
    needs_draws="?",
    fade_key="u8",
    successive="?",  # Receivers use successive interference cancellation.
)
# A SLOT of the frame has `cells` cells from `first` on. Its gap is the distance to the next slot that has a cell.
SLOT = _record(first="u4", cells="u4", gap="u4", may_lose="?")
# A CELL serves a range of queues. Its fields are those of the CellTable.
CELL = _record(packets="f8", first="u4", end="u4", sender="u4", offset="u4", listening="u1")
# A BEAM holds what decides whether a cell is received. There are none if no slot can lose anything.
BEAM = _record(
    fixed_loss="u1",  # The cell is lost for this cause whatever else is sent.
    too_fast="?",
    may_be_weak="?",  # Its SINR has to be worked out.
    shares_receiver="?",
    first="u4",  # This is its range of `contenders`, if its receiver has too few decoders for them all.
    end="u4",
    decoders="u4",
    cancelled="u4",  # This many of the strongest interferers do not count.
    channel="u4",
    sender="u4",
    receiver="u4",
    incident_row="u8",  # These four locate it in the flattened tables of a PowerTable.
    receive_gain_row="u8",
    receiver_column="u4",
    sender_column="u4",
    sinr_threshold="f8",
)
# An OUTCOME says what happened to a cell when its slot last came round.
OUTCOME = _record(sending="?", loss="u1")
# An ON_AIR record is a cell that sends in the present slot. `whole` counts the packets that end in it.
ON_AIR = _record(cell="u4", queue="u4", whole="i8", signal="f8", level_db="f8", judged="?", decoded="?")
# A QUEUE is a linked list of packets, with the fields of a LinkQueue. While packets are on the air they stay at its
# head, but no longer count as `waiting`.
QUEUE = _record(
    head="u4",
    tail="u4",
    waiting="i8",
    limit="i8",
    head_sent="f8",
    peak="i8",
    tries="i8",
    cell_aligned="?",
    may_fail="?",
    head_loss="u1",
    failure_loss="u1",  # A failure of its receiver or its link now loses every try, with this cause.
    stream="u4",
    error_rate="f8",
    retry_limit="i8",
    dropped="i8",
    # The rest are for [tsch]. A duplicate counts as `waiting`, and has had at least one retry.
    duplicate_retries="i8",
    received="i8",
    ack_may_fail="?",
    ack_stream="u4",
    reverse_failures="i8",
)
# A PACKET is at one step of its route. A record that is free has step 0, which no route has.
PACKET = _record(created="f8", retries="i8", step="u4", next="u4")
# A route has a STEP at each of its nodes, in order. The queue is NO_QUEUE at the last.
STEP = _record(queue="i4", flow="u4", route="i4", node="u4")
HEAP_ENTRY = _record(time="f8", item="u4")
# A SOURCE is the state of a flow's OfferedTraffic.
SOURCE = _record(
    kind="u1",
    needs_time="?",  # The packet of its time in `due` has been created, so it must work out its next time.
    stream="u4",
    first="u4",  # This is its range of `paths`.
    end="u4",
    number="i8",  # This is the number of the next packet or period.
    start="f8",  # A random source's next time is `start` plus `since`.
    since="f8",
    stop="f8",
    rate="f8",
    interval="f8",
    burst="f8",  # This is the length of the present burst.
    on="f8",
    off="f8",
)
# A PATH has its route's first step, and the interval between its turns in its flow's weighted round robin.
PATH = _record(step="u4", interval="f8")
FLOW = _record(
    generated="i8", delivered="i8", late="i8", deadline="f8",
    # These describe its delays since the warm-up, as a DelaySummary does.
    delay_count="i8", delay_total="f8", jitter_total="f8", last_delay="f8", min_delay="f8", max_delay="f8",
)  # fmt: skip
# A STREAM has its range of unused random numbers in `draws`, and the most that it may need at once.
STREAM = _record(next="u8", end="u8", reserve="u8")
# A CHANCE is the state of the LinkChance that draws from the stream of the same number.
CHANCE = _record(memory="f8", level="f8", last_time="f8")
FIRST_DROP = _record(step="u4", cause="u1", slot="i8")


class ReceptionData(NamedTuple):
    """What the kernel needs to decide which cells are received."""

    beams: np.ndarray
    contenders: np.ndarray  # These cells take up a decoder at some receiver that has too few.
    incident: np.ndarray  # These two hold the tables of one or more PowerTables, flattened.
    receive_gain: np.ndarray
    fades: np.ndarray  # This is `Fades.ratios`, or empty without fading.
    strongest: np.ndarray  # This is scratch space for the interferers that are cancelled.


class Sources(NamedTuple):
    """The flows' sources, and the choice of a path for each new packet."""

    sources: np.ndarray
    due: np.ndarray  # This is a heap of the flows, by the time of their next packet.
    paths: np.ndarray
    turns: np.ndarray  # Each flow has a heap of its paths here, in the same range as in `paths`.


class QueueStore(NamedTuple):
    """The queues, the packets in them, and the counts of the packets that were dropped."""

    run: np.ndarray
    queues: np.ndarray  # The last two are scratch lists, in which a cell's packets are sorted by their fate.
    packets: np.ndarray
    steps: np.ndarray
    drops: np.ndarray  # It has a row for each step and a column for each cause.
    first_drops: np.ndarray  # They are in the order in which they happened.
    lost_tries: np.ndarray  # It has a count for each cause.
    chances: np.ndarray
    # Under [tsch], this has the error rates of each queue's link and of its reverse, along the hopping sequence.
    hopping_errors: np.ndarray


class Counters(NamedTuple):
    """The running totals, from which `Counts` and the summaries of delays are made."""

    flows: np.ndarray
    buckets: np.ndarray  # Each row is the histogram of a flow's delays, and begins with bucket −1.
    delivered_by_route: np.ndarray
    tx_slots: np.ndarray


class FrameData(NamedTuple):
    """The frame's slots and cells, their last outcomes, the wires, and scratch space for those that send."""

    slots: np.ndarray
    cells: np.ndarray
    outcomes: np.ndarray
    on_air: np.ndarray
    wires: np.ndarray  # Each is a CELL that sends in every slot, from the queue `first`.
