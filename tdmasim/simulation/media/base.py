"""The interface `Medium`, and the rules that hold under every model: M beams, K decoders, duplex and channels."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import chain, compress

import numpy as np

from tdmasim.model.frame import Cell
from tdmasim.model.network import LinkName
from tdmasim.model.scenario import Scenario
from tdmasim.simulation.media.beams import FAULTS, BeamTable, Fault
from tdmasim.simulation.media.fading import Fades
from tdmasim.simulation.packets import Cause

Losses = dict[LinkName, Cause]  # The links whose transmissions are lost, each with the cause.
Reception = Callable[[tuple[LinkName, ...], int], Losses]  # It takes the links that really send, and the slot.

RATE_TOLERANCE = 1e-6  # A rate counts as carried if all but this share of it is.
CACHED_SUBSETS = 256  # For each set of a frame, the losses of this many subsets of sending links are remembered.


@dataclass(slots=True)
class Beam:
    """One cell as the medium sees it, with the rules that it breaks and, under `sinr`, its signal."""

    link: LinkName
    channel: int
    rate_bps: float
    flow: str | None
    faults: tuple[Fault, ...] = ()  # They are in the order of `Fault`.
    sinr_db: float | None = None
    sinr_needed_db: float | None = None  # It is infinite if no SINR carries the rate.
    interferers: tuple[LinkName, ...] = ()  # These are the strongest that are not cancelled, strongest first.

    @property
    def fault(self) -> Fault | None:
        """The first rule that the beam breaks, or None."""
        return self.faults[0] if self.faults else None


@dataclass(frozen=True)
class SlotEvaluation:
    """A slot as it is scheduled, as if every beam had something to send and nothing faded.

    Attributes
    ----------
    beams
        One beam for each cell.
    sent
        The beams that go on the air, which are each sender's first M, sender by sender.
    heard
        For each receiver, the links whose beams take up one of its decoders.
    """

    beams: list[Beam]
    sent: list[Beam]
    heard: dict[str, list[LinkName]]


class Medium(ABC):
    """The radio channel under one interference model, which decides what is received.

    `losses` judges any transmissions, whoever chose them. A frame's sets are known before the run, so they have a
    faster way to the same answers: `mark_faults` judges all of them at once, and `prepare_reception` keeps what
    each needs during the run.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.network = scenario, scenario.network

    @abstractmethod
    def capacities_bps(self, links: Sequence[LinkName]) -> np.ndarray:
        """Return each link's rate when it sends alone, or 0 if the network has no such link."""

    def rate_bps(self, cell: Cell) -> float:
        """Return the rate at which a cell on a link of the network is sent: its own, or else the link's capacity."""
        return self._capacity_bps[cell.link] if cell.rate_bps is None else cell.rate_bps

    def contending_rates_bps(self, links: Sequence[LinkName]) -> np.ndarray:
        """Return the rate at which each link is sent by a node that cannot know who else sends."""
        return self.capacities_bps(links)

    @abstractmethod
    def contention(self, cells: Sequence[Cell]) -> Iterator[list[tuple[int, np.ndarray]]]:
        """Yield, for each of some cells on one channel, the limits within which the others compete with it.

        A limit is the number of beams for which the receiver has room, and how much of one such place each cell takes.
        The cell itself takes a whole place.
        """

    def max_rate_bps(self, link: LinkName) -> float:
        """Return the rate above which the link carries nothing, however strong its signal is."""
        return float(self.capacities_bps([link])[0])

    def pattern_db(self, node: str) -> np.ndarray | None:
        """Return a node's gain less its peak, at each whole degree clockwise from its aim; None for a plain lobe."""
        return None

    def within_beam_limits(self, cells: Iterable[Cell]) -> list[Cell]:
        """Return the cells that can go on the air, which are each sender's first M, sender by sender."""
        by_sender: dict[str, list[Cell]] = {}
        for cell in cells:
            sender = cell.link[0]
            if sender not in by_sender:
                by_sender[sender] = [cell]
            elif len(by_sender[sender]) < self._beams[sender]:
                by_sender[sender].append(cell)
        return list(chain.from_iterable(by_sender.values()))

    def losses(self, cells: Sequence[Cell], slot: int = 0, fades: Fades | None = None) -> Losses:
        """Return which of some simultaneous transmissions are lost, and why.

        The cells must be on different links of the network, and `within_beam_limits`. All of them are taken to be
        on the air. The slot matters only for its fades.
        """
        if not cells:
            return {}
        lost, heard = self._rate_losses(cells, slot, fades), self._beams_heard(cells)
        deaf = self._half_duplex and self._half_duplex.intersection([cell.link[0] for cell in cells])
        channels, decoders = range(self.network.channels), self._decoder_counts
        for link, channel, _, _ in cells:
            receiver = link[1]
            if channel not in channels:
                lost[link] = "channel"
            elif receiver in deaf:
                lost[link] = "half_duplex"
            elif len(heard[receiver]) > decoders[receiver]:
                lost[link] = "collision"
        return lost

    def mark_faults(self, beams: BeamTable) -> None:
        """Mark the rules that each cell breaks, as if every beam had something to send and nothing faded."""
        network, sent = self.network, beams.sent
        capacity_bps = self.capacities_bps(beams.links)[beams.link]
        beams.rate_bps = np.where(np.isnan(beams.rate_bps), capacity_bps, beams.rate_bps)
        beams.breaking("beams")[:] = True
        beams.breaking("beams")[sent] = False
        no_radio_link = [k not in network.link_index or network.wired[network.link_index[k]] for k in beams.links]
        beams.breaking("no_link")[:] = np.array(no_radio_link, bool)[beams.link]
        beams.breaking("channel")[:] = beams.channel >= network.channels
        if not len(sent):
            return
        also_sends = np.isin(beams.set_node_keys(beams.receiver), beams.set_node_keys(beams.sender))
        beams.breaking("half_duplex")[sent] = (also_sends & network.half_duplex[beams.receiver])[sent]
        beams.breaking("decoders")[sent] = self._count_heard(beams) > network.decoders[beams.receiver[sent]]
        self._mark_rate_faults(beams)

    def evaluate_slot(self, cells: Sequence[Cell]) -> SlotEvaluation:
        """Return the full evaluation of one slot that belongs to no frame."""
        links, channels, rates_bps, flows = zip(*cells, strict=True) if cells else [()] * 4
        beams = BeamTable(self.network, [links], [channels], [rates_bps], [flows])
        self.mark_faults(beams)
        return self.evaluate_set(beams, 0)

    def evaluate_set(self, beams: BeamTable, number: int) -> SlotEvaluation:
        """Return the evaluation of one set of a table whose faults are marked."""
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
        return SlotEvaluation(cells, sent, self._beams_heard(sent))

    def prepare_reception(
        self, beams: BeamTable, cells: np.ndarray, slots: Sequence[int], fades: Fades | None
    ) -> Reception | None:
        """Return the function that finds the losses when some of a set's `cells` send, in one of the set's `slots`.

        Return None if nothing can ever be lost. That is so for a valid set, since a silent beam harms no other.
        """
        if not beams.faults[: FAULTS.index("sinr"), cells].any():
            return None
        evaluation = self.evaluate_set(beams, beams.set[cells[0]])
        heard, by_link = evaluation.heard, {beam.link: beam for beam in evaluation.sent}
        losses = lru_cache(CACHED_SUBSETS)(lambda links: self._rule_losses(heard, [by_link[link] for link in links]))
        return lambda links, _: losses(links)

    @cached_property
    def _beams(self) -> dict[str, int]:
        return dict(zip(self.network.ids, self.network.beams.tolist(), strict=True))

    @cached_property
    def _decoder_counts(self) -> dict[str, int]:
        return dict(zip(self.network.ids, self.network.decoders.tolist(), strict=True))

    @cached_property
    def _half_duplex(self) -> set[str]:
        return set(compress(self.network.ids, self.network.half_duplex))

    @cached_property
    def _capacity_bps(self) -> dict[LinkName, float]:
        return dict(zip(self.network.links, self.capacities_bps(self.network.links).tolist(), strict=True))

    def _rule_losses(self, heard: dict[str, list[LinkName]], sending: list[Beam]) -> Losses:
        """Return the beams that are lost to a fault already marked on them, or to a collision among those sending."""
        network, active = self.network, {beam.link for beam in sending}
        lost: Losses = {}
        for beam in sending:
            receiver = beam.link[1]
            if beam.fault in ("channel", "channel_switch"):
                lost[beam.link] = "channel"
            elif beam.fault == "half_duplex":
                lost[beam.link] = beam.fault
            elif len(active.intersection(heard[receiver])) > network.decoders[network.index[receiver]]:
                lost[beam.link] = "collision"
            elif "rate" in beam.faults:
                lost[beam.link] = "rate"
        return lost

    # An interference model answers two questions, each for one slot and for a whole table: which beams take up a
    # receiver's decoders, and which are sent faster than they can be received.

    @abstractmethod
    def _beams_heard(self, sent: Sequence[Beam | Cell]) -> dict[str, list[LinkName]]:
        """Return, for each receiver of one slot, the links whose beams count against its K decoders."""

    @abstractmethod
    def _count_heard(self, beams: BeamTable) -> np.ndarray:
        """Return, for each of `beams.sent`, the number of beams that count against its receiver's K decoders."""

    @abstractmethod
    def _rate_losses(self, cells: Sequence[Cell], slot: int, fades: Fades | None) -> Losses:
        """Return the beams of one slot that are sent faster than they can be received."""

    @abstractmethod
    def _mark_rate_faults(self, beams: BeamTable) -> None:
        """Mark the beams of a table that are sent faster than they can be received."""
