"""Which links may share a slot: Eqs. (1), (2), (5) and (6). This is the planner's test; the simulator has its own."""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from tdmasim.model import limits
from tdmasim.model.geometry import EDGE
from tdmasim.model.network import Network


def reach_matrix(network: Network) -> sparse.csr_array:
    """A row per link and a column per node, with a 1 where the link's beam reaches the node."""
    tree, reach_m = KDTree(network.positions), network.range_m * (1 + EDGE)
    first = np.searchsorted(network.senders, np.arange(len(network.ids) + 1))
    neighbours = tree.query_ball_point(network.positions, reach_m, return_length=True)
    expected = float(np.sum(np.diff(first) * neighbours * network.beamwidth_deg / 360))
    limits.enforce(
        expected, limits.REACHED_NODES, "nodes reached by beams", "Lower radio.range_m, or list fewer links."
    )
    reached, sizes = [np.empty(0, np.int32)], [np.zeros(1, np.int64)]
    for sender in np.unique(network.senders):
        near = np.array(tree.query_ball_point(network.positions[sender], reach_m, return_sorted=True), np.int32)
        near = near[near != sender]
        aims = _offsets(network, sender, network.receivers[first[sender] : first[sender + 1]])[:, None]
        others = _offsets(network, sender, near)[None, :]
        off_axis = np.abs(np.angle(others * aims.conj()))
        inside = off_axis <= np.radians(network.beamwidth_deg[sender]) / 2 + EDGE
        inside |= (np.abs(aims) <= EDGE) | (np.abs(others) <= EDGE)  # Straight up, there is no bearing.
        reached.append(near[np.nonzero(inside)[1]])
        sizes.append(inside.sum(axis=1))
    columns = np.concatenate(reached)
    layout = np.ones(len(columns), np.int8), columns, np.cumsum(np.concatenate(sizes))
    return sparse.csr_array(layout, shape=(len(network.senders), len(network.ids)))


def _offsets(network: Network, origin: int, nodes: np.ndarray) -> np.ndarray:
    east, north = (network.positions[nodes, :2] - network.positions[origin, :2]).T
    return east + 1j * north


class SetRules:
    """The limits of a network's nodes, as lists for quick tests of one link at a time."""

    def __init__(self, network: Network) -> None:
        self.reach = reach_matrix(network)
        self.senders: list[int] = network.senders.tolist()
        self.receivers: list[int] = network.receivers.tolist()
        self.beams: list[int] = network.beams.tolist()
        self.decoders: list[int] = network.decoders.tolist()
        self.half_duplex: list[bool] = network.half_duplex.tolist()
        self._reached: dict[int, list[int]] = {}

    def reached(self, link: int) -> list[int]:
        if link not in self._reached:
            self._reached[link] = self.reach.indices[self.reach.indptr[link] : self.reach.indptr[link + 1]].tolist()
        return self._reached[link]


class SchedulableSet:
    """A set of links with counters per node, so that testing one more link does not go through the others."""

    def __init__(self, rules: SetRules) -> None:
        self._rules = rules
        self.links: set[int] = set()
        self._sending = [0] * len(rules.beams)
        self._receiving = [0] * len(rules.beams)
        self._heard = [0] * len(rules.beams)

    def fits(self, link: int) -> bool:
        rules, receiving, heard = self._rules, self._receiving, self._heard
        sender, receiver = rules.senders[link], rules.receivers[link]
        if self._sending[sender] >= rules.beams[sender] or heard[receiver] >= rules.decoders[receiver]:
            return False
        if (rules.half_duplex[sender] and receiving[sender]) or (
            rules.half_duplex[receiver] and self._sending[receiver]
        ):
            return False
        decoders = rules.decoders
        return link not in self.links and not any(receiving[n] and heard[n] >= decoders[n] for n in rules.reached(link))

    def add(self, link: int) -> None:
        self.links.add(link)
        self._count(link, 1)

    def remove(self, link: int) -> None:
        self.links.remove(link)
        self._count(link, -1)

    def _count(self, link: int, step: int) -> None:
        self._sending[self._rules.senders[link]] += step
        self._receiving[self._rules.receivers[link]] += step
        for node in self._rules.reached(link):
            self._heard[node] += step
