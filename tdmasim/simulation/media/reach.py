"""The models in which a beam either reaches a node or does not, and a receiver bears at most K that do."""

import math
from abc import abstractmethod
from collections import defaultdict

import numpy as np

from tdmasim.model.geometry import EDGE
from tdmasim.model.network import LinkName
from tdmasim.model.scenario import Scenario
from tdmasim.simulation.media.base import SLACK, Beam, Medium


class ReachMedium(Medium):
    @abstractmethod
    def covered(self, link: LinkName) -> list[str]:
        """The nodes that the link's beam reaches."""

    def capacity_bps(self, link: LinkName) -> float:
        return float(self.network.capacity_bps[self.network.link_index[link]])

    def _heard(self, sent: list[Beam]) -> dict[str, list[LinkName]]:
        tuned: dict[int, set[str]] = defaultdict(set)
        for beam in sent:
            tuned[beam.channel].add(beam.link[1])
        heard: dict[str, list[LinkName]] = {beam.link[1]: [] for beam in sent}
        for beam in sent:
            for node in tuned[beam.channel].intersection(self.covered(beam.link)):
                heard[node].append(beam.link)
        return heard

    def _judge_rates(self, sent: list[Beam]) -> None:
        for beam in sent:
            if "no_link" not in beam.faults and beam.rate_bps * (1 - SLACK) > self.capacity_bps(beam.link):
                beam.faults.append("rate")


class ProtocolMedium(ReachMedium):
    """A beam reaches the nodes inside its lobe, as far as the range."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._covered: dict[LinkName, list[str]] = {}

    def covered(self, link: LinkName) -> list[str]:
        if link not in self._covered:
            network = self.network
            sender, receiver = (network.index[name] for name in link)
            east, north, up = (network.positions - network.positions[sender]).T
            bearing = np.arctan2(north, east)
            turn = np.abs((bearing - bearing[receiver] + math.pi) % math.tau - math.pi)
            overhead = np.hypot(east, north) <= EDGE
            in_lobe = (turn <= math.radians(network.beamwidth_deg[sender]) / 2 + EDGE) | overhead | overhead[receiver]
            in_range = np.sqrt(east**2 + north**2 + up**2) <= network.range_m * (1 + EDGE)
            self._covered[link] = [network.ids[i] for i in np.flatnonzero(in_lobe & in_range) if i != sender]
        return self._covered[link]


class NeighboursMedium(ReachMedium):
    """A beam reaches every node that its sender has a link to."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        ids = self.network.ids
        self._neighbours: dict[str, list[str]] = {name: [] for name in ids}
        for sender, receiver in self.network.neighbours.tolist():
            self._neighbours[ids[sender]].append(ids[receiver])

    def covered(self, link: LinkName) -> list[str]:
        return self._neighbours[link[0]]
