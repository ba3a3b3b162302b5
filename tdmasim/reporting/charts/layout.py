"""Where nodes go on a map: at their positions or, without those, where a graph layout puts them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from tdmasim.model.elements import Node
from tdmasim.model.network import LinkName, Network
from tdmasim.phrases import count
from tdmasim.reporting.text.names import short_names

_NOT_TO_SCALE = "No positions were given: laid out by links, not to scale."
_PIVOTS = 50  # A large network is laid out by the hop counts from this many nodes.
_MOST_REFINED = 600  # Larger networks skip Kamada–Kawai, whose time grows with the square of the number of nodes.
# A stray is this many times as far from the middle as any of the nearest nine tenths of the places.
_STRAY_DISTANCE = 3.5
_FEWEST_PLACES_FOR_STRAYS = 6


@dataclass(frozen=True)
class Layout:
    """The coordinates of a network's nodes on a map, and the lines between them."""

    at: dict[str, np.ndarray]  # Each node's x and y: in metres if the map is to scale, and otherwise roughly in hops.
    pairs: list[LinkName]  # The linked pairs of nodes, each listed once for both directions.
    to_scale: bool
    wires: list[LinkName]  # Those of the pairs that a wire joins, other than within a mast.
    sectors: dict[str, tuple[float, float]]  # The azimuth and the beamwidth of each fixed antenna, in degrees.
    names: dict[str, str]  # Each node's name if it has one, and otherwise its id.
    masts: dict[str, str]  # The name of each mast, by its first sector, unless that has a name of its own.
    hidden: set[str]  # The later sectors of masts, which lie under the first and are named only if there is news.
    strays: dict[str, float]  # The nodes that are drawn at the edge, with their true distances from the middle.

    @property
    def points(self) -> np.ndarray:
        return np.array(list(self.at.values()))

    @property
    def note(self) -> str:
        """Return a sentence for a caption if the map is not to scale, and otherwise an empty string."""
        if self.strays:
            return f"Drawn at the edge, and not to scale: {count(len(self.strays), 'distant node')}."
        return "" if self.to_scale else _NOT_TO_SCALE

    @property
    def key(self) -> str:
        """Return a sentence that explains the wires and the fixed antennas, for a map that has no legend."""
        parts = ["dashed lines are wires"] * bool(self.wires) + ["wedges are fixed antennas"] * bool(self.sectors)
        return f"{' and '.join(parts).capitalize()}." if parts else ""

    def labels(self, most: int) -> dict[str, str]:
        """Return each node's name, cut to about `most` columns."""
        short = short_names(self.names.values(), most)
        return {node: short[name] for node, name in self.names.items()}

    def place_labels(self, most: int) -> dict[str, str]:
        """Return what a map writes at each place: the name of its node or its mast, and the distance of a stray."""
        names = {node: name for node, name in (self.names | self.masts).items() if node not in self.hidden}
        short = short_names(names.values(), most)
        away = {node: f" ({metres / 1000:,.{int(metres < 1e4)}f} km)" for node, metres in self.strays.items()}
        return {node: short[name] + away.get(node, "") for node, name in names.items()}


def layout_of(network: Network) -> Layout:
    places = network.positions.tolist() if network.has_positions else [None] * len(network.ids)
    wires = [network.links[k] for k in np.flatnonzero(network.wired)]
    positions = dict(zip(network.ids, places, strict=True))
    return layout_from(positions, network.links, wires, network.nodes, network.beamwidth_deg.tolist())


def layout_from(
    positions: Mapping[str, Sequence[float] | None],
    links: Iterable[LinkName],
    wires: Iterable[LinkName] = (),
    nodes: Sequence[Node] = (),
    beamwidths_deg: Sequence[float] = (),
) -> Layout:
    """Lay out nodes at their positions or, if any position is None, lay out all of them by their links.

    `nodes` gives their names, masts and azimuths, and `beamwidths_deg` has an entry for each of them.
    """
    mast_of = {node.id: node.mast for node in nodes if node.mast}
    wired = sorted({(min(k), max(k)) for k in wires if k[0] not in mast_of or mast_of[k[0]] != mast_of.get(k[1])})
    names = {name: name for name in positions} | {node.id: node.name for node in nodes if node.name}
    pairs = list(dict.fromkeys((min(link), max(link)) for link in links))
    placed = {name: np.array(place[:2], dtype=float) for name, place in positions.items() if place is not None}
    if len(placed) == len(positions):
        widths = zip(nodes, beamwidths_deg, strict=True)
        sectors = {node.id: (node.azimuth_deg, width) for node, width in widths if node.azimuth_deg is not None}
        first = {mast: name for name, mast in reversed(mast_of.items())}
        masts = {name: mast for mast, name in first.items() if names[name] == name}
        at, strays = _with_strays_at_the_edge(placed)
        return Layout(at, pairs, True, wired, sectors, names, masts, mast_of.keys() - first.values(), strays)
    index = {name: i for i, name in enumerate(positions)}
    points = _layout_by_hops(len(index), tuple((index[a], index[b]) for a, b in pairs))
    return Layout(dict(zip(index, points, strict=True)), pairs, False, wired, {}, names, {}, set(), {})


def _with_strays_at_the_edge(at: dict[str, np.ndarray]) -> tuple[dict[str, np.ndarray], dict[str, float]]:
    """Move the few nodes that would shrink the rest to a blob to just outside the rest, in their true directions.

    Return the coordinates, and the true distance of each node that was moved.
    """
    points = np.array(list(at.values()))
    places = np.unique(points, axis=0)  # The sectors of a mast count once.
    if len(places) < _FEWEST_PLACES_FOR_STRAYS:
        return at, {}
    middle = np.median(places, axis=0)
    radius = np.sort(np.linalg.norm(places - middle, axis=1))[-1 - max(len(places) // 10, 1 + (len(places) >= 10))]
    distances = np.linalg.norm(points - middle, axis=1)
    if not (is_stray := distances > _STRAY_DISTANCE * radius).any():
        return at, {}
    low, high = points[~is_stray].min(axis=0), points[~is_stray].max(axis=0)
    centre, half = (low + high) / 2, (high - low) / 2 + 0.08 * (high - low).max()
    offsets = points[is_stray] - centre
    beyond = np.abs(offsets / half).max(axis=1, keepdims=True)
    points[is_stray] = centre + offsets / beyond * np.minimum(1 + 0.04 * np.log(beyond), beyond)
    strays = {name: float(metres) for name, metres, stray in zip(at, distances, is_stray, strict=True) if stray}
    return dict(zip(at, points, strict=True)), strays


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
