"""The physical (SINR) interference model: every beam on a channel adds to the noise of every other."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from tdmasim.model.frame import Cell
from tdmasim.model.network import LinkName
from tdmasim.model.scenario import Scenario
from tdmasim.simulation.media.base import RATE_TOLERANCE, Beam, Losses, Medium, Reception
from tdmasim.simulation.media.beams import INTERFERERS_NAMED, BeamTable
from tdmasim.simulation.media.decoding import Decoders, as_db, as_ratio
from tdmasim.simulation.media.fading import Fades
from tdmasim.simulation.media.powers import PowerTable
from tdmasim.simulation.media.signals import Signals
from tdmasim.simulation.media.sinr_losses import FadingSinrLosses, StaticSinrLosses

_TOLERANCE_DB = -10 * math.log10(1 - RATE_TOLERANCE)
_TABLE_OVERHEAD = 1000  # Setting up a PowerTable, however small, takes as long as working out this many powers.
_LARGEST_NETWORK_TABLE = 5_000_000  # Up to this many links × nodes, `losses` keeps the powers of the whole network.


class SinrMedium(Medium):
    """A medium in which a beam is received if its SINR carries its rate, by Shannon's formula or a table of rates.

    Only the beams that are meant for a receiver count against its K decoders. The others are interference.
    """

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.signals, self._radio, phy = Signals(scenario), scenario.radio, scenario.phy
        self._rate_table, self._margin_db = (phy.rate_table, phy.margin_db) if phy else (None, 0.0)
        self._listed_bps = {(link.source, link.target): link.capacity_bps for link in scenario.topology.links or ()}
        # A frame is listed here if one table of powers for all of its sets is cheaper than a table for each.
        self._frame_powers: WeakKeyDictionary[BeamTable, PowerTable] = WeakKeyDictionary()

    def capacities_bps(self, links: Sequence[LinkName]) -> np.ndarray:
        best = self.rates_at(self.signals.snr_db(links) - self._margin_db)
        return np.minimum(best, [self.max_rate_bps(link) if link in self.network.link_index else 0 for link in links])

    def contending_rates_bps(self, links: Sequence[LinkName]) -> np.ndarray:
        """Return the rate of each link's SNR less `mac.margin_db`, from the table's lowest up to its capacity."""
        cautious = self.rates_at(self.signals.snr_db(links) - self.scenario.mac.margin_db)
        return np.minimum(np.maximum(cautious, self.lowest_rate_bps), self.capacities_bps(links))

    @property
    def lowest_rate_bps(self) -> float:
        """The lowest rate of the table, or 0 under Shannon's formula."""
        return min((row.rate_bps for row in self._rate_table or ()), default=0.0)

    def rates_at(self, sinr_db: np.ndarray) -> np.ndarray:
        """Return the highest rate that each SINR carries, before any link's own limit."""
        if self._rate_table:
            return np.max([row.rate_bps * (row.sinr_db <= sinr_db + 1e-9) for row in self._rate_table], axis=0)
        return self._radio.bandwidth_hz * np.logaddexp(0, sinr_db / 10 * math.log(10)) / math.log(2)

    def thresholds_of(self, cells: Sequence[Cell]) -> np.ndarray:
        """Return the SINR, as a ratio, from which each cell is decoded."""
        rates_bps = np.array([self.rate_bps(cell) for cell in cells])
        return self.thresholds(rates_bps, np.array([self.max_rate_bps(cell.link) for cell in cells]))

    def contention(self, cells: Sequence[Cell]) -> Iterator[list[tuple[int, np.ndarray]]]:
        """Yield two limits for each cell: its receiver's decoders, and the interference that its rate can bear."""
        if not cells:
            return
        ends = self.signals.link_ends([cell.link for cell in cells])
        table = PowerTable(self.signals, ends)
        for i, threshold in enumerate(self.thresholds_of(cells).tolist()):
            power = table.incident[:, table.receiver_column[i]] * table.receive_gain[i, table.sender_column]
            harm = np.minimum(power / max(power[i] / threshold - 1, 1e-9), 1)
            harm[i], decoders = 1, self._decoder_counts[cells[i].link[1]]
            yield [
                (decoders, ends[:, 1] == ends[i, 1]),
                (decoders if self.network.cancellation == "ideal" else 1, harm),
            ]

    def max_rate_bps(self, link: LinkName) -> float:
        fastest = max(row.rate_bps for row in self._rate_table) if self._rate_table else math.inf
        return min(fastest, self._radio.max_rate_bps or math.inf, self._listed_bps.get(link) or math.inf)

    def pattern_db(self, node: str) -> np.ndarray | None:
        return self.signals.pattern_db(node)

    def powers(self, beams: BeamTable, cells: np.ndarray) -> tuple[PowerTable, np.ndarray]:
        """Return a table of powers that covers some cells of one set, and their rows in it."""
        if beams in self._frame_powers:
            return self._frame_powers[beams], beams.link[cells]
        return PowerTable(self.signals, beams.ends[beams.link[cells]]), np.arange(len(cells))

    def prepare_reception(
        self, beams: BeamTable, cells: np.ndarray, slots: Sequence[int], fades: Fades | None
    ) -> Reception | None:
        by_rule = super().prepare_reception(beams, cells, slots, fades)
        if not (fades or beams.breaking("sinr")[cells].any()):
            return by_rule
        table, rows = self.powers(beams, cells)
        parts = [beams.links[k] for k in beams.link[cells]], self._decoders(beams, cells), table.cross_powers(rows)
        too_weak = (FadingSinrLosses(*parts, slots, fades) if fades else StaticSinrLosses(*parts)).losses
        return (lambda sending, slot: too_weak(sending, slot) | by_rule(sending, slot)) if by_rule else too_weak

    def _beams_heard(self, sent: Sequence[Beam | Cell]) -> dict[str, list[LinkName]]:
        heard = defaultdict(list)
        for beam in sent:
            heard[beam.link[1]].append(beam.link)
        return dict(heard)

    def _count_heard(self, beams: BeamTable) -> np.ndarray:
        _, receiver = np.unique(beams.set_node_keys(beams.receiver)[beams.sent], return_inverse=True)
        return np.bincount(receiver)[receiver]

    def _rate_losses(self, cells: Sequence[Cell], slot: int, fades: Fades | None) -> Losses:
        network, links = self.network, [cell.link for cell in cells]
        ends = self.signals.link_ends(links)
        senders, receivers = ends.T
        if self._network_powers:
            power = self._network_powers.cross_powers(np.array([network.link_index[link] for link in links]))
        else:
            power = PowerTable(self.signals, ends).cross_powers(np.arange(len(links)))
        if fades:
            power = power * fades.between(senders, receivers[:, None], np.array([slot]))[0]
        channels = np.array([cell.channel for cell in cells])
        decoded = Decoders(network, senders, receivers, channels, self.thresholds_of(cells)).decode(power)[0]
        return {link: "sinr" for link, through in zip(links, decoded.tolist(), strict=True) if not through}

    def _mark_rate_faults(self, beams: BeamTable) -> None:
        """Also fill in each beam's SINR, the SINR that it needs, and its strongest interferers."""
        max_rates_bps = np.array([self.max_rate_bps(link) for link in beams.links])[beams.link]
        beams.sinr_needed_db = self._needed_db(beams.rate_bps, max_rates_bps)
        beams.sinr_threshold = self.thresholds(beams.rate_bps, max_rates_bps)
        beams.sinr_db = np.full(len(beams.link), np.nan)
        beams.interferers = np.full((len(beams.link), INTERFERERS_NAMED), -1, np.int32)
        sizes = np.diff(beams.sent_starts)
        cost_set_by_set = (sizes**2 + _TABLE_OVERHEAD)[sizes > 0].sum()
        if len(beams.links) * len(np.unique(beams.ends[:, 1])) < cost_set_by_set:
            self._frame_powers[beams] = PowerTable(self.signals, beams.ends)
        for cells in map(beams.sent_in, np.flatnonzero(sizes).tolist()):
            table, rows = self.powers(beams, cells)
            decoded, sinr, residual = self._decoders(beams, cells).decode(table.cross_powers(rows))
            beams.sinr_db[cells] = as_db(sinr)
            beams.breaking("sinr")[cells] = ~decoded & ~beams.breaking("no_link")[cells]
            for rank in range(min(INTERFERERS_NAMED, len(cells) - 1)):
                strongest = np.arange(len(cells)), residual.argmax(axis=1)
                beams.interferers[cells, rank] = np.where(residual[strongest] > 0, beams.link[cells[strongest[1]]], -1)
                residual[strongest] = 0

    @cached_property
    def _network_powers(self) -> PowerTable | None:
        """The powers between all of the network's links, or None if there are too many to keep."""
        if len(self.network.links) * len(self.network.ids) > _LARGEST_NETWORK_TABLE:
            return None
        return PowerTable(self.signals, self.signals.link_ends(self.network.links))

    def _decoders(self, beams: BeamTable, cells: np.ndarray) -> Decoders:
        columns = beams.sender, beams.receiver, beams.channel, beams.sinr_threshold
        return Decoders(self.network, *(column[cells] for column in columns))

    def thresholds(self, rates_bps: np.ndarray, max_rates_bps: np.ndarray) -> np.ndarray:
        """Return the SINR, as a ratio, from which a beam at each rate is decoded.

        The tolerance for rounding is on the threshold of a table's step, and on the rate under Shannon's formula.
        """
        if self._rate_table:
            least_db = self._needed_db(rates_bps, max_rates_bps) - _TOLERANCE_DB
        else:
            least_db = self._needed_db(rates_bps, max_rates_bps, 1 - RATE_TOLERANCE)
        return np.where(least_db == np.inf, np.inf, as_ratio(least_db))

    def _needed_db(self, rates_bps: np.ndarray, max_rates_bps: np.ndarray, share: float = 1.0) -> np.ndarray:
        """Return the least SINR that carries `share` of each rate, or infinity if none does.

        The margin is left out, because it is only the planner's caution.
        """
        least_bps = rates_bps * (1 - RATE_TOLERANCE)
        needed_db = np.full(len(least_bps), np.inf)
        for row in self._rate_table or ():
            np.minimum(needed_db, row.sinr_db, out=needed_db, where=row.rate_bps >= least_bps)
        if not self._rate_table:
            nats = share * rates_bps / self._radio.bandwidth_hz * math.log(2)
            # This is 2^(rate/bandwidth) − 1 in dB, in a form that cannot overflow.
            needed_db = 10 * nats / math.log(10) + as_db(-np.expm1(-nats))
        return np.where((least_bps > 0) & (least_bps <= max_rates_bps), needed_db, np.inf)
