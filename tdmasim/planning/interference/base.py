"""What the planning methods need to know of an interference model."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np
from scipy import sparse

from tdmasim.model.network import Network

SpeedFunction = Callable[
    [np.ndarray, np.ndarray], np.ndarray
]  # From links and their rates to parts of their capacities.


class InterferenceModel(ABC):
    """Links and nodes go by their index in the network, and rates are on the air."""

    rates_vary: bool  # Whether a link's rate depends on its set.
    reach: sparse.csr_array  # A row per link, with a 1 for each node at which its beam takes up a decoder.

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

    def interference_losses(
        self, members: np.ndarray, channels: np.ndarray, victims: np.ndarray, speeds: SpeedFunction
    ) -> Iterable[tuple[int, int, float]]:
        """(beam, victim, the part of the victim's capacity that it takes) in a set, or if the victim joined it."""
        return ()

    def schedulable(self, channel_of: Mapping[int, int]) -> bool:
        slot = self.open_slot()
        for link, channel in channel_of.items():
            if not slot.fits(link, channel):
                return False
            slot.add(link, channel)
        return True


class OpenSlot(ABC):
    """A slot that is filled one link at a time. `links` maps each of its links to its channel."""

    def __init__(self, model: InterferenceModel) -> None:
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
        return next((channel for channel in self._channels() if self.fits(link, channel)), None)

    def fill(self, links: Sequence[int], speeds: SpeedFunction) -> None:
        """Take in each of these links in turn, if that makes the slot carry more."""
        for link in links:
            if (channel := self.channel_for(link)) is not None:
                self.add(link, channel)

    def gain(self, link: int, speeds: SpeedFunction) -> tuple[float, int]:
        """By how much the link would raise the sum of the slot's speeds, on which channel. −∞ if it does not fit."""
        channel = self.channel_for(link)
        return (-np.inf, 0) if channel is None else (1.0, channel)

    def add(self, link: int, channel: int = 0) -> None:
        self.links[link] = channel
        self._count(link, channel, 1)

    def remove(self, link: int) -> None:
        self._count(link, self.links.pop(link), -1)

    def rates_bps(self) -> dict[int, float]:
        links, channels = np.array(list(self.links.items()), dtype=int).reshape(-1, 2).T
        return dict(zip(self.links, self._model.rates_bps(links, channels).tolist(), strict=True))

    def _channels(self) -> range:
        """Those worth trying: one empty channel is as good as another."""
        channels = self._model.network.channels
        return range(channels if channels <= 2 else min(channels, max(self.links.values(), default=-1) + 2))

    def _count(self, link: int, channel: int, step: int) -> None:
        self._sending[self._model.senders[link]] += step
        self._receiving[self._model.receivers[link]] += step
