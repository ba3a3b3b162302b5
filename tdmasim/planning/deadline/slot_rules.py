"""Which cells may share a slot: the interference model's rules, and under SINR a rate at which each packet fits."""

from collections.abc import Mapping, Sequence
from copy import copy

import numpy as np

from tdmasim.model.scenario import Scenario
from tdmasim.planning.interference.base import OpenSlot
from tdmasim.planning.interference.models import interference_of
from tdmasim.planning.interference.sinr import SummingSlot

_ANY_BPS = 1e-300


class Sharing:
    def __init__(self, scenario: Scenario, pieces: np.ndarray) -> None:
        """A try on each link takes `pieces` cells."""
        self._whole_packets = scenario.whole_packets
        self.rules, self.channels = interference_of(scenario.network), scenario.network.channels
        bits, timing = 8 * scenario.simulation.packet_bytes, scenario.frame
        needed_bps = np.minimum(bits / pieces / (timing.slot_s - timing.guard_s), scenario.network.capacity_bps)
        self._needed_bps = np.maximum(needed_bps * (1 - 1e-14), _ANY_BPS)

    def widest(self) -> "Sharing":
        """The rules that every schedule must keep. One that may cut packets up could use more and slower cells."""
        if not self.rules.rates_vary or self._whole_packets:
            return self
        wide = copy(self)
        wide._needed_bps = np.full_like(self._needed_bps, _ANY_BPS)
        return wide

    def channel_for(self, slot: OpenSlot, link: int, batches: Mapping[int, int]) -> int | None:
        """An unused channel if there is one: it also spares the link interference that the scenario does not know."""
        if not slot.has_radios_for(link):
            return None
        used = set(slot.links.values())
        if len(used) < self.channels:
            unused = min(set(range(len(used) + 1)) - used)
            if self.rules.rates_vary or slot.fits(link, unused):
                return unused
        for channel in used:
            if self._fits(slot, link, channel, batches):
                return channel
        return None

    def channels_for(self, links: Sequence[int], effort: int = 3000) -> dict[int, int] | None:
        """Channels on which all the links can send at once, or None. Raises TimeoutError after `effort` steps."""
        slot, left = self.rules.open_slot(), effort

        def extend(done: int) -> bool:
            nonlocal left
            if done == len(links):
                return True
            if (left := left - 1) < 0:
                raise TimeoutError
            for channel in reversed(range(min(self.channels, max(slot.links.values(), default=-1) + 2))):
                if slot.has_radios_for(links[done]) and self._fits(slot, links[done], channel, {}):
                    slot.add(links[done], channel)
                    if extend(done + 1):
                        return True
                    slot.remove(links[done])
            return False

        return dict(slot.links) if extend(0) else None

    def clashes(self, link: int, others: np.ndarray, any_channel: bool = False) -> np.ndarray:
        """Which of the others cannot send beside the link on its channel, or else on any."""
        slot = self.rules.open_slot()
        slot.add(link)
        clash = np.array([not slot.has_radios_for(other) for other in others.tolist()], bool)
        if any_channel and self.channels > 1:
            return clash
        if not isinstance(slot, SummingSlot):
            return np.array([not slot.fits(other) for other in others.tolist()], bool)
        _, own, disturbed = slot.rates_with(others, 0)
        return clash | (own < self._needed_bps[others]) | (disturbed[:, 0] < self._needed_bps[link])

    def _fits(self, slot: OpenSlot, link: int, channel: int, batches: Mapping[int, int]) -> bool:
        """`batches` has the packets of the cells that hold more than one."""
        if not isinstance(slot, SummingSlot):
            return slot.fits(link, channel)
        members, own, disturbed = slot.rates_with(np.array([link]), channel)
        if own[0] < self._needed_bps[link] * batches.get(link, 1):
            return False
        sizes = [batches.get(member, 1) for member in members.tolist()] if batches else 1
        return bool((disturbed[0] >= self._needed_bps[members] * sizes).all())
