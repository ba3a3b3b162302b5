"""The medium in continuous time: who senses a transmission, and who receives it intact, given those that overlap it.

A transmission is lost if the rule of the interference model is broken at its receiver at any time while it lasts.
Interference rises only when another transmission starts, so those moments are the only ones to test. Nodes go by
their numbers, and a node that sends receives nothing.
"""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cache, lru_cache

import numpy as np

from tdmasim.model.frame import Cell
from tdmasim.model.network import LinkName
from tdmasim.simulation.media.base import Medium
from tdmasim.simulation.media.decoding import Decoders, as_ratio
from tdmasim.simulation.media.fading import Fades
from tdmasim.simulation.media.powers import PowerTable
from tdmasim.simulation.media.reach import ProtocolMedium, ReachMedium
from tdmasim.simulation.media.sinr import SinrMedium
from tdmasim.simulation.packets import Cause

Nodes = frozenset[int]
Reception = tuple[Cause | None, Nodes]  # Why the receiver lost a transmission, if it did, and who got it intact.

_CACHED_JUDGEMENTS = 4096


@dataclass(frozen=True, eq=False, slots=True)
class Signal:
    """A beam that a node can send: the data of a link, or the ACK that comes back for it.

    Attributes
    ----------
    row
        Its position among the signals of its medium.
    sensed_by, decoded_by
        The nodes that sense it, and those that receive it when nothing else is on the air.
    felt_by
        The nodes of `decoded_by`, and its sender.
    """

    cell: Cell
    sender: int
    receiver: int
    row: int
    sensed_by: Nodes
    decoded_by: Nodes
    felt_by: Nodes


@dataclass(eq=False, slots=True)
class Burst:
    """A signal on the air from one tick to another, with the bursts that have overlapped it so far."""

    signal: Signal
    start: int
    end: int
    overlaps: list["Burst"] = field(default_factory=list)


class ContinuousMedium(ABC):
    """The medium for the data and the ACKs of some links, each of which keeps one channel and one rate.

    Attributes
    ----------
    data, acks
        Each link's own signal, and that of its ACKs.
    """

    def __init__(self, medium: Medium, data: Sequence[Cell], acks: Sequence[Cell]) -> None:
        index, cells = medium.network.index, [*data, *acks]
        self._decoders: list[int] = medium.network.decoders.tolist()
        tuned: dict[int, set[int]] = {}  # A node listens on the channels of its own links.
        for cell in cells:
            tuned.setdefault(cell.channel, set()).add(index[cell.link[0]])
        signals = []
        for row, cell in enumerate(cells):
            sensing, decoding = (
                frozenset(tuned[cell.channel].intersection(nodes)) for nodes in self._hearers(row, cell)
            )
            sender, receiver = (index[node] for node in cell.link)
            signals.append(Signal(cell, sender, receiver, row, sensing, decoding, decoding | {sender}))
        self.data: dict[LinkName, Signal] = {signal.cell.link: signal for signal in signals[: len(data)]}
        self.acks = dict(zip(self.data, signals[len(data) :], strict=True))

    @abstractmethod
    def receive(self, burst: Burst, slot: int) -> Reception:
        """Judge a burst that ends now. It meets the fades of `slot`.

        The ACKs that one node sends at once are one transmission with several beams, and do not disturb each other.
        """

    @abstractmethod
    def _hearers(self, row: int, cell: Cell) -> tuple[Iterable[int], Iterable[int]]:
        """Return the nodes that would sense a cell, and those that would decode it, if they were on its channel."""


class _ContinuousReach(ContinuousMedium):
    """A node senses the beams that reach it, and receives one if at no time more than K of them do."""

    def __init__(self, medium: ReachMedium, data: Sequence[Cell]) -> None:
        self._medium, self._judge = medium, lru_cache(_CACHED_JUDGEMENTS)(self._judge_at_once)
        self._any_overlap_breaks = medium.network.decoders.max() == 1 and medium.network.channels == 1
        super().__init__(medium, data, [cell._replace(link=cell.link[::-1]) for cell in data])

    def _hearers(self, row: int, cell: Cell) -> tuple[Iterable[int], Iterable[int]]:
        reached = [self._medium.network.index[name] for name in self._medium.covered(cell.link)]
        return reached, reached

    def receive(self, burst: Burst, slot: int) -> Reception:
        signal = burst.signal
        near = [other for other in burst.overlaps if not signal.decoded_by.isdisjoint(other.signal.felt_by)]
        loss, intact = self._judge(signal, *[other.signal for other in near])
        if self._any_overlap_breaks or len(near) < 2 or intact == signal.decoded_by:
            return loss, intact
        # The others may never have been on the air all at once.
        loss, intact = None, signal.decoded_by
        for moment in {max(other.start, burst.start) for other in near}:
            then = self._judge(signal, *[other.signal for other in near if other.start <= moment < other.end])
            loss, intact = loss if loss == "half_duplex" else then[0] or loss, intact & then[1]
        return loss, intact

    def _judge_at_once(self, signal: Signal, *others: Signal) -> Reception:
        """Judge a signal while all of some others are on the air."""
        senders = {other.sender for other in others} - {signal.sender}
        receiving = {(other.receiver, other.cell.channel) for other in others}
        # A beam on another channel takes a decoder only at a node that is receiving on that channel too.
        heard = {
            (node, other.sender)
            for other in others
            for node in other.decoded_by & signal.decoded_by
            if other.sender in senders
            and (other.cell.channel == signal.cell.channel or (node, other.cell.channel) in receiving)
        }
        jammed = [node for node, count in Counter(node for node, _ in heard).items() if count >= self._decoders[node]]
        intact = signal.decoded_by.difference(senders, jammed)
        if signal.receiver in intact:
            return None, intact
        return "half_duplex" if signal.receiver in senders else "collision", intact


