"""One replication in the compiled engine."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable
from functools import partial

import numpy as np

from tdmasim.model.scenario import directions
from tdmasim.model.settings import Failure
from tdmasim.simulation.compiled.draws import DrawBuffer
from tdmasim.simulation.compiled.inputs import KernelInputs
from tdmasim.simulation.compiled.kernel import advance, flush
from tdmasim.simulation.compiled.state import CAUSES, LINK_FAILURE, NO_LOSS, NODE_FAILURE
from tdmasim.simulation.delays import DelaySummary
from tdmasim.simulation.measurements import Counts, Measurements, bin_edges
from tdmasim.simulation.media.fading import fades_of
from tdmasim.simulation.packets import SLOT_TOLERANCE, Cause
from tdmasim.simulation.sizing.base import whole_slots


class CompiledRun:
    """One replication of a frame. The kernel runs from one slot in which Python has something to do to the next."""

    def __init__(self, inputs: KernelInputs, replication: int) -> None:
        self._table, self._sizing, self._network = inputs.table, inputs.sizing, inputs.scenario.network
        fades, self._draws = fades_of(self._sizing.plan, replication), DrawBuffer()
        self._sources = inputs.sources(self._draws, replication)
        self._store = inputs.queue_store(fades, self._draws, replication)
        self._frame, self._reception, self._counters = inputs.frame(), inputs.reception(fades), inputs.counters()
        self._draws.allocate(len(self._store.packets))
        ends = [[self._network.index[node] for node in queue.link] for queue in self._table.queues]
        self._senders, self._receivers = np.array(ends, int).reshape(-1, 2).T
        # Failures may overlap, so these count the ones that are under way.
        self._node_failures, self._queue_failures = np.zeros(len(self._network.ids), int), np.zeros(len(ends), int)
        self._delivered: list[np.ndarray] = []
        self._queued: list[int] = []

    def execute(self, progress: Callable[[float], None]) -> Measurements:
        """Run to the end, and return what was measured. `progress` is called with the share that is done."""
        sizing, flows = self._sizing, self._counters.flows
        edges, slot_s = bin_edges(sizing.duration_slots, sizing.frame_slots), sizing.plan.frame.slot_s
        agenda: dict[int, list[Callable[[], None]]] = defaultdict(list, {sizing.warmup_slots: [self._end_warm_up]})
        for failure in sizing.plan.scenario.simulation.failures:
            for time_s, change in ((failure.at_s, 1), (failure.recover_s, -1)):
                if time_s is not None and (slot := whole_slots(time_s / slot_s)) < sizing.duration_slots:
                    agenda[slot].append(partial(self._change_failure, failure, change))
        for slot in edges:  # As on SimPy, the queues are sampled after a failure in the same slot has emptied them.
            agenda[slot].append(self._sample)
        for slot in sorted(agenda):
            self._run_until(slot, progress)
            for action in agenda[slot]:
                action()

        at_end, queues = self._counts(sizing.duration_slots), self._store.queues[:-2]
        max_delay = np.maximum(self._max_delay_in_warm_up, flows["max_delay"])
        return Measurements(
            at_warmup=self._at_warmup,
            at_end=at_end,
            delays=[self._delays(i) for i in range(len(flows))],
            max_delay_slots=np.maximum(max_delay, at_end.least_queued_delay_slots),
            lost_tries=+Counter(dict(zip(CAUSES, self._store.lost_tries.tolist(), strict=True))),
            first_drops=self._drops()[1],
            peak_queues=self._by_link(np.maximum(queues["peak"], queues["waiting"]), max),
            link_drops=self._by_link(queues["dropped"], sum),
            packet_hops=int(queues["tries"].sum()),
            bin_edges=edges,
            delivered_by_bin=np.diff(self._delivered, axis=0),
            queued_at_edges=self._queued,
        )

    def compile(self) -> None:
        """Compile the kernel, or load it from its cache, without running any slot."""
        self._advance(0)

    def _advance(self, until: int) -> None:
        parts = self._sources, self._frame, self._reception, self._store, self._counters
        advance(until, *parts, self._node_failures, self._draws.streams, self._draws.values)

    def _run_until(self, until: int, progress: Callable[[float], None]) -> None:
        """Call the kernel until it reaches a slot, giving it more draws and more room for packets as it needs them."""
        run, draws = self._store.run[0], self._draws
        while run["slot"] < until:
            self._advance(until)
            if run["needs_draws"]:
                draws.refill()
                run["needs_draws"] = False
            if run["used"] == len(packets := self._store.packets):
                larger = np.zeros(2 * len(packets), packets.dtype)
                larger[: len(packets)] = packets
                self._store = self._store._replace(packets=larger)
                draws.allocate(len(larger))
            progress(int(run["slot"]) / self._sizing.duration_slots)

    def _sample(self) -> None:
        """Note the deliveries so far and the packets in the queues, at the edge of a bin."""
        self._delivered.append(self._counters.flows["delivered"].copy())
        self._queued.append(int(self._store.run["queued"][0]))

    def _change_failure(self, failure: Failure, change: int) -> None:
        """Begin a failure if `change` is 1, or end it if `change` is −1."""
        index, queues = self._network.index, self._store.queues[:-2]
        if failure.node is not None:
            self._node_failures[index[failure.node]] += change
            for number in np.flatnonzero(self._senders == index[failure.node]).tolist() if change > 0 else ():
                flush(self._store, number)
        for sender, receiver in directions(failure):
            self._queue_failures += change * ((self._senders == index[sender]) & (self._receivers == index[receiver]))
            queues["reverse_failures"] += change * (
                (self._senders == index[receiver]) & (self._receivers == index[sender])
            )
        own = np.where(self._queue_failures, LINK_FAILURE, NO_LOSS)
        queues["failure_loss"] = np.where(self._node_failures[self._receivers], NODE_FAILURE, own)
        queues["may_fail"] |= queues["failure_loss"] != NO_LOSS

    def _end_warm_up(self) -> None:
        """Keep the counts at the end of the warm-up, and discard its delays."""
        flows, buckets = self._counters.flows, self._counters.buckets
        self._at_warmup, self._max_delay_in_warm_up = self._counts(self._sizing.warmup_slots), flows["max_delay"].copy()
        buckets[buckets > 0] = 0  # This leaves untouched pages unwritten, so that they take no memory.
        for key, value in {
            "delay_count": 0,
            "delay_total": 0,
            "jitter_total": 0,
            "min_delay": math.inf,
            "max_delay": 0,
        }.items():
            flows[key] = value

    def _counts(self, slot: int) -> Counts:
        """Return a copy of the running totals, at the start of `slot`."""
        store, flows = self._store, self._counters.flows
        packets = store.packets[: store.run["used"][0]]
        waiting = packets["step"] > 0  # They are counted, not inferred, so that a packet that vanished would show.
        flow, age = store.steps["flow"][packets["step"][waiting]], slot - packets["created"][waiting]
        oldest = np.zeros(len(flows))
        np.maximum.at(oldest, flow, age)
        return Counts(
            generated=flows["generated"].copy(),
            delivered=flows["delivered"].copy(),
            queued=np.bincount(flow, minlength=len(flows)),
            late=flows["late"].copy(),
            overdue=np.bincount(flow[age >= flows["deadline"][flow] - SLOT_TOLERANCE], minlength=len(flows)),
            oldest_age_slots=oldest,
            delivered_by_route=self._counters.delivered_by_route.copy(),
            tx_slots=self._counters.tx_slots.copy(),
            drops=self._drops()[0],
            sent=self._by_link((store.queues["tries"] + store.queues["head_sent"])[:-2], sum),
            received=self._by_link(store.queues["received"][:-2], sum) if self._sizing.tsch else {},
        )

    def _drops(self) -> tuple[list[Counter[tuple[Cause, str]]], list[dict[tuple[Cause, str], int]]]:
        """Return each flow's counts of drops, and the slots of the first, by cause and node in order of appearance."""
        store = self._store
        counts: list[Counter[tuple[Cause, str]]] = [Counter() for _ in self._counters.flows]
        slots: list[dict[tuple[Cause, str], int]] = [{} for _ in counts]
        firsts = store.first_drops[: store.run["first_drops"][0]]
        steps, totals = store.steps[firsts["step"]], store.drops[firsts["step"], firsts["cause"]]
        columns = steps["flow"], steps["node"], firsts["cause"], firsts["slot"], totals
        for flow, node, cause, slot, total in zip(*(column.tolist() for column in columns), strict=True):
            where = CAUSES[cause], self._network.ids[node]
            counts[flow][where] += total
            slots[flow].setdefault(where, slot)
        return counts, slots

    def _delays(self, flow: int) -> DelaySummary:
        own, buckets = self._counters.flows[flow], self._counters.buckets[flow]
        used = np.flatnonzero(buckets)
        figures = (own[key].item() for key in ("delay_total", "jitter_total", "min_delay", "max_delay"))
        return DelaySummary.from_totals(dict(zip((used - 1).tolist(), buckets[used].tolist(), strict=True)), *figures)

    def _by_link(self, of_queues: np.ndarray, combine: Callable[[list], float]) -> dict:
        """Combine a figure for each queue into one for each link."""
        values = iter(of_queues.tolist())
        return {link: combine([next(values) for _ in queues]) for link, queues in self._table.by_link.items()}
