"""The channel that each link keeps, where `radio.channel_switching` is "none"."""

from collections.abc import Sequence
from itertools import repeat

import numpy as np

from tdmasim.model.frame import Frame
from tdmasim.model.mesh.channels import ANY_CHANNEL, NO_CHANNEL
from tdmasim.model.network import LinkName, Network
from tdmasim.phrases import count, some


class KeptChannels:
    """The channels to which a frame tunes the radios. Each link, and each radio, keeps the first that it is given.

    Attributes
    ----------
    refused
        For each link and channel of the frame that would need a switch, the node at fault and a sentence on why.
    """

    def __init__(self, network: Network, frame: Frame) -> None:
        self._network, self._labels = network, frame.channel_labels or network.channel_labels or ()
        self._of_link: dict[LinkName, int] = {}
        self._of_node: dict[str, set[int]] = {name: set() for name in network.ids}
        self.refused: dict[tuple[LinkName, int], tuple[str, str]] = {}
        if not network.keeps_channels:
            return
        cells: dict[tuple[LinkName, int], None] = {}
        for number in dict.fromkeys(frame.slots):
            channels = frame.channels[number] if frame.channels else repeat(0)
            cells |= dict.fromkeys(zip(frame.sets[number], channels, strict=False))
        for link, channel in cells:
            is_radio_link = link in network.link_index and not network.wired[network.link_index[link]]
            if not is_radio_link or channel >= network.channels:  # Other rules report these.
                continue
            if objection := self._objection(link, channel):
                self.refused[link, channel] = objection
            else:
                self._tune(link, channel)

    def completed(self, routed: Sequence[LinkName]) -> np.ndarray:
        """Return the channel of each link of the network, after giving one to the links that the frame does not use.

        The `routed` links choose first and always get one. The others follow, fastest first, and get `NO_CHANNEL` if
        their ends have no radio for one in common. Where links need not keep a channel, all have `ANY_CHANNEL`.
        """
        network = self._network
        if not network.keeps_channels:
            return network.fixed_channel
        fastest_first = [network.links[k] for k in np.argsort(-network.capacity_bps) if not network.wired[k]]
        for position, link in enumerate([*routed, *fastest_first]):
            if link not in self._of_link:
                options = [c for c in range(network.channels) if not self._objection(link, c)]
                if options or position < len(routed):
                    self._tune(link, max(options, key=lambda c: sum(c in self._of_node[n] for n in link), default=0))
        return np.where(network.wired, ANY_CHANNEL, [self._of_link.get(link, NO_CHANNEL) for link in network.links])

    def label(self, channel: int) -> str:
        """Return the name by which the user knows a channel."""
        return self._labels[channel] if channel < len(self._labels) else str(channel)

    def _tune(self, link: LinkName, channel: int) -> None:
        self._of_link[link] = self._of_link[link[1], link[0]] = channel
        for node in link:
            self._of_node[node].add(channel)

    def _objection(self, link: LinkName, channel: int) -> tuple[str, str] | None:
        """Return the node that cannot put the link on this channel and a sentence on why, or None if both can."""
        network, given = self._network, f"link {link[0]}→{link[1]} is on channel {self.label(channel)}"
        pinned = network.fixed_channel.item(network.link_index[link])
        if network.channel_labels and pinned >= 0 and network.channel_labels[pinned] != self.label(channel):
            return link[0], f"{given}, but the scenario gives it channel {network.channel_labels[pinned]}."
        if (kept := self._of_link.get(link, channel)) != channel:
            return link[0], f"{given}, but it keeps channel {self.label(kept)} in both directions and every slot."
        for node in link:
            own, beams = self._of_node[node], network.beams.item(network.index[node])
            if channel not in own and len(own) >= beams:
                in_use = some(map(self.label, sorted(own)))
                return node, f"{given}, but node {node} has {count(beams, 'beam')} and cannot switch from {in_use}."
        return None