class _ContinuousSinr(ContinuousMedium):
    """A beam is received if its SINR carries its rate throughout, and at most K beams are meant for its receiver.

    With [phy], a node senses a beam from `mac.sense_dbm` on. Without it, it senses those that reach it within the
    range. A node that overhears a beam aims at it as a receiver would, and cancels nothing.
    """

    def __init__(self, medium: SinrMedium, data: Sequence[Cell], fades: Fades | None) -> None:
        self._medium, self._fades, signals = medium, fades, medium.signals
        # An ACK goes at the table's lowest rate, or else as cautiously as data would, and no faster than the data.
        back = [(cell.link[1], cell.link[0]) for cell in data]
        cautious_bps = medium.rates_at(signals.snr_db(back) - medium.scenario.mac.margin_db).tolist()
        acks = [
            Cell(link, cell.channel, min(medium.lowest_rate_bps or bps or np.inf, medium.rate_bps(cell)))
            for link, cell, bps in zip(back, data, cautious_bps, strict=True)
        ]
        cells = [*data, *acks]
        self._ends = signals.link_ends([cell.link for cell in cells])
        self._channels = np.array([cell.channel for cell in cells])
        self._thresholds = medium.thresholds(np.array([cell.rate_bps for cell in cells]), np.full(len(cells), np.inf))
        self._powers, self._nodes = PowerTable(signals, self._ends), np.unique(self._ends)
        self._lobes = None if medium.scenario.phy else ProtocolMedium(medium.scenario)
        self._listeners = cache(self._find_listeners)
        super().__init__(medium, data, acks)

    def _hearers(self, row: int, cell: Cell) -> tuple[Iterable[int], Iterable[int]]:
        signals, nodes, sender = self._medium.signals, self._nodes, self._ends[row, :1]
        snr = self._powers.incident[row] * as_ratio(signals.receive_gain_db(nodes, sender, sender))
        decoding = nodes[snr >= self._thresholds[row]].tolist()
        if self._lobes:
            return [self._medium.network.index[name] for name in self._lobes.covered(cell.link)], decoding
        least = as_ratio(np.array(self._medium.scenario.mac.sense_dbm - signals.noise_dbm))
        return nodes[snr >= least].tolist(), decoding

    def receive(self, burst: Burst, slot: int) -> Reception:
        others = [other for other in burst.overlaps if other.signal.sender != burst.signal.sender]
        (loss, intact), deaf = self._judge(burst, others, slot), {other.signal.sender for other in others}
        return "half_duplex" if burst.signal.receiver in deaf else loss, intact - deaf

    def _judge(self, burst: Burst, others: list[Burst], slot: int) -> Reception:
        """Judge a burst among other nodes' bursts, as if every node could receive while it sends."""
        signal = burst.signal
        if not others and not self._fades:
            return None if signal.receiver in signal.decoded_by else "sinr", signal.decoded_by
        bursts = [burst, *others]
        rows, starts, ends = np.array([(each.signal.row, each.start, each.end) for each in bursts]).T
        moments = np.unique(np.maximum(starts, burst.start))[:, None]
        on_air = (starts <= moments) & (moments < ends)
        senders, receivers = self._ends[rows].T
        listeners, columns, gains = self._listeners(signal)
        power = self._powers.cross_powers(rows)
        overheard = self._powers.incident[rows[:, None], columns] * gains[np.searchsorted(self._nodes, senders)]
        if self._fades:
            power = power * self._fades.between(senders, receivers[:, None], np.array([slot]))[0]
            overheard *= self._fades.between(senders[:, None], listeners, np.array([slot]))[0]
        interference = (on_air[:, 1:] & (self._channels[rows[1:]] == signal.cell.channel)) @ overheard[1:]
        clear = overheard[0] >= self._thresholds[signal.row] * (1 + interference.max(axis=0))
        intact = frozenset(listeners[clear].tolist())
        if (on_air & (receivers == signal.receiver)).sum(axis=1).max() > self._decoders[signal.receiver]:
            return "collision", intact
        decoders = Decoders(self._medium.network, senders, receivers, self._channels[rows], self._thresholds[rows])
        if not decoders.decode(power * on_air[:, None, :])[0][:, 0].all():
            return "sinr", intact
        return None, intact | {signal.receiver}

    def _find_listeners(self, signal: Signal) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the nodes that may overhear a signal, their columns of powers, and their gains towards each node."""
        listeners = np.array(sorted(signal.decoded_by - {signal.receiver}), int)
        gains_db = self._medium.signals.receive_gain_db(listeners, np.array(signal.sender), self._nodes[:, None])
        return listeners, np.searchsorted(self._nodes, listeners), as_ratio(gains_db)


def continuous_medium(medium: Medium, data: Sequence[Cell], fades: Fades | None) -> ContinuousMedium:
    """Return the medium in continuous time for these cells, which must be on different links and state their rates."""
    if isinstance(medium, SinrMedium) and data:
        return _ContinuousSinr(medium, data, fades)
    return _ContinuousReach(medium if isinstance(medium, ReachMedium) else ProtocolMedium(medium.scenario), data)
