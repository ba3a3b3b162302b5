"""Names on a map that do not cover each other."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.collections import LineCollection
from matplotlib.transforms import IdentityTransform

from tdmasim.reporting.charts.figures import INK, SMALL_PT

_MOST_TRIED = 120
_INSISTED_ON = 6  # The first few names may cover other nodes, if there is no other room.
_STEPS_PT = np.repeat([0.5, 6, 13], 8)  # From a node's edge, in each of the eight ways.
_WAYS = np.tile([(1, 1), (-1, 1), (1, -1), (-1, -1), (1, 0), (-1, 0), (0, 1), (0, -1)], (3, 1))
_SPARE_PT = np.array([1.2, 0.5])  # For a viewer whose font is a little wider.


class MapLabels(Artist):
    """Places the names anew whenever the axes are drawn, so they suit any size and zoom.

    Earlier names choose first, and one that finds no room is left out. Libraries for this push labels apart, and do
    not promise that none overlap.
    """

    zorder = 3  # Before the texts that it moves.

    def __init__(
        self, axes: Axes, texts: Mapping[int, str], nodes: np.ndarray, radii_pt: np.ndarray, arrows: np.ndarray
    ) -> None:
        """`texts` goes by index into the points `nodes`. Names keep off the points `arrows` where they can."""
        super().__init__()
        self._map, self._nodes, self._radii_pt, self._arrows = axes, nodes, radii_pt, arrows
        halo = {"boxstyle": "square,pad=0", "facecolor": "white", "alpha": 0.7, "linewidth": 0}
        look: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": SMALL_PT, "color": INK, "bbox": halo}
        self._texts = {
            node: axes.annotate(text, nodes[node], (0, 0), textcoords="offset points", zorder=6, **look)
            for node, text in list(texts.items())[:_MOST_TRIED]
        }
        self._leaders = LineCollection([], colors=INK, linewidths=0.35, transform=IdentityTransform(), zorder=4.8)
        axes.add_collection(self._leaders, autolim=False)
        axes.add_artist(self)
        for artist in (self, self._leaders, *self._texts.values()):
            artist.set_in_layout(False)

    def draw(self, renderer: RendererBase) -> None:
        point = renderer.points_to_pixels(1.0)
        nodes, arrows = (self._map.transData.transform(at) / point for at in (self._nodes, self._arrows))
        low, high = self._map.bbox.get_points() / point
        taken, leaders = np.zeros((0, 4)), []  # The centre and half the size of each name so far.
        for rank, (node, text) in enumerate(self._texts.items()):
            text.set_visible(True)
            half = np.array(text.get_window_extent(renderer).size) / point / 2 + _SPARE_PT
            corners = _WAYS * ((self._radii_pt[node] + _STEPS_PT) / np.abs(_WAYS).sum(axis=1) ** 0.4)[:, None]
            places = nodes[node] + corners + _WAYS * half
            clear = np.delete(_distances(places, half, nodes) - 0.85 * self._radii_pt, node, axis=1).min(axis=1)
            free = (np.abs(places[:, None] - taken[:, :2]) >= half + taken[:, 2:]).any(axis=2).all(axis=1)
            free &= ((places - half >= low) & (places + half <= high)).all(axis=1) & (
                (clear > 0) | (rank < _INSISTED_ON)
            )
            text.set_visible(bool(free.any()))
            if free.any():
                hides = 20 * (clear <= 0) + 10 * (_distances(places, half, arrows) < 1.5).any(axis=1)
                best = np.where(free, np.minimum(clear, 5) - _STEPS_PT - hides, -np.inf).argmax()
                text.set_position(tuple(places[best] - nodes[node]))
                taken = np.vstack([taken, [*places[best], *half]])
                if _STEPS_PT[best] > 1 or clear[best] < 2:  # It is not plain whose name this is.
                    leaders.append(np.array([nodes[node], nodes[node] + corners[best] + _WAYS[best]]) * point)
        self._leaders.set_segments(leaders)


def _distances(centres: np.ndarray, half: np.ndarray, points: np.ndarray) -> np.ndarray:
    """From the edge of each box to each point."""
    return np.linalg.norm(np.maximum(np.abs(centres[:, None] - points) - half, 0), axis=2)
