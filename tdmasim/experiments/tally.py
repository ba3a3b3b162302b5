"""The counts of one or more replications, added up and put in users' units."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from tdmasim.experiments.result import Packets, Timeline
from tdmasim.model.network import LinkName
from tdmasim.simulation.delays import DelaySummary
from tdmasim.simulation.measurements import Measurements
from tdmasim.simulation.packets import Cause
from tdmasim.simulation.sizing import Sizing

_LINK_COLUMNS = [
    "sender", "receiver", "capacity_bps", "slots", "airtime", "utilisation", "carried_bps", "peak_queue",
    "queue_packets", "dropped",
]  # fmt: skip


def half_width(samples: Sequence[float] | np.ndarray) -> float:
    """Of the 95% Student interval for the mean; NaN with fewer than two samples."""
    values = np.array(samples, dtype=float)
    values = values[np.isfinite(values)]
    if len(values) < 2:
        return math.nan
    return float(special.stdtrit(len(values) - 1, 0.975) * values.std(ddof=1) / math.sqrt(len(values)))


class Tally:
    """`generated`, `delivered`, `queue_growth` and `drops` count packets per flow, after the warm-up."""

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
        self._packet_bits = 8 * self._plan.scenario.simulation.packet_bytes
        self.bps_per_packet = self._packet_bits / (
            (sizing.duration - sizing.warmup) * self._plan.frame.slot_s * len(runs)
        )

    def packets(self) -> Packets:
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

    def shortfall_bps(self) -> dict[str, float]:
        causes: Counter[str] = Counter(queued=int(self.queue_growth.sum()))
        for drops in self.drops:
            for (cause, _), count in drops.items():
                causes[cause] += count
        return {cause: count * self.bps_per_packet for cause, count in causes.most_common() if count}

    def flows(self) -> pd.DataFrame:
        slot_s, rows = self._plan.frame.slot_s, []
        for i, (predicted, framed) in enumerate(zip(self._plan.flows, self._plan.frame.flows, strict=True)):
            delays, dropped = self.delays[i], self.drops[i].total()
            rows.append(
                {
                    "id": framed.id,
                    "source": framed.source,
                    "destination": framed.destination,
                    "predicted_bps": predicted.rate_bps,
                    "frame_bps": framed.rate_bps,
                    "offered_bps": self.generated[i] * self.bps_per_packet,
                    "measured_bps": self.delivered[i] * self.bps_per_packet,
                    "measured_ci_bps": half_width(self.delivered_by_run[:, i]) * self.bps_per_packet * len(self.runs),
                    "delivery_ratio": self.delivered[i] / (self.delivered[i] + dropped or math.nan),
                    "delay_mean_s": delays.mean * slot_s,
                    "delay_mean_ci_s": half_width([run.delays[i].mean for run in self.runs]) * slot_s,
                    "delay_median_s": delays.percentile(50) * slot_s,
                    "delay_p99_s": delays.percentile(99) * slot_s,
                    "delay_max_s": (delays.most or math.nan) * slot_s,
                    "jitter_s": delays.jitter * slot_s,
                    "delivered": int(self.delivered[i]),
                    "dropped": dropped,
                }
            )
        return pd.DataFrame(rows)

    def links(self) -> pd.DataFrame:
        network, sizing = self._plan.scenario.network, self.sizing
        names = [name for name in network.links if name in sizing.slots_of or name in sizing.per_slot]
        return pd.DataFrame([self._link(name) for name in names], columns=_LINK_COLUMNS)

    def _link(self, name: LinkName) -> tuple[object, ...]:
        network, sizing = self._plan.scenario.network, self.sizing
        slots = sizing.slots_of.get(name, np.zeros(0))

        def before(slot: int) -> int:
            frames, rest = divmod(slot, sizing.frame_slots)
            return frames * len(slots) + int(np.searchsorted(slots, rest))

        room = (before(sizing.duration) - before(sizing.warmup)) * sizing.per_slot.get(name, 0) * len(self.runs)
        sent = sum(run.at_end.sent.get(name, 0) - run.at_warmup.sent.get(name, 0) for run in self.runs)
        return (
            *name,
            float(network.capacity_bps[network.link_index[name]]),
            len(slots),
            len(slots) / sizing.frame_slots,
            round(sent / room, 9) if room else 0.0,
            sent * self.bps_per_packet,
            max(run.peak_queues.get(name, 0) for run in self.runs),
            sizing.queue_limits.get(name, 0),
            sum(run.link_drops.get(name, 0) for run in self.runs),
        )

    def timeline(self) -> Timeline:
        edges_s = np.array(self.runs[0].bin_edges) * self._plan.frame.slot_s
        bps = np.mean([run.delivered_by_bin for run in self.runs], axis=0).T * self._packet_bits / np.diff(edges_s)
        return Timeline(
            edges_s=tuple(edges_s.tolist()),
            flows_bps={flow.id: tuple(row) for flow, row in zip(self._plan.flows, bps.round(3).tolist(), strict=True)},
        )
