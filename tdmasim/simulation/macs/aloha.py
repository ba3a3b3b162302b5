"""Slotted ALOHA (Roberts, 1975), for nodes with M beams and K decoders."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tdmasim.model.frame import Cell
from tdmasim.simulation.forwarding import failure_of
from tdmasim.simulation.macs.base import SlottedMac
from tdmasim.simulation.network_state import LinkQueue, NetworkState
from tdmasim.simulation.routing import Routing
from tdmasim.simulation.sizing.dynamic import DynamicSizing


class _Link(NamedTuple):
    """A link that a route uses: its queue, its cell, and the attempt probability at its receiver."""

    queue: LinkQueue
    cell: Cell
    probability: float


class Aloha(SlottedMac):
    """In each slot, each node with packets sends with some probability, on the links with its oldest packets.

    A node uses up to M links, each on a random channel or on the one that it keeps. It leaves out a link that would
    collide with its own other beams, since no retry could ever get those through. Its probability is the lowest of the
    links that it would use.
    """

    def __init__(self, state: NetworkState, routing: Routing) -> None:
        super().__init__(state, routing)
        assert isinstance(state.sizing, DynamicSizing)
        network = state.scenario.network
        links = [link for link in state.queues_by_link if link not in state.sizing.capacity.wires_bps]
        rates_bps = state.medium.contending_rates_bps(links).tolist()
        cells = list(map(Cell, links, state.sizing.channels_of(links), rates_bps))
        stated = state.scenario.mac.attempt_probability
        probabilities = [stated] * len(cells) if stated else _default_probabilities(state, cells)
        by_sender: dict[str, list[_Link]] = {}
        for cell, probability in zip(cells, probabilities, strict=True):
            by_sender.setdefault(cell.link[0], []).append(_Link(state.queues_by_link[cell.link][0], cell, probability))
        self._senders = [
            (own, int(network.beams[network.index[name]]), max(link.probability for link in own))
            for name, own in by_sender.items()
        ]
        self._channels, self._generator = 1 if network.keeps_channels else network.channels, state.mac_generator()
        self._collide = lru_cache(4096)(lambda own: bool(state.medium.losses(own)))

    def select(self, slot: int) -> Sequence[Cell]:
        cells: list[Cell] = []
        draws, has_failures = (
            self._generator.random(len(self._senders)).tolist(),
            self._state.scenario.simulation.failures,
        )
        for (links, beams, highest), draw in zip(self._senders, draws, strict=True):
            if draw >= highest:
                continue
            waiting = [link for link in links if link.queue.packets and not (has_failures and failure_of(link.queue))]
            if len(waiting) > 1:
                waiting.sort(key=lambda link: link.queue.packets[0].created)
            own: tuple[Cell, ...] = ()
            for _, cell, probability in waiting:
                if self._channels > 1:
                    cell = cell._replace(channel=int(self._generator.integers(self._channels)))
                if own and (len(own) == beams or self._collide((*own, cell))):
                    continue
                if draw >= probability:
                    break
                own += (cell,)
            else:
                cells += own
        return cells


def _default_probabilities(state: NetworkState, cells: list[Cell]) -> list[float]:
    """Return, for each cell, K over the number of senders that contend at its receiver, and at most 1.

    A sender counts once for each decoder that its beams can take. A half-duplex receiver that sends contends too. Under
    SINR a second limit holds: the beams that the receiver can cancel, over the interference that may reach it.
    """
    network = state.scenario.network
    senders, receivers = np.array([[network.index[node] for node in cell.link] for cell in cells]).reshape(-1, 2).T
    sending, probabilities = set(senders.tolist()), []
    channels = np.array([cell.channel for cell in cells])
    for receiver, limits in zip(receivers.tolist(), state.medium.contention(cells), strict=True):
        probability, is_heard = 1.0, np.isin(channels, channels[receivers == receiver])
        for room, taken in limits:
            most = np.minimum(network.beams, room)[: senders.max() + 1]
            by_sender = np.minimum(np.bincount(senders, taken * is_heard), most)
            if network.half_duplex[receiver] and receiver in sending:
                by_sender[receiver] = room
            probability = min(probability, room / np.floor(by_sender.sum() + 1e-9))
        probabilities.append(float(probability))
    return probabilities
