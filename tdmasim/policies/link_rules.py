"""What a scheduler may know about the links: which of them fit in one slot, and at what rates they are then sent."""

from collections.abc import Mapping, Sequence

import numpy as np

from tdmasim.model.frame import Cell
from tdmasim.planning.problem import Problem
from tdmasim.simulation.sizing.base import Sizing
from tdmasim.simulation.sizing.dynamic import DynamicSizing

ChannelOf = Mapping[int, int]  # Some links, by their positions in the network, each with its channel.

_TIE_BREAK = 1e-4  # So small a share of a link's speed decides between channels, and never keeps a link out.


class LinkRules:
    """The planner's interference model, as the schedulers use it.

    Links fit together if they break no rule of the radios, and each has a rate at which its slot carries something.
    """

    def __init__(self, sizing: Sizing) -> None:
        assert isinstance(sizing, DynamicSizing)
        scenario = sizing.plan.scenario
        self.problem = Problem(scenario)
        if scenario.network.keeps_channels:
            self.problem = self.problem.on_channels(sizing.channels)
        self._model, network = self.problem.rules, scenario.network
        self._names = network.links
        self._at_capacity = [
            Cell(link, 0, bps) for link, bps in zip(self._names, network.capacity_bps.tolist(), strict=True)
        ]
        # `fits` keeps the slot that it filled last, because a policy mostly asks about one link more than before.
        self._slot = self._model.open_slot()
        self._members: list[tuple[int, int]] = []

    def fits(self, links: Sequence[tuple[int, int]]) -> bool:
        """Return whether these pairs of a link and its channel fit in one slot."""
        members, slot = self._members, self._slot
        while members and members != links[: len(members)]:
            slot.remove(members.pop()[0])
        for link, channel in links[len(members) :]:
            if not (self.problem.usable[link] and slot.fits(link, channel)):
                return False
            slot.add(link, channel)
            members.append((link, channel))
        if self._model.rates_vary and self.problem.scenario.whole_packets and members:
            return bool(self.problem.speeds_in(self.problem.cells_of(slot.links))[1].all())
        return True

    def take_each_that_fits(self, links: Sequence[int]) -> ChannelOf:
        """Go through the links in order, and take each that fits, on some channel, with those taken before it."""

        def carries_something(links: np.ndarray, rates_bps: np.ndarray) -> np.ndarray:
            speeds = self.problem.speeds(links, rates_bps)
            return (speeds > 0) + _TIE_BREAK * speeds

        return self._model.first_fit(links, carries_something)

    def at_best_rates(self, channel_of: ChannelOf) -> list[Cell]:
        """Return links that fit together as cells, each at the best rate that it has among the others."""
        if self._model.rates_vary and channel_of:
            links, channels = np.array(list(channel_of.items())).T
            rates_bps = self._model.rates_bps(links, channels).tolist()
            return [
                Cell(self._names[link], channel, bps)
                for (link, channel), bps in zip(channel_of.items(), rates_bps, strict=True)
            ]
        cells = self._at_capacity
        return [
            cells[link]._replace(channel=channel) if channel else cells[link] for link, channel in channel_of.items()
        ]
