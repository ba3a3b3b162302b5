"""One replication in the compiled engine: the kernel runs between the slots in which Python has something to do."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable
from functools import partial

import numpy as np

from tdmasim.model.scenario import directions
from tdmasim.model.settings import Failure
from tdmasim.simulation.compiled.draws import Draws
from tdmasim.simulation.compiled.kernel import advance, flush
from tdmasim.simulation.compiled.layout import KernelInputs
from tdmasim.simulation.compiled.state import CAUSES, LINK_FAILURE, NO_LOSS, NODE_FAILURE
from tdmasim.simulation.delays import DelaySummary
from tdmasim.simulation.measurements import Counts, Measurements, bin_edges
from tdmasim.simulation.media.fading import fades_of
from tdmasim.simulation.packets import SLOT_TOLERANCE, Cause
from tdmasim.simulation.sizing import whole_slots


class CompiledRun:
    def __init__(self, layout: KernelInputs, replication: int) -> None:
        self._timetable, self._sizing, self._network = layout.timetable, layout.sizing, layout.scenario.network
        fades, self._draws = fades_of(self._sizing.plan, replication), Draws()
        self._sources = layout.sources(self._draws, replication)
        self._queues = layout.queues(fades, self._draws, replication)
        self._air, self._hearing, self._counters = layout.air(), layout.hearing(fades), layout.counters()
        self._draws.make_room(len(self._queues.packets))
        ends = [[self._network.index[node] for node in lane.link] for lane in self._timetable.lanes]
        self._senders, self._receivers = np.array(ends, int).reshape(-1, 2).T
        # Failures under way, which may overlap.
        self._node_faults, self._lane_faults = np.zeros(len(self._network.ids), int), np.zeros(len(ends), int)
        self._delivered: list[np.ndarray] = []

    def execute(self, progress: Callable[[float], None]) -> Measurements:
        sizing, flows = self._sizing, self._counters.flows
        edges, slot_s = bin_edges(sizing.duration_slots, sizing.frame_slots), sizing.plan.frame.slot_s
        agenda: dict[int, list[Callable[[], None]]] = defaultdict(list, {sizing.warmup_slots: [self._end_warm_up]})
        for slot in edges:
            agenda[slot].append(lambda: self._delivered.append(flows["delivered"].copy()))
        for failure in sizing.plan.scenario.simulation.failures:
            for time_s, change in ((failure.at_s, 1), (failure.recover_s, -1)):
                if time_s is not None and (slot := whole_slots(time_s / slot_s)) < sizing.duration_slots:
                    agenda[slot].append(partial(self._fail, failure, change))
        for slot in sorted(agenda):
            self._run_until(slot, progress)
            for action in agenda[slot]:
                action()

        at_end, lanes = self._counts(sizing.duration_slots), self._queues.lanes[:-2]
        slowest = np.maximum(self._slowest_in_warm_up, flows["most"])
        return Measurements(
            at_warmup=self._at_warmup,
            at_end=at_end,
            delays=[self._delays(i) for i in range(len(flows))],
            max_delay_slots=np.maximum(slowest, (at_end.oldest + 1) * (at_end.queued > 0)),
            lossless=not self._queues.run["lost_tries"][0],
            first_drops=self._drops()[1],
            peak_queues=self._by_link(np.maximum(lanes["peak"], lanes["waiting"]), max),
            link_drops=self._by_link(lanes["dropped"], sum),
            packet_hops=int(lanes["completed"].sum()),
            bin_edges=edges,
            delivered_by_bin=np.diff(self._delivered, axis=0),
        )

    def compile(self) -> None:
        self._advance(0)

    def _advance(self, until: int) -> None:
        parts = self._sources, self._air, self._hearing, self._queues, self._counters
        advance(until, *parts, self._node_faults, self._draws.streams, self._draws.values)

    def _run_until(self, until: int, progress: Callable[[float], None]) -> None:
        run, draws = self._queues.run[0], self._draws
        while run["slot"] < until:
            self._advance(until)
            if run["needs_draws"]:
                draws.refill()
                run["needs_draws"] = False
            if run["used"] == len(packets := self._queues.packets):
                larger = np.zeros(2 * len(packets), packets.dtype)
                larger[: len(packets)] = packets
                self._queues = self._queues._replace(packets=larger)
                draws.make_room(len(larger))
            progress(int(run["slot"]) / self._sizing.duration_slots)

    def _fail(self, failure: Failure, change: int) -> None:
        index, lanes = self._network.index, self._queues.lanes[:-2]
        if failure.node is not None:
            self._node_faults[index[failure.node]] += change
            for number in np.flatnonzero(self._senders == index[failure.node]).tolist() if change > 0 else ():
                flush(self._queues, number)
        for sender, receiver in directions(failure):
            self._lane_faults += change * ((self._senders == index[sender]) & (self._receivers == index[receiver]))
        own = np.where(self._lane_faults, LINK_FAILURE, NO_LOSS)
        lanes["broken"] = np.where(self._node_faults[self._receivers], NODE_FAILURE, own)
        lanes["may_fail"] |= lanes["broken"] != NO_LOSS

    def _end_warm_up(self) -> None:
        flows, buckets = self._counters.flows, self._counters.buckets
        self._at_warmup, self._slowest_in_warm_up = self._counts(self._sizing.warmup_slots), flows["most"].copy()
        buckets[buckets > 0] = 0  # Pages that were never written to take no memory.
        for key, value in {"timed": 0, "total": 0, "steps_total": 0, "least": math.inf, "most": 0}.items():
            flows[key] = value

    def _counts(self, slot: int) -> Counts:
        queues, flows = self._queues, self._counters.flows
        packets = queues.packets[: queues.run["used"][0]]
        waiting = packets["step"] > 0  # Counted, not inferred, so that a packet lost without trace would show.
        flow, age = queues.steps["flow"][packets["step"][waiting]], slot - packets["created"][waiting]
        oldest = np.zeros(len(flows))
        np.maximum.at(oldest, flow, age)
        return Counts(
            generated=flows["generated"].copy(),
            delivered=flows["delivered"].copy(),
            queued=np.bincount(flow, minlength=len(flows)),
            late=flows["late"].copy(),
            overdue=np.bincount(flow[age >= flows["due"][flow] - SLOT_TOLERANCE], minlength=len(flows)),
            oldest=oldest,
            delivered_by_route=self._counters.arrived.copy(),
            tx_slots=self._counters.sending.copy(),
            drops=self._drops()[0],
            sent=self._by_link((queues.lanes["completed"] + queues.lanes["head_sent"])[:-2], sum),
        )

    def _drops(self) -> tuple[list[Counter[tuple[Cause, str]]], list[dict[tuple[Cause, str], int]]]:
        """For each flow, by cause and node in the order in which they first happened: how many, and the first slot."""
        queues = self._queues
        counts: list[Counter[tuple[Cause, str]]] = [Counter() for _ in self._counters.flows]
        slots: list[dict[tuple[Cause, str], int]] = [{} for _ in counts]
        firsts = queues.first_drops[: queues.run["first_drops"][0]]
        steps, totals = queues.steps[firsts["step"]], queues.drops[firsts["step"], firsts["cause"]]
        columns = steps["flow"], steps["node"], firsts["cause"], firsts["slot"], totals
        for flow, node, cause, slot, total in zip(*(column.tolist() for column in columns), strict=True):
            where = CAUSES[cause], self._network.ids[node]
            counts[flow][where] += total
            slots[flow].setdefault(where, slot)
        return counts, slots

    def _delays(self, flow: int) -> DelaySummary:
        own, buckets = self._counters.flows[flow], self._counters.buckets[flow]
        used = np.flatnonzero(buckets)
        figures = (own[key].item() for key in ("total", "steps_total", "least", "most"))
        return DelaySummary.of(dict(zip((used - 1).tolist(), buckets[used].tolist(), strict=True)), *figures)

    def _by_link(self, of_lanes: np.ndarray, combine: Callable[[list], float]) -> dict:
        values = iter(of_lanes.tolist())
        return {link: combine([next(values) for _ in lanes]) for link, lanes in self._timetable.by_link.items()}
