"""Summed interference: every beam on a channel adds to the noise of every other."""

import math
from collections import defaultdict
from functools import lru_cache

import numpy as np

from tdmasim.model.network import LinkName
from tdmasim.model.scenario import Scenario
from tdmasim.simulation.media.base import REMEMBERED, SLACK, Beam, Losses, Medium, Reception, SlotPicture
from tdmasim.simulation.media.decoding import Decoders, as_db
from tdmasim.simulation.media.fading import FadingSet
from tdmasim.simulation.media.signals import Signals

_INTERFERERS_NAMED = 3
_SLACK_DB = -10 * math.log10(1 - SLACK)


class SinrMedium(Medium):
    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._signals, self._radio, phy = Signals(scenario), scenario.radio, scenario.phy
        self._table, self._margin_db = (phy.rate_table, phy.margin_db) if phy else (None, 0.0)
        self._listed_bps = {(link.source, link.target): link.capacity_bps for link in scenario.topology.links or ()}
        self._fading_db = scenario.simulation.fading_db
        self._capacities: dict[LinkName, float] = {}

    def capacity_bps(self, link: LinkName) -> float:
        if link not in self._capacities:
            spare_db = float(self._signals.alone_db([link])[0]) - self._margin_db
            if self._table:
                best = max((row.rate_bps for row in self._table if row.sinr_db <= spare_db + 1e-9), default=0.0)
            else:
                best = self._radio.bandwidth_hz * float(np.logaddexp(0, spare_db / 10 * math.log(10))) / math.log(2)
            self._capacities[link] = min(best, self.fastest_bps(link))
        return self._capacities[link]

    def fastest_bps(self, link: LinkName) -> float:
        fastest = max(row.rate_bps for row in self._table) if self._table else math.inf
        return min(fastest, self._radio.max_rate_bps or math.inf, self._listed_bps.get(link) or math.inf)

    def pattern_db(self, node: str) -> np.ndarray | None:
        return self._signals.pattern_db(node)

    def reception(self, picture: SlotPicture, beams: list[Beam], fades: np.random.Generator) -> Reception | None:
        by_rule, links = super().reception(picture, beams, fades), [beam.link for beam in beams]
        if not beams or not (self._fading_db or any("sinr" in beam.faults for beam in beams)):
            return by_rule
        decoders = self._decoders(beams)

        def unfaded(sending: tuple[LinkName, ...]) -> list[LinkName]:
            active = np.fromiter(map(set(sending).__contains__, links), bool)
            return [links[i] for i in np.flatnonzero(active & ~decoders.decode(decoders.power * active)[0]).tolist()]

        too_weak = FadingSet(links, decoders, self._fading_db, fades).too_weak if self._fading_db else unfaded

        def losses(sending: tuple[LinkName, ...]) -> Losses:
            lost: Losses = dict.fromkeys(too_weak(sending), "sinr")
            return lost | by_rule(sending) if by_rule else lost

        return losses if self._fading_db else lru_cache(REMEMBERED)(losses)

    def _heard(self, sent: list[Beam]) -> dict[str, list[LinkName]]:
        heard = defaultdict(list)
        for beam in sent:
            heard[beam.link[1]].append(beam.link)
        return dict(heard)

    def _judge_rates(self, sent: list[Beam]) -> None:
        if not sent:
            return
        decoders = self._decoders(sent)
        decoded, sinr, left = decoders.decode(decoders.power)
        strongest = np.argsort(-left, axis=1, kind="stable")[:, :_INTERFERERS_NAMED].tolist()
        for i, (beam, sinr_db) in enumerate(zip(sent, as_db(sinr).tolist(), strict=True)):
            beam.sinr_db, beam.sinr_needed_db = sinr_db, self._needed_db(beam.link, beam.rate_bps)
            beam.interferers = tuple(sent[j].link for j in strongest[i] if left[i, j] > 0)
            if not decoded[i] and "no_link" not in beam.faults:
                beam.faults.append("sinr")

    def _decoders(self, beams: list[Beam]) -> Decoders:
        # The slack is on the rate under Shannon's formula, and on the threshold of a table's step.
        if self._table:
            least_db = [self._needed_db(beam.link, beam.rate_bps) - _SLACK_DB for beam in beams]
        else:
            least_db = [self._needed_db(beam.link, beam.rate_bps, 1 - SLACK) for beam in beams]
        level_db = self._signals.crossed_db([beam.link for beam in beams])
        return Decoders(self.network, beams, level_db, np.array(least_db))

    def _needed_db(self, link: LinkName, rate_bps: float, part: float = 1.0) -> float:
        """The least SINR that carries this part of a rate. The margin is the planner's caution, and not needed."""
        if not 0 < rate_bps * (1 - SLACK) <= self.fastest_bps(link):
            return math.inf
        if self._table:
            return min(row.sinr_db for row in self._table if row.rate_bps >= rate_bps * (1 - SLACK))
        nats = part * rate_bps / self._radio.bandwidth_hz * math.log(2)
        return 10 * (nats + math.log(-math.expm1(-nats))) / math.log(10)  # 2^(rate/W) − 1, which may overflow.
