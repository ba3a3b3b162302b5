"""Summed interference: every beam on a channel adds to the noise of every other."""

import math
from collections import defaultdict
from collections.abc import Sequence
from weakref import WeakKeyDictionary

import numpy as np

from tdmasim.model.network import LinkName
from tdmasim.model.scenario import Scenario
from tdmasim.simulation.media.base import SLACK, Beam, Medium, Reception
from tdmasim.simulation.media.beams import INTERFERERS_NAMED, BeamTable
from tdmasim.simulation.media.decoding import Decoders, as_db, as_ratio
from tdmasim.simulation.media.fading import Fades
from tdmasim.simulation.media.powers import PowerTable
from tdmasim.simulation.media.signals import Signals
from tdmasim.simulation.media.sinr_losses import FadingSet, SteadySet

_SLACK_DB = -10 * math.log10(1 - SLACK)
_POWERS_A_TABLE_COSTS = 1000  # However small it is.


class SinrMedium(Medium):
    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._signals, self._radio, phy = Signals(scenario), scenario.radio, scenario.phy
        self._table, self._margin_db = (phy.rate_table, phy.margin_db) if phy else (None, 0.0)
        self._listed_bps = {(link.source, link.target): link.capacity_bps for link in scenario.topology.links or ()}
        self._shared: WeakKeyDictionary[BeamTable, PowerTable] = WeakKeyDictionary()  # One table for all of their sets.

    def capacities_bps(self, links: Sequence[LinkName]) -> np.ndarray:
        spare_db = self._signals.alone_db(links) - self._margin_db
        if self._table:
            best = np.max([row.rate_bps * (row.sinr_db <= spare_db + 1e-9) for row in self._table], axis=0)
        else:
            best = self._radio.bandwidth_hz * np.logaddexp(0, spare_db / 10 * math.log(10)) / math.log(2)
        return np.minimum(best, [self.fastest_bps(link) if link in self.network.link_index else 0 for link in links])

    def fastest_bps(self, link: LinkName) -> float:
        fastest = max(row.rate_bps for row in self._table) if self._table else math.inf
        return min(fastest, self._radio.max_rate_bps or math.inf, self._listed_bps.get(link) or math.inf)

    def pattern_db(self, node: str) -> np.ndarray | None:
        return self._signals.pattern_db(node)

    def powers(self, beams: BeamTable, cells: np.ndarray) -> tuple[PowerTable, np.ndarray]:
        """A table that has these cells of one set, and their rows in it."""
        if beams in self._shared:
            return self._shared[beams], beams.link[cells]
        return PowerTable(self._signals, beams.ends[beams.link[cells]]), np.arange(len(cells))

    def reception(
        self, beams: BeamTable, cells: np.ndarray, slots: Sequence[int], fades: Fades | None
    ) -> Reception | None:
        by_rule = super().reception(beams, cells, slots, fades)
        if not (fades or beams.breaking("sinr")[cells].any()):
            return by_rule
        table, rows = self.powers(beams, cells)
        parts = [beams.links[k] for k in beams.link[cells]], Decoders(self.network, beams, cells), table.among(rows)
        too_weak = (FadingSet(*parts, slots, fades) if fades else SteadySet(*parts)).losses
        return (lambda sending, slot: too_weak(sending, slot) | by_rule(sending, slot)) if by_rule else too_weak

    def _heard(self, sent: list[Beam]) -> dict[str, list[LinkName]]:
        heard = defaultdict(list)
        for beam in sent:
            heard[beam.link[1]].append(beam.link)
        return dict(heard)

    def _count_heard(self, beams: BeamTable) -> np.ndarray:
        _, receiver = np.unique(beams.set_node_keys(beams.receiver)[beams.sent], return_inverse=True)
        return np.bincount(receiver)[receiver]

    def _judge_rates(self, beams: BeamTable) -> None:
        beams.sinr_needed_db = self._needed_db(beams)
        # The slack is on the rate under Shannon's formula, and on the threshold of a table's step.
        least_db = beams.sinr_needed_db - _SLACK_DB if self._table else self._needed_db(beams, 1 - SLACK)
        beams.least_sinr = np.where(least_db == np.inf, np.inf, as_ratio(least_db))
        beams.sinr_db = np.full(len(least_db), np.nan)
        beams.interferers = np.full((len(least_db), INTERFERERS_NAMED), -1, np.int32)
        sizes = np.diff(beams.sent_starts)
        set_by_set = (sizes**2 + _POWERS_A_TABLE_COSTS)[sizes > 0].sum()
        if len(beams.links) * len(np.unique(beams.ends[:, 1])) < set_by_set:
            self._shared[beams] = PowerTable(self._signals, beams.ends)
        for cells in map(beams.sent_in, np.flatnonzero(sizes).tolist()):
            table, rows = self.powers(beams, cells)
            decoded, sinr, left = Decoders(self.network, beams, cells).decode(table.among(rows))
            beams.sinr_db[cells] = as_db(sinr)
            beams.breaking("sinr")[cells] = ~decoded & ~beams.breaking("no_link")[cells]
            for rank in range(min(INTERFERERS_NAMED, len(cells) - 1)):
                strongest = np.arange(len(cells)), left.argmax(axis=1)
                beams.interferers[cells, rank] = np.where(left[strongest] > 0, beams.link[cells[strongest[1]]], -1)
                left[strongest] = 0

    def _needed_db(self, beams: BeamTable, part: float = 1.0) -> np.ndarray:
        """The least SINR that carries this part of each rate. The margin is the planner's caution, and not needed."""
        least_bps, fastest_bps = beams.rate_bps * (1 - SLACK), np.array([self.fastest_bps(k) for k in beams.links])
        needed_db = np.full(len(least_bps), np.inf)
        for row in self._table or ():
            np.minimum(needed_db, row.sinr_db, out=needed_db, where=row.rate_bps >= least_bps)
        if not self._table:
            nats = part * beams.rate_bps / self._radio.bandwidth_hz * math.log(2)
            needed_db = 10 * nats / math.log(10) + as_db(-np.expm1(-nats))  # 2^(rate/W) − 1, which may overflow.
        return np.where((least_bps > 0) & (least_bps <= fastest_bps[beams.link]), needed_db, np.inf)
