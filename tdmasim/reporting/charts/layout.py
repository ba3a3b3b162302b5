"""Where nodes go on a map: at their positions or, without those, where a graph layout puts them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from tdmasim.model.network import LinkName, Network

_NOT_TO_SCALE = "No positions were given: laid out by links, not to scale."
_PIVOTS = 50  # A large network is laid out by the hop counts from this many nodes.
_MOST_REFINED = 600  # Larger networks skip Kamada–Kawai, whose time grows with the square of the number of nodes.


@dataclass(frozen=True)
class Layout:
    """The coordinates of a network's nodes on a map, and the lines between them."""

    at: dict[str, np.ndarray]  # Each node's x and y: in metres if the map is to scale, and otherwise roughly in hops.
    pairs: list[LinkName]  # The linked pairs of nodes, each listed once for both directions.
    to_scale: bool

    @property
    def points(self) -> np.ndarray:
        return np.array(list(self.at.values()))

    @property
    def note(self) -> str:
        """Return a sentence for a caption if the map is not to scale, and otherwise an empty string."""
        return "" if self.to_scale else _NOT_TO_SCALE


def layout_of(network: Network) -> Layout:
    places = network.positions.tolist() if network.has_positions else [None] * len(network.ids)
    return layout_from(dict(zip(network.ids, places, strict=True)), network.links)


def layout_from(positions: Mapping[str, Sequence[float] | None], links: Iterable[LinkName]) -> Layout:
    """Lay out nodes at their positions or, if any position is None, lay out all of them by their links."""
    pairs = list(dict.fromkeys((min(link), max(link)) for link in links))
    placed = {name: np.array(place[:2], dtype=float) for name, place in positions.items() if place is not None}
    if len(placed) == len(positions):
        return Layout(placed, pairs, True)
    index = {name: i for i, name in enumerate(positions)}
    points = _layout_by_hops(len(index), tuple((index[a], index[b]) for a, b in pairs))
    return Layout(dict(zip(index, points, strict=True)), pairs, False)


@lru_cache(maxsize=2)
def _layout_by_hops(nodes: int, pairs: tuple[tuple[int, int], ...]) -> np.ndarray:
    """Return coordinates whose distances follow the hop counts between the nodes.

    Pivot multidimensional scaling (Brandes and Pich) gives a first layout. Unless the network is large, Kamada and
    Kawai's spring model then refines it.
    """
    import networkx as nx

    ends = np.array(pairs, dtype=np.int32).reshape(-1, 2).T
    graph = sparse.csr_array((np.ones(len(pairs)), tuple(ends)), shape=(nodes, nodes))
    random, refined = np.random.default_rng(0), nodes <= _MOST_REFINED
    pivots = np.arange(nodes) if refined else random.choice(nodes, _PIVOTS, replace=False)
    hops = csgraph.dijkstra(graph, directed=False, indices=pivots, unweighted=True)
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1
    squares = hops.T**2 - (hops.T**2).mean(axis=0)
    points = _principal_components(squares - squares.mean(axis=1, keepdims=True))
    # The noise separates nodes that have the same hop counts, and so the same place.
    points = points * hops.max() / (np.ptp(points) or 1) + random.normal(0, 0.2, points.shape)
    if refined:
        wanted = {i: dict(enumerate(row)) for i, row in enumerate(hops.tolist())}
        found = nx.kamada_kawai_layout(nx.empty_graph(nodes), wanted, dict(enumerate(points)), scale=hops.max() / 2)
        points = _principal_components(np.array(list(found.values())))
    return points


def _principal_components(centred: np.ndarray) -> np.ndarray:
    """Project centred points on their first two principal components, with the first node to the left."""
    directions, lengths, _ = np.linalg.svd(centred, full_matrices=False)
    points = directions[:, :2] * lengths[:2]
    return points * np.where(points[0] > 0, -1, 1)
