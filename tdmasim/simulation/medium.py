"""Who hears what in a slot, worked out from positions and beam directions alone."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tdmasim.model.geometry import EDGE
from tdmasim.model.network import LinkName, Network


@dataclass(frozen=True)
class SlotPicture:
    """A slot as scheduled, as if every beam had something to send."""

    sent: dict[str, list[LinkName]]  # Per sender, its first M links.
    silenced: dict[str, list[LinkName]]  # Per sender, the links past those.
    heard: dict[str, list[LinkName]]  # Per receiver, the beams that reach it.
    jammed: set[str]  # Receivers reached by more beams than they decode.
    deaf: set[str]  # Half-duplex receivers that are due to send.


class Medium:
    def __init__(self, network: Network) -> None:
        self._network = network
        self._covered: dict[LinkName, list[str]] = {}

    def covered(self, link: LinkName) -> list[str]:
        """The nodes inside the link's beam."""
        if link not in self._covered:
            network = self._network
            sender, receiver = (network.index[name] for name in link)
            east, north, up = (network.positions - network.positions[sender]).T
            bearing = np.arctan2(north, east)
            turn = np.abs((bearing - bearing[receiver] + math.pi) % math.tau - math.pi)
            overhead = np.hypot(east, north) <= EDGE
            in_lobe = (turn <= math.radians(network.beamwidth_deg[sender]) / 2 + EDGE) | overhead | overhead[receiver]
            in_range = np.sqrt(east**2 + north**2 + up**2) <= network.range_m * (1 + EDGE)
            self._covered[link] = [network.ids[i] for i in np.flatnonzero(in_lobe & in_range) if i != sender]
        return self._covered[link]

    def picture(self, links: Sequence[LinkName]) -> SlotPicture:
        network = self._network
        sent: dict[str, list[LinkName]] = defaultdict(list)
        silenced: dict[str, list[LinkName]] = defaultdict(list)
        for link in links:
            sender = link[0]
            (sent if len(sent[sender]) < network.beams[network.index[sender]] else silenced)[sender].append(link)
        beams = [link for own in sent.values() for link in own]
        heard: dict[str, list[LinkName]] = {receiver: [] for _, receiver in beams}
        for link in beams:
            for node in self.covered(link):
                if node in heard:
                    heard[node].append(link)
        return SlotPicture(
            dict(sent),
            dict(silenced),
            heard,
            jammed={node for node in heard if len(heard[node]) > network.decoders[network.index[node]]},
            deaf={node for node in heard if node in sent and network.half_duplex[network.index[node]]},
        )
