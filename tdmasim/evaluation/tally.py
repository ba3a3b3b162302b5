"""Add up the counts of a simulation's replications."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np
from scipy import special

from tdmasim.evaluation.result import Packets, Timeline
from tdmasim.simulation.delays import DelaySummary
from tdmasim.simulation.measurements import Measurements
from tdmasim.simulation.packets import Cause
from tdmasim.simulation.sizing.base import Sizing


def confidence_half_width(samples: Sequence[float] | np.ndarray) -> float:
    """Return half the width of the mean's 95% Student interval, or NaN with fewer than two finite samples."""
    values = np.array(samples, dtype=float)
    values = values[np.isfinite(values)]
    if len(values) < 2:
        return math.nan
    return float(special.stdtrit(len(values) - 1, 0.975) * values.std(ddof=1) / math.sqrt(len(values)))


class Tally:
    """Each flow's packet counts and delays after the warm-up, added up over the replications.

    Attributes
    ----------
    generated, delivered, queue_growth
        The packets of each flow that were created, that arrived, and by which its queues grew.
    delivered_by_run
        The delivered packets, with a row for each replication and a column for each flow.
    drops
        Each flow's dropped packets, by cause and node.
    delays, all_delays
        The delays, in slots, of each flow and of all flows together.
    deadline_trials, deadline_misses
        The packets of each flow that are known to have met or missed a deadline, and those that missed it.
    measured_slots
        The slots after the warm-up.
    bps_per_packet
        The factor that turns any of these counts into a mean rate in bit/s.
    """

    def __init__(self, sizing: Sizing, runs: Sequence[Measurements]) -> None:
        self.sizing, self.runs, self._plan = sizing, runs, sizing.plan
        self.delivered_by_run = np.array([run.at_end.delivered - run.at_warmup.delivered for run in runs])
        self.delivered = self.delivered_by_run.sum(axis=0)
        self.generated = np.sum([run.at_end.generated - run.at_warmup.generated for run in runs], axis=0)
        self.queue_growth = np.sum([run.at_end.queued - run.at_warmup.queued for run in runs], axis=0)
        self.drops: list[Counter[tuple[Cause, str]]] = [Counter() for _ in self._plan.flows]
        self.delays = [DelaySummary() for _ in self._plan.flows]
        self.all_delays = DelaySummary()
        for run in runs:
            for i, summary in enumerate(run.delays):
                self.drops[i] += run.at_end.drops[i] - run.at_warmup.drops[i]
                self.delays[i].merge(summary)
                self.all_delays.merge(summary)
        has_deadline = np.array([flow.due_s is not None for flow in self._plan.scenario.flows])
        failed = np.sum([run.at_end.overdue for run in runs], axis=0) + [drops.total() for drops in self.drops]
        self.deadline_trials = (self.delivered + failed) * has_deadline
        self.deadline_misses = (
            np.sum([run.at_end.late - run.at_warmup.late for run in runs], axis=0) + failed
        ) * has_deadline
        self._packet_bits = 8 * self._plan.scenario.simulation.packet_bytes
        self.measured_slots = (sizing.duration_slots - sizing.warmup_slots) * len(runs)
        self.bps_per_packet = self._packet_bits / (
            (sizing.duration_slots - sizing.warmup_slots) * self._plan.frame.slot_s * len(runs)
        )

    def rate_half_width_bps(self, packets_by_run: np.ndarray) -> float:
        """Return half the width of the 95% interval of a rate, given its packets in each replication."""
        return confidence_half_width(packets_by_run) * self.bps_per_packet * len(self.runs)

    def packets(self) -> Packets:
        """Count what became of all the packets, including those of the warm-up."""
        dropped: Counter[str] = Counter()
        for run in self.runs:
            for drops in run.at_end.drops:
                for (cause, _), count in drops.items():
                    dropped[cause] += count
        return Packets(
            generated=sum(int(run.at_end.generated.sum()) for run in self.runs),
            delivered=sum(int(run.at_end.delivered.sum()) for run in self.runs),
            in_flight=sum(int(run.at_end.queued.sum()) for run in self.runs),
            dropped=dict(dropped.most_common()),
        )

    def lost_tries(self) -> dict[str, int]:
        """Count the tries that were lost, including those of the warm-up, with the commonest cause first."""
        total: Counter[Cause] = sum((run.lost_tries for run in self.runs), Counter())
        return {cause: total[cause] for cause in sorted(total, key=lambda cause: (-total[cause], cause))}

    def shortfall_bps(self) -> dict[str, float]:
        """Split the offered rate that was not delivered by cause of drop, with "queued" for growing queues."""
        causes: Counter[str] = Counter(queued=int(self.queue_growth.sum()))
        for drops in self.drops:
            for (cause, _), count in drops.items():
                causes[cause] += count
        return {cause: count * self.bps_per_packet for cause, count in causes.most_common() if count}

    def slot_occurrences(self, slots: np.ndarray) -> np.ndarray:
        """Return how often each of these slots of the frame occurs after the warm-up, in all replications."""
        sizing = self.sizing
        before_end, before_start = (
            -((slots - edge) // sizing.frame_slots) for edge in (sizing.duration_slots, sizing.warmup_slots)
        )
        return (before_end - before_start) * len(self.runs)

    def timeline(self) -> Timeline:
        """Return each flow's throughput and the packets queued over time, averaged over the replications."""
        edges_s = np.array(self.runs[0].bin_edges) * self._plan.frame.slot_s
        bps = np.mean([run.delivered_by_bin for run in self.runs], axis=0).T * self._packet_bits / np.diff(edges_s)
        return Timeline(
            edges_s=tuple(edges_s.tolist()),
            queued_packets=tuple(np.mean([run.queued_at_edges for run in self.runs], axis=0).round(3).tolist()),
            flows_bps={flow.id: tuple(row) for flow, row in zip(self._plan.flows, bps.round(3).tolist(), strict=True)},
        )
