"""The rules that hold under every interference model: M beams, K decoders, duplex and the channels that exist."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import compress

import numpy as np

from tdmasim.model.frame import Cell
from tdmasim.model.network import LinkName
from tdmasim.model.scenario import Scenario
from tdmasim.simulation.media.beams import FAULTS, BeamTable, Fault
from tdmasim.simulation.media.fading import Fades
from tdmasim.simulation.packets import Cause

Losses = dict[LinkName, Cause]
Reception = Callable[[tuple[LinkName, ...], int], Losses]  # From the beams that really send in a slot to those lost.

SLACK = 1e-6  # A rate is carried if it is to within this part.
REMEMBERED = 256  # Combinations of sending beams, for each set.


@dataclass(slots=True)
class Beam:
    link: LinkName
    channel: int
    rate_bps: float
    flow: str | None
    faults: tuple[Fault, ...] = ()  # In the order of `Fault`.
    sinr_db: float | None = None
    sinr_needed_db: float | None = None  # Infinite if no SINR carries the rate.
    interferers: tuple[LinkName, ...] = ()  # The strongest that are not cancelled, strongest first.

    @property
    def fault(self) -> Fault | None:
        return self.faults[0] if self.faults else None


@dataclass(frozen=True)
class SlotEvaluation:
    """A slot as scheduled, as if every beam had something to send and nothing faded."""

    beams: list[Beam]  # One for each cell.
    sent: list[Beam]  # Each sender's first M, sender by sender.
    heard: dict[str, list[LinkName]]  # Per receiver, the beams that take up one of its decoders.


class Medium(ABC):
    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.network = scenario, scenario.network

    @abstractmethod
    def capacities_bps(self, links: Sequence[LinkName]) -> np.ndarray:
        """The rate of each when it is alone, and 0 if the network has no such link."""

    def fastest_bps(self, link: LinkName) -> float:
        """The rate above which the link carries nothing, however strong its signal."""
        return float(self.capacities_bps([link])[0])

    def pattern_db(self, node: str) -> np.ndarray | None:
        """The gain less its peak, at each whole degree clockwise from the aim. None where a beam is a plain lobe."""
        return None

    def judge(self, beams: BeamTable) -> None:
        """Mark the rules that each cell breaks, as if every beam had something to send and nothing faded."""
        network, sent = self.network, beams.sent
        capacity_bps = self.capacities_bps(beams.links)[beams.link]
        beams.rate_bps = np.where(np.isnan(beams.rate_bps), capacity_bps, beams.rate_bps)
        beams.breaking("beams")[:] = True
        beams.breaking("beams")[sent] = False
        beams.breaking("no_link")[:] = np.array([k not in network.link_index for k in beams.links], bool)[beams.link]
        beams.breaking("channel")[:] = beams.channel >= network.channels
        if not len(sent):
            return
        also_sends = np.isin(beams.set_node_keys(beams.receiver), beams.set_node_keys(beams.sender))
        beams.breaking("half_duplex")[sent] = (also_sends & network.half_duplex[beams.receiver])[sent]
        beams.breaking("decoders")[sent] = self._count_heard(beams) > network.decoders[beams.receiver[sent]]
        self._judge_rates(beams)

    def evaluate_slot(self, cells: Sequence[Cell]) -> SlotEvaluation:
        """Of a slot that belongs to no frame."""
        links, channels, rates_bps, flows = zip(*cells, strict=True) if cells else [()] * 4
        beams = BeamTable(self.network, [links], [channels], [rates_bps], [flows])
        self.judge(beams)
        return self.picture_in(beams, 0)

    def picture_in(self, beams: BeamTable, number: int) -> SlotEvaluation:
        """Of one of the sets of judged beams."""
        own, links = slice(*beams.starts[number : number + 2]), beams.links
        columns = (column[own].tolist() for column in (beams.link, beams.channel, beams.rate_bps, beams.flow))
        cells = [Beam(links[k], channel, bps, beams.flows[i]) for k, channel, bps, i in zip(*columns, strict=True)]
        for i in np.flatnonzero(beams.faults[:, own].any(axis=0)).tolist():
            cells[i].faults = tuple(compress(FAULTS, beams.faults[:, own.start + i].tolist()))
        sending = beams.sent_in(number)
        sent = [cells[i] for i in (sending - own.start).tolist()]
        if len(beams.sinr_db):
            figures = (column[sending].tolist() for column in (beams.sinr_db, beams.sinr_needed_db, beams.interferers))
            for beam, sinr_db, needed_db, strongest in zip(sent, *figures, strict=True):
                beam.sinr_db, beam.sinr_needed_db = sinr_db, needed_db
                beam.interferers = tuple([links[k] for k in strongest if k >= 0])
        return SlotEvaluation(cells, sent, self._heard(sent))

    def reception(
        self, beams: BeamTable, cells: np.ndarray, slots: Sequence[int], fades: Fades | None
    ) -> Reception | None:
        """What is lost when some of one set's `cells` send, in one of its `slots`.

        None if nothing ever is: silence spoils no valid slot.
        """
        if not beams.faults[: FAULTS.index("sinr"), cells].any():
            return None
        picture = self.picture_in(beams, beams.set[cells[0]])
        by_link = {beam.link: beam for beam in picture.sent}
        losses = lru_cache(REMEMBERED)(lambda sending: self._losses(picture, [by_link[link] for link in sending]))
        return lambda sending, _: losses(sending)

    def _losses(self, picture: SlotEvaluation, sending: list[Beam]) -> Losses:
        network, active = self.network, {beam.link for beam in sending}
        lost: Losses = {}
        for beam in sending:
            receiver = beam.link[1]
            if beam.fault in ("channel", "half_duplex"):
                lost[beam.link] = beam.fault
            elif len(active.intersection(picture.heard[receiver])) > network.decoders[network.index[receiver]]:
                lost[beam.link] = "collision"
            elif "rate" in beam.faults:
                lost[beam.link] = "rate"
        return lost

    @abstractmethod
    def _heard(self, sent: list[Beam]) -> dict[str, list[LinkName]]:
        """For each receiver, the beams that count against its K."""

    @abstractmethod
    def _count_heard(self, beams: BeamTable) -> np.ndarray:
        """How many those are at the receiver of each beam that is sent, in all sets at once."""

    @abstractmethod
    def _judge_rates(self, beams: BeamTable) -> None:
        """Mark the beams that send faster than they can be received."""
