"""The interface between the planning methods and an interference model. `problem.py` defines speed and cell."""

import copy
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Self

import numpy as np
from scipy import sparse

from tdmasim.model.mesh.channels import ANY_CHANNEL
from tdmasim.model.network import Network

# This is `Problem.speeds`: it turns links and their rates on the air into fractions of their capacities.
SpeedFunction = Callable[[np.ndarray, np.ndarray], np.ndarray]


class InterferenceModel(ABC):
    """Decides which links may share a slot, and at what rates.

    Links and nodes go by their index in the network, and rates are those on the air, before guard time and losses.
    A wire fits in no slot, and a link that is bound to a channel fits on no other.
    """

    rates_vary: bool  # Whether a link's rate depends on its set.
    reach: sparse.csr_array  # A row per link, with a 1 for each node at which its beam takes up a decoder.

    def __init__(self, network: Network) -> None:
        self.network = network
        # Lists are quicker than arrays for testing one link at a time.
        self.senders: list[int] = network.senders.tolist()
        self.receivers: list[int] = network.receivers.tolist()
        self.beams: list[int] = network.beams.tolist()
        self.decoders: list[int] = network.decoders.tolist()
        self.half_duplex: list[bool] = network.half_duplex.tolist()
        self.wired: list[bool] = network.wired.tolist()
        self.fixed_channel: list[int] = network.fixed_channel.tolist()

    def on_network(self, network: Network) -> Self:
        """Return this model for a copy of its network that differs only in the channels of its links."""
        other = copy.copy(self)
        other.network, other.fixed_channel = network, network.fixed_channel.tolist()
        return other

    @abstractmethod
    def open_slot(self) -> "OpenSlot":
        """Return an empty slot to fill with links. This costs next to nothing."""

    @abstractmethod
    def rates_bps(self, links: np.ndarray, channels: np.ndarray) -> np.ndarray:
        """Return each link's best rate while all of them send, or 0 if it has none. No other rule is tested."""

    def interference_losses(
        self, members: np.ndarray, channels: np.ndarray, victims: np.ndarray, speeds: SpeedFunction
    ) -> Iterable[tuple[int, int, float]]:
        """Return (beam, victim, the share of the victim's capacity that the beam takes) for the beams of a set.

        A victim that is not among the set's `members` is rated as if it joined them on its best channel.
        """
        return ()

    def first_fit(self, links: Sequence[int], speeds: SpeedFunction) -> dict[int, int]:
        """Fill an empty slot with these links in turn, as `OpenSlot.fill` does, and return its links' channels."""
        slot = self.open_slot()
        slot.fill(links, speeds)
        return slot.links

    def schedulable(self, channel_of: Mapping[int, int]) -> bool:
        """Return whether these links may send together on these channels."""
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
        """Return whether the link's own ends have a beam and a decoder left, and the duplex rule allows it."""
        model, sending, receiving = self._model, self._sending, self._receiving
        sender, receiver = model.senders[link], model.receivers[link]
        return not (
            sending[sender] >= model.beams[sender]
            or receiving[receiver] >= model.decoders[receiver]
            or (model.half_duplex[sender] and receiving[sender])
            or (model.half_duplex[receiver] and sending[receiver])
            or link in self.links
            or model.wired[link]
        )

    def may_join(self, link: int, channel: int) -> bool:
        """Return whether the link's ends have radios for it, and it is not bound to another channel."""
        return self._model.fixed_channel[link] in (ANY_CHANNEL, channel) and self.has_radios_for(link)

    @abstractmethod
    def fits(self, link: int, channel: int = 0) -> bool:
        """Return whether the slot would break no rule with the link in it, and every link would have some rate."""

    def channel_for(self, link: int) -> int | None:
        """Return the first channel on which the link fits, or None."""
        if not self.has_radios_for(link):
            return None
        return next((channel for channel in self._channels_of(link) if self.fits(link, channel)), None)

    def fill(self, links: Sequence[int], speeds: SpeedFunction) -> None:
        """Add each of these links in turn, if it fits and raises the sum of the slot's speeds."""
        for link in links:
            if (channel := self.channel_for(link)) is not None:
                self.add(link, channel)

    def gain(self, link: int, speeds: SpeedFunction) -> tuple[float, int]:
        """Return how much the link would raise the sum of the slot's speeds, or −∞, and its best channel."""
        channel = self.channel_for(link)
        return (-np.inf, 0) if channel is None else (1.0, channel)

    def add(self, link: int, channel: int = 0) -> None:
        """Put the link in the slot, without testing whether it fits."""
        self.links[link] = channel
        self._count(link, channel, 1)

    def remove(self, link: int) -> None:
        self._count(link, self.links.pop(link), -1)

    def rates_bps(self) -> dict[int, float]:
        """Return the rate of each of the slot's links while all of them send."""
        links, channels = np.array(list(self.links.items()), dtype=int).reshape(-1, 2).T
        return dict(zip(self.links, self._model.rates_bps(links, channels).tolist(), strict=True))

    def _channels_of(self, link: int) -> range:
        """Return the channels worth trying for one link: the one that it is bound to, if any."""
        fixed = self._model.fixed_channel[link]
        return self._channels() if fixed == ANY_CHANNEL else range(max(fixed, 0), fixed + 1)

    def _channels(self) -> range:
        """Return the channels worth trying. One empty channel is as good as another, so the rest may be left out."""
        channels = self._model.network.channels
        return range(channels if channels <= 2 else min(channels, max(self.links.values(), default=-1) + 2))

    def _count(self, link: int, channel: int, step: int) -> None:
        """Update the counters for a link that is added (`step` 1) or removed (`step` −1)."""
        self._sending[self._model.senders[link]] += step
        self._receiving[self._model.receivers[link]] += step
