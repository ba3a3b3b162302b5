"""The rules that hold under every interference model: M beams, K decoders, duplex and the channels that exist."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Literal

import numpy as np

from tdmasim.model.frame import Cell
from tdmasim.model.network import LinkName
from tdmasim.model.scenario import Scenario
from tdmasim.simulation.packets import Cause

Fault = Literal["beams", "no_link", "channel", "half_duplex", "decoders", "rate", "sinr"]
Losses = dict[LinkName, Cause]
Reception = Callable[[tuple[LinkName, ...]], Losses]  # From the beams that really send in a slot to those lost.

SLACK = 1e-6  # A rate is carried if it is to within this part.
REMEMBERED = 256  # Combinations of sending beams, for each set.


@dataclass(slots=True)
class Beam:
    link: LinkName
    channel: int
    rate_bps: float
    flow: str | None
    faults: list[Fault] = field(default_factory=list)  # In the order of `Fault`.
    sinr_db: float | None = None
    sinr_needed_db: float | None = None  # Infinite if no SINR carries the rate.
    interferers: tuple[LinkName, ...] = ()  # The strongest that are not cancelled, strongest first.

    @property
    def fault(self) -> Fault | None:
        return self.faults[0] if self.faults else None


@dataclass(frozen=True)
class SlotPicture:
    """A slot as scheduled, as if every beam had something to send and nothing faded."""

    beams: list[Beam]  # One for each cell.
    sent: list[Beam]  # Each sender's first M, sender by sender.
    heard: dict[str, list[LinkName]]  # Per receiver, the beams that take up one of its decoders.


class Medium(ABC):
    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.network = scenario, scenario.network

    @abstractmethod
    def capacity_bps(self, link: LinkName) -> float:
        """The rate of one of the network's links when it is alone."""

    def fastest_bps(self, link: LinkName) -> float:
        """The rate above which the link carries nothing, however strong its signal."""
        return self.capacity_bps(link)

    def pattern_db(self, node: str) -> np.ndarray | None:
        """The gain less its peak, at each whole degree clockwise from the aim. None where a beam is a plain lobe."""
        return None

    def picture(self, cells: Sequence[Cell]) -> SlotPicture:
        network, index = self.network, self.network.index
        beams = []
        by_sender: dict[str, list[Beam]] = defaultdict(list)
        for link, channel, rate_bps, flow in cells:
            exists = link in network.link_index
            beam = Beam(link, channel, rate_bps or (self.capacity_bps(link) if exists else 0.0), flow)
            beams.append(beam)
            if len(by_sender[link[0]]) < network.beams[index[link[0]]]:
                by_sender[link[0]].append(beam)
            else:
                beam.faults.append("beams")
            if not exists:
                beam.faults.append("no_link")
            if channel >= network.channels:
                beam.faults.append("channel")
        sent = [beam for own in by_sender.values() for beam in own]
        heard = self._heard(sent)
        for beam in sent:
            receiver = beam.link[1]
            if receiver in by_sender and network.half_duplex[index[receiver]]:
                beam.faults.append("half_duplex")
            if len(heard[receiver]) > network.decoders[index[receiver]]:
                beam.faults.append("decoders")
        self._judge_rates(sent)
        return SlotPicture(beams, sent, heard)

    def reception(self, picture: SlotPicture, beams: list[Beam], fades: np.random.Generator) -> Reception | None:
        """What is lost when some of `beams` send. None if nothing ever is: silence spoils no valid slot."""
        if not any(beam.faults for beam in beams):
            return None
        by_link = {beam.link: beam for beam in beams}
        return lru_cache(REMEMBERED)(lambda sending: self._losses(picture, [by_link[link] for link in sending]))

    def _losses(self, picture: SlotPicture, sending: list[Beam]) -> Losses:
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
    def _judge_rates(self, sent: list[Beam]) -> None:
        """Mark the beams that send faster than they can be received."""
