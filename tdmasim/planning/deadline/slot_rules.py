"""Decide which cells may share a slot, and on which channels."""

from collections.abc import Mapping, Sequence
from copy import copy

import numpy as np

from tdmasim.model.mesh.channels import ANY_CHANNEL
from tdmasim.model.network import Network
from tdmasim.model.scenario import Scenario
from tdmasim.planning.interference.base import OpenSlot
from tdmasim.planning.interference.models import interference_of
from tdmasim.planning.interference.sinr import SummingSlot

_ANY_POSITIVE_BPS = 1e-300


class SlotRules:
    """The interference model's rules, and under SINR the rule that each cell keeps the rate that its packets need.

    That rate is the one at which a try on the link fits in its `cells_per_try`. `network` may be a copy of the
    scenario's whose links are bound to other channels.
    """

    def __init__(self, scenario: Scenario, cells_per_try: np.ndarray, network: Network | None = None) -> None:
        self._whole_packets = scenario.whole_packets
        network = network or scenario.network
        self.interference, self.channels = interference_of(network), network.channels
        self._on_any_channel = self.interference.on_network(
            network.on_channels(np.full(len(cells_per_try), ANY_CHANNEL))
        )
        bits, airtime_s = 8 * scenario.simulation.packet_bytes, scenario.frame.slot_s - scenario.frame.guard_s
        needed_bps = np.minimum(bits / cells_per_try / airtime_s, scenario.network.capacity_bps)
        self._needed_bps = np.maximum(needed_bps * (1 - 1e-14), _ANY_POSITIVE_BPS)

    def relaxed(self) -> "SlotRules":
        """Return the rules that every schedule must keep, for use in proofs. They may be this very object.

        Where packets may be fragmented under SINR, another schedule could use more and slower cells than this method
        does, so any positive rate has to count as enough.
        """
        if not self.interference.rates_vary or self._whole_packets:
            return self
        relaxed = copy(self)
        relaxed._needed_bps = np.full_like(self._needed_bps, _ANY_POSITIVE_BPS)
        return relaxed

    def find_channel(self, slot: OpenSlot, link: int, batch_sizes: Mapping[int, int]) -> int | None:
        """Return a channel on which the link can join the slot, or None.

        An unused channel comes first, since it also avoids interference that the scenario does not know of.
        `batch_sizes` gives the packets in each link's cell, where those are more than one.
        """
        if not slot.has_radios_for(link):
            return None
        if (fixed := self.interference.fixed_channel[link]) >= 0:
            return fixed if self.fits(slot, link, fixed, batch_sizes) else None
        used = set(slot.links.values())
        if len(used) < self.channels:
            unused = min(set(range(len(used) + 1)) - used)
            if self.interference.rates_vary or slot.fits(link, unused):
                return unused
        for channel in used:
            if self.fits(slot, link, channel, batch_sizes):
                return channel
        return None

    def assign_channels(self, links: Sequence[int], max_steps: int = 3000) -> dict[int, int] | None:
        """Return a channel for each link such that all can send at once, or None if there is no such assignment.

        The search backtracks, and raises TimeoutError after `max_steps`.
        """
        slot, steps_left = self.interference.open_slot(), max_steps

        def assign_from(position: int) -> bool:
            nonlocal steps_left
            if position == len(links):
                return True
            if (steps_left := steps_left - 1) < 0:
                raise TimeoutError
            link = links[position]
            fixed = self.interference.fixed_channel[link]
            # Unused channels are interchangeable, so only one of them is tried.
            open_to_it = range(min(self.channels, max(slot.links.values(), default=-1) + 2))
            for channel in [fixed] if fixed >= 0 else reversed(open_to_it):
                if slot.has_radios_for(link) and self.fits(slot, link, channel, {}):
                    slot.add(link, channel)
                    if assign_from(position + 1):
                        return True
                    slot.remove(link)
            return False

        return dict(slot.links) if assign_from(0) else None

    def conflicts(self, link: int, others: np.ndarray, on_any_channel: bool = False) -> np.ndarray:
        """Return whether each of `others` cannot send with the link on its channel, or on any if `on_any_channel`."""
        slot = self._on_any_channel.open_slot()
        slot.add(link)
        lacks_radio = np.array([not slot.has_radios_for(other) for other in others.tolist()], bool)
        if on_any_channel and self.channels > 1:
            return lacks_radio
        if not isinstance(slot, SummingSlot):
            return np.array([not slot.fits(other) for other in others.tolist()], bool)
        _, others_bps, link_bps = slot.rates_with(others, 0)
        return lacks_radio | (others_bps < self._needed_bps[others]) | (link_bps[:, 0] < self._needed_bps[link])

    def fits(self, slot: OpenSlot, link: int, channel: int, batch_sizes: Mapping[int, int]) -> bool:
        """Return whether the link can join that channel, leaving itself and the links there the rates they need."""
        if not isinstance(slot, SummingSlot):
            return slot.fits(link, channel)
        members, link_bps, members_bps = slot.rates_with(np.array([link]), channel)
        if link_bps[0] < self._needed_bps[link] * batch_sizes.get(link, 1):
            return False
        sizes = [batch_sizes.get(member, 1) for member in members.tolist()] if batch_sizes else 1
        return bool((members_bps[0] >= self._needed_bps[members] * sizes).all())
