"""Greedy placement of nodes' names on a map, so that no two overlap."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.collections import LineCollection
from matplotlib.transforms import IdentityTransform

from tdmasim.reporting.charts.figures import INK, SMALL_PT

_MOST_TRIED = 120  # Names after this many are left out.
_PRIORITY_NAMES = 6  # The first few names may cover other nodes, if there is no other room.
# A name has 24 candidate places: three distances from its node's edge, in each of eight directions.
_STEPS_PT = np.repeat([0.5, 6, 13], 8)
_DIRECTIONS = np.tile([(1, 1), (-1, 1), (1, -1), (-1, -1), (1, 0), (-1, 0), (0, 1), (0, -1)], (3, 1))
_MARGIN_PT = np.array([1.2, 0.5])  # A margin round each name, in case a viewer's font is a little wider.


class MapLabels(Artist):
    """An artist that places the nodes' names anew whenever the axes are drawn, so that they suit any size and zoom.

    Earlier names choose first, and one that finds no room is left out. The libraries for this job push labels apart,
    and do not promise that none overlap.
    """

    zorder = 3  # It must be drawn before the texts that it moves.

    def __init__(
        self, axes: Axes, texts: Mapping[int, str], nodes: np.ndarray, radii_pt: np.ndarray, arrows: np.ndarray
    ) -> None:
        """Add the names `texts`, whose keys index the points `nodes`. They avoid the points `arrows` if they can."""
        super().__init__()
        self._map_axes, self._nodes, self._radii_pt, self._arrows = axes, nodes, radii_pt, arrows
        halo = {"boxstyle": "square,pad=0", "facecolor": "white", "alpha": 0.7, "linewidth": 0}
        style: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": SMALL_PT, "color": INK, "bbox": halo}
        self._texts = {
            node: axes.annotate(text, nodes[node], (0, 0), textcoords="offset points", zorder=6, **style)
            for node, text in list(texts.items())[:_MOST_TRIED]
        }
        self._leaders = LineCollection([], colors=INK, linewidths=0.35, transform=IdentityTransform(), zorder=4.8)
        axes.add_collection(self._leaders, autolim=False)
        axes.add_artist(self)
        for artist in (self, self._leaders, *self._texts.values()):
            artist.set_in_layout(False)

    def draw(self, renderer: RendererBase) -> None:
        """Move each name to its best free place, with a leader line where its node would be in doubt."""
        pixels_per_pt = renderer.points_to_pixels(1.0)
        nodes, arrows = (self._map_axes.transData.transform(at) / pixels_per_pt for at in (self._nodes, self._arrows))
        low, high = self._map_axes.bbox.get_points() / pixels_per_pt
        taken, leaders = np.zeros((0, 4)), []  # The centre and half the size of each name so far.
        for rank, (node, text) in enumerate(self._texts.items()):
            text.set_visible(True)
            half = np.array(text.get_window_extent(renderer).size) / pixels_per_pt / 2 + _MARGIN_PT
            corners = (
                _DIRECTIONS * ((self._radii_pt[node] + _STEPS_PT) / np.abs(_DIRECTIONS).sum(axis=1) ** 0.4)[:, None]
            )
            places = nodes[node] + corners + _DIRECTIONS * half
            clearance = np.delete(_box_distances(places, half, nodes) - 0.85 * self._radii_pt, node, axis=1).min(axis=1)
            avoids_names = (np.abs(places[:, None] - taken[:, :2]) >= half + taken[:, 2:]).any(axis=2).all(axis=1)
            inside_axes = ((places - half >= low) & (places + half <= high)).all(axis=1)
            free = avoids_names & inside_axes & ((clearance > 0) | (rank < _PRIORITY_NAMES))
            text.set_visible(bool(free.any()))
            if free.any():
                penalty = 20 * (clearance <= 0) + 10 * (_box_distances(places, half, arrows) < 1.5).any(axis=1)
                best = np.where(free, np.minimum(clearance, 5) - _STEPS_PT - penalty, -np.inf).argmax()
                text.set_position(tuple(places[best] - nodes[node]))
                taken = np.vstack([taken, [*places[best], *half]])
                if _STEPS_PT[best] > 1 or clearance[best] < 2:  # It is not plain whose name this is.
                    leaders.append(
                        np.array([nodes[node], nodes[node] + corners[best] + _DIRECTIONS[best]]) * pixels_per_pt
                    )
        self._leaders.set_segments(leaders)


def _box_distances(centres: np.ndarray, half: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return the distance from the edge of each box to each point. A box is its centre and half its size."""
    return np.linalg.norm(np.maximum(np.abs(centres[:, None] - points) - half, 0), axis=2)
