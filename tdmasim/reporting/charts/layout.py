"""Where nodes go in a picture: at their positions, or failing those, wherever shows their links best."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from tdmasim.model.network import LinkName, Network

LAID_OUT = "No positions were given: laid out by links, not to scale."
_PIVOTS = 50
_MOST_REFINED = 600  # Refining takes time in the square of the nodes.


@dataclass(frozen=True)
class Layout:
    at: dict[str, np.ndarray]  # In metres if it is to scale, and otherwise in about hops.
    pairs: list[LinkName]  # The links, each once whichever ways it goes.
    to_scale: bool

    @property
    def points(self) -> np.ndarray:
        return np.array(list(self.at.values()))

    @property
    def note(self) -> str:
        """For a caption."""
        return "" if self.to_scale else LAID_OUT


def layout_of(network: Network) -> Layout:
    places = network.positions.tolist() if network.has_positions else [None] * len(network.ids)
    return layout_from(dict(zip(network.ids, places, strict=True)), network.links)


def layout_from(positions: Mapping[str, Sequence[float] | None], links: Iterable[LinkName]) -> Layout:
    """Nodes without positions are given None."""
    pairs = list(dict.fromkeys((min(link), max(link)) for link in links))
    placed = {name: np.array(place[:2], dtype=float) for name, place in positions.items() if place is not None}
    if len(placed) == len(positions):
        return Layout(placed, pairs, True)
    index = {name: i for i, name in enumerate(positions)}
    points = _by_hops(len(index), tuple((index[a], index[b]) for a, b in pairs))
    return Layout(dict(zip(index, points, strict=True)), pairs, False)


@lru_cache(maxsize=2)
def _by_hops(nodes: int, pairs: tuple[tuple[int, int], ...]) -> np.ndarray:
    """Distances in the picture follow hop counts: pivot scaling, which Kamada and Kawai's springs then refine."""
    import networkx as nx

    ends = np.array(pairs, dtype=np.int32).reshape(-1, 2).T
    graph = sparse.csr_array((np.ones(len(pairs)), tuple(ends)), shape=(nodes, nodes))
    random, refined = np.random.default_rng(0), nodes <= _MOST_REFINED
    pivots = np.arange(nodes) if refined else random.choice(nodes, _PIVOTS, replace=False)
    hops = csgraph.dijkstra(graph, directed=False, indices=pivots, unweighted=True)
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1
    squares = hops.T**2 - (hops.T**2).mean(axis=0)
    points = _longest_way_across(squares - squares.mean(axis=1, keepdims=True))
    points = points * hops.max() / (np.ptp(points) or 1) + random.normal(0, 0.2, points.shape)  # Twins must part.
    if refined:
        wanted = {i: dict(enumerate(row)) for i, row in enumerate(hops.tolist())}
        found = nx.kamada_kawai_layout(nx.empty_graph(nodes), wanted, dict(enumerate(points)), scale=hops.max() / 2)
        points = _longest_way_across(np.array(list(found.values())))
    return points


def _longest_way_across(centred: np.ndarray) -> np.ndarray:
    """The two principal components, with the first node to the left."""
    directions, lengths, _ = np.linalg.svd(centred, full_matrices=False)
    points = directions[:, :2] * lengths[:2]
    return points * np.where(points[0] > 0, -1, 1)
