"""What the planning methods need to know of an interference model."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from tdmasim.model.network import Network


class Interference(ABC):
    """Links and nodes go by their index in the network, and rates are on the air."""

    rates_vary: bool  # Whether a link's rate depends on its set.

    def __init__(self, network: Network) -> None:
        self.network = network
        # As lists, for quick tests of one link at a time.
        self.senders: list[int] = network.senders.tolist()
        self.receivers: list[int] = network.receivers.tolist()
        self.beams: list[int] = network.beams.tolist()
        self.decoders: list[int] = network.decoders.tolist()
        self.half_duplex: list[bool] = network.half_duplex.tolist()

    @abstractmethod
    def open_slot(self) -> "OpenSlot":
        """An empty slot. Making one costs next to nothing."""

    @abstractmethod
    def rates_bps(self, links: np.ndarray, channels: np.ndarray) -> np.ndarray:
        """The best rate of each link while all of them send, and 0 where there is none. No other rule is tested."""

    def schedulable(self, channel_of: Mapping[int, int]) -> bool:
        slot = self.open_slot()
        for link, channel in channel_of.items():
            if not slot.fits(link, channel):
                return False
            slot.add(link, channel)
        return True


class OpenSlot(ABC):
    """A slot that is filled one link at a time. `links` maps each of its links to its channel."""

    def __init__(self, model: Interference) -> None:
        self._model = model
        self.links: dict[int, int] = {}
        self._sending: dict[int, int] = defaultdict(int)
        self._receiving: dict[int, int] = defaultdict(int)

    def has_radios_for(self, link: int) -> bool:
        """Whether the link's own ends have a beam and a decoder left, and duplex allows it."""
        model, sending, receiving = self._model, self._sending, self._receiving
        sender, receiver = model.senders[link], model.receivers[link]
        return not (
            sending[sender] >= model.beams[sender]
            or receiving[receiver] >= model.decoders[receiver]
            or (model.half_duplex[sender] and receiving[sender])
            or (model.half_duplex[receiver] and sending[receiver])
            or link in self.links
        )

    @abstractmethod
    def fits(self, link: int, channel: int = 0) -> bool:
        """Whether the slot would break no rule with the link in it, and every link would have some rate."""

    def channel_for(self, link: int) -> int | None:
        """The first channel on which the link fits."""
        if not self.has_radios_for(link):
            return None
        tried = min(self._model.network.channels, max(self.links.values(), default=-1) + 2)
        return next((channel for channel in range(tried) if self.fits(link, channel)), None)

    def add(self, link: int, channel: int = 0) -> None:
        self.links[link] = channel
        self._count(link, channel, 1)

    def remove(self, link: int) -> None:
        self._count(link, self.links.pop(link), -1)

    def rates_bps(self) -> dict[int, float]:
        links, channels = np.array(list(self.links.items()), dtype=int).reshape(-1, 2).T
        return dict(zip(self.links, self._model.rates_bps(links, channels).tolist(), strict=True))

    def _count(self, link: int, channel: int, step: int) -> None:
        self._sending[self._model.senders[link]] += step
        self._receiving[self._model.receivers[link]] += step
