"""The graph that flows are routed on: the network, with a super-source or super-sink for each list of ends."""

from typing import NamedTuple

import numpy as np

from tdmasim.model.scenario import Scenario


class Adjacency(NamedTuple):
    """Arcs sorted by tail and then by head. Those that leave node n are at `starts[n]` up to `starts[n + 1]`."""

    arcs: np.ndarray
    tails: np.ndarray
    heads: np.ndarray
    starts: np.ndarray


class FlowGraph:
    """The network's nodes and links, followed by super-sources, super-sinks and their free arcs.

    Each list of sources adds a node with a free arc to each of them, and each list of destinations a node with a free
    arc from each. The two kinds are kept apart, since traffic could otherwise pass through them.

    One end of each flow is its root and the other its leaf. `rooted_at_destination` says which, flow by flow.
    """

    def __init__(self, scenario: Scenario, usable: np.ndarray) -> None:
        network = scenario.network
        added: dict[tuple[bool, frozenset[int]], int] = {}
        self._free: dict[tuple[int, int], int] = {}

        def node_for(names: tuple[str, ...], starts: bool) -> int:
            members = frozenset(network.index[name] for name in names)
            if len(members) == 1:
                return min(members)
            node = added.setdefault((starts, members), len(network.ids) + len(added))
            for member in sorted(members):
                self._free.setdefault((node, member) if starts else (member, node), len(usable) + len(self._free))
            return node

        self.sources = np.array([node_for(flow.sources, True) for flow in scenario.flows])
        self.destinations = np.array([node_for(flow.destinations, False) for flow in scenario.flows])
        self.node_count = len(network.ids) + len(added)
        tails, heads = np.array(list(self._free), dtype=int).reshape(-1, 2).T
        self.tails, self.heads = np.append(network.senders, tails), np.append(network.receivers, heads)
        self.usable = self.padded(usable, True)
        # Flows that share an end, their root, share one commodity and one shortest-path tree.
        self.rooted_at_destination = _fewest_roots(self.sources, self.destinations)
        self.roots = np.where(self.rooted_at_destination, self.destinations, self.sources)
        self.leaves = np.where(self.rooted_at_destination, self.sources, self.destinations)
        self.root_count = len(np.unique(2 * self.roots + self.rooted_at_destination))

    def padded(self, per_link: np.ndarray, fill: float | bool) -> np.ndarray:
        """Extend a value for each link to one for each arc, with `fill` for the free arcs."""
        return np.append(per_link, np.full(len(self._free), fill))

    def adjacency(self, usable: np.ndarray, backwards: bool) -> Adjacency:
        """Return the arcs of a mask in the form that a shortest-path search needs, turned round if `backwards`."""
        tails, heads = (self.heads, self.tails) if backwards else (self.tails, self.heads)
        arcs = np.flatnonzero(usable)
        arcs = arcs[np.lexsort((heads[arcs], tails[arcs]))]
        return Adjacency(arcs, tails[arcs], heads[arcs], np.searchsorted(tails[arcs], np.arange(self.node_count + 1)))

    def arcs_of(self, flow: int, path: tuple[int, ...]) -> list[int]:
        """Return a path's links, followed by the free arcs that join it to the flow's ends."""
        ends = (self.sources[flow], self.tails[path[0]]), (self.heads[path[-1]], self.destinations[flow])
        return [*path, *(self._free[pair] for pair in ends if pair in self._free)]


def _fewest_roots(sources: np.ndarray, destinations: np.ndarray) -> np.ndarray:
    """Return, for each flow, whether to root it at its destination, so that there are few distinct roots.

    Either all flows are, or none, or each is rooted at the end that more flows share, which suits traffic to and from a
    gateway.
    """
    by_crowd = np.bincount(destinations)[destinations] >= np.bincount(sources)[sources]
    options = np.ones(len(sources), bool), np.zeros(len(sources), bool), by_crowd
    counts = [len(set(destinations[option])) + len(set(sources[~option])) for option in options]
    counts[2] *= 2  # The mixed one is kept for where it pays well.
    return options[counts.index(min(counts))]
