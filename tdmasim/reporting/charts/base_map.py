"""The base of every map: nodes, links and names, and the marks, colours and arrows that go over them."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import ListedColormap, Normalize, to_rgb, to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator
from matplotlib.transforms import ScaledTranslation
from rich.cells import cell_len

from tdmasim.model.network import LinkName
from tdmasim.reporting.charts.figures import INK, SMALL_PT, WIDTH_IN
from tdmasim.reporting.charts.layout import Layout
from tdmasim.reporting.charts.map_labels import MapLabels
from tdmasim.reporting.text.names import in_reading_order

FAINT = "#D5D5D5"  # The colour of links that are only a background.
_WIRE, _SECTOR = "#00654A", "#B36B00"
_WIRE_DASHES = (0, (2.5, 1.5))
_MOST_VECTOR_LINKS = 5000  # More links than this are rasterised.
_LIGHT_TO_DARK = ListedColormap(colormaps["magma_r"](np.linspace(0.08, 0.85, 64)))  # It works in greyscale too.


def _height_in(layout: Layout) -> float:
    """Return the height of a map that is one column wide, with its axis and without a legend."""
    east, north = np.ptp(layout.points, axis=0)
    return float(np.clip(2.8 * north / (east or north or 1), 1.0, 3.2)) + 0.45


class BaseMap:
    """A map of a network's nodes and links, to which marks, colours and arrows are added.

    Make it inside `styled`, add to it, and call `finish`. It is drawn `on` the given axes, the given figure or a new
    figure, and sets the figure's size unless it was given axes. `shade` is the colour of the links.
    """

    def __init__(self, layout: Layout, on: Axes | Figure | None = None, shade: str = FAINT) -> None:
        self.layout, self._owns_figure = layout, not isinstance(on, Axes)
        if not isinstance(on, Axes):
            figure = on or Figure(layout="constrained")
            figure.set_size_inches(WIDTH_IN, _height_in(layout))
            on = figure.subplots()
        self.axes = axes = on
        self._dot_pt = 3.0 if len(layout.at) <= 100 else 1.8
        self._radii_pt = dict.fromkeys(layout.at, self._dot_pt / 2)
        self._legend_entries: list[Artist] = []
        self._arrowheads = np.zeros((0, 2))
        wires = set(layout.wires)
        lines = [(layout.at[a], layout.at[b]) for a, b in layout.pairs if (a, b) not in wires]
        many = len(lines) > _MOST_VECTOR_LINKS
        axes.add_collection(LineCollection(lines, colors=shade, linewidths=0.45, rasterized=many, zorder=1))
        x, y = layout.points.T
        axes.scatter(x, y, s=self._dot_pt**2, color=INK, linewidth=0, zorder=4)
        self._set_up_axes()
        self._draw_wires()
        self._draw_sectors()
        self.mark(layout.strays, "far away, not to scale", "8", size_pt=7)

    @property
    def figure(self) -> Figure:
        return self.axes.figure.figure

    def mark(self, nodes: Iterable[str], label: str, marker: str, fill: str = "none", size_pt: float = 8) -> None:
        """Put a symbol on each node, and an entry in the legend. A symbol without a fill can surround another."""
        if names := list(nodes):
            style: dict[str, Any] = {"marker": marker, "markerfacecolor": fill, "markeredgewidth": 0.6, "color": INK}
            crowded = self._dot_pt / 4 if len(names) > min(30, 3000 / len(self.layout.at)) else 1
            points = np.array([self.layout.at[name] for name in names]).T
            self.axes.plot(*points, linestyle="", markersize=size_pt * crowded, zorder=5, **style)
            self.add_legend_entry(label, linestyle="", markersize=min(size_pt, 7), **style)
            self._record_mark_size(names, size_pt * crowded)

    def add_legend_entry(self, label: str, **style: Any) -> None:
        """Add an entry to the legend, drawn with these properties of a matplotlib line."""
        self._legend_entries.append(Line2D([], [], label=in_reading_order(label), **style))

    def colour_nodes(self, values: Mapping[str, float], label: str) -> None:
        """Colour nodes by value, darker for higher, with a colour bar. Those without a finite value stay plain."""
        known = {name: value for name, value in values.items() if np.isfinite(value)}
        if known:
            size_pt, (x, y) = 2 * self._dot_pt, np.array([self.layout.at[name] for name in known]).T
            colours = self._add_colour_bar(list(known.values()), label)
            self.axes.scatter(x, y, s=size_pt**2, c=colours, edgecolors=INK, linewidth=0.4, zorder=4.5)
            self._record_mark_size(known, size_pt)

    def colour_links(self, values: Mapping[LinkName, float], label: str) -> None:
        """Colour links by value as `colour_nodes` does nodes, with the higher values on top."""
        known = sorted((link for link in values if np.isfinite(values[link])), key=values.__getitem__)
        if known:
            lines = [(self.layout.at[a], self.layout.at[b]) for a, b in known]
            colours = self._add_colour_bar([values[link] for link in known], label)
            self.axes.add_collection(LineCollection(lines, colors=colours, linewidths=0.7 * self._dot_pt, zorder=2))

    def arrows(
        self,
        links: Sequence[LinkName],
        colour: str,
        widths_pt: Sequence[float] | float = 1.2,
        dashes: Any = "-",
        aside: Sequence[float] | float = 0,
        with_heads: bool = True,
    ) -> None:
        """Draw each link as a line with an arrowhead just past its middle, unless `with_heads` is false.

        `aside` moves a link to its right by about that many line widths, so that parallel lines stay apart.
        """
        if not links:
            return
        starts, ends = (np.array([self.layout.at[link[end]] for link in links]) for end in (0, 1))
        directions = (ends - starts) / np.maximum(np.linalg.norm(ends - starts, axis=1, keepdims=True), 1e-12)
        shift = (
            directions[:, ::-1] * (1, -1) * np.reshape(aside, (-1, 1)) * np.ptp(self.layout.points, axis=0).max() / 110
        )
        lines = np.stack([starts + shift, ends + shift], axis=1)
        many = len(links) > _MOST_VECTOR_LINKS
        self.axes.add_collection(
            LineCollection(
                list(lines), colors=colour, linewidths=widths_pt, linestyles=[dashes], zorder=2, rasterized=many
            )
        )
        if many or not with_heads:  # The heads of so many would hide them.
            return
        seen = (starts != ends).any(axis=1)  # A hop within a mast has no length.
        heads, head_in = (starts + shift + 0.6 * (ends - starts))[seen], (2.6 + self._dot_pt) / 72
        shape: dict[str, Any] = {"width": head_in / 5, "headwidth": 4.6, "headlength": 5, "headaxislength": 4.4}
        place: dict[str, Any] = {"angles": "xy", "pivot": "mid", "units": "inches", "scale_units": "inches"}
        style: dict[str, Any] = {"color": 0.6 * np.array(to_rgb(colour)), "edgecolor": "white", "linewidth": 0.2}
        self.axes.quiver(*heads.T, *directions[seen].T, scale=1 / head_in, zorder=2.5, **shape, **place, **style)
        self._arrowheads = np.vstack([self._arrowheads, heads])

    def finish(self, first: Iterable[str] = (), notes: Mapping[str, str] | None = None) -> Figure:
        """Add the legend and the nodes' names, each with its entry in `notes`, and return the figure.

        Where not all names fit, the nodes in `first` have priority, and then those with the largest marks.
        """
        index = {name: i for i, name in enumerate(self.layout.at)}
        most = 24 if len(index) <= 12 else 16
        own, names = self.layout.labels(most), self.layout.place_labels(most)
        names |= {name: in_reading_order(f"{own[name]}: {note}") for name, note in (notes or {}).items()}
        # Only so many names are tried. Interleave the nodes, or the first in the file might all be in one corner.
        spread = sorted(index, key=lambda name: index[name] % (1 + len(index) // 100))
        wanted = dict.fromkeys((*first, *sorted(spread, key=lambda name: -self._radii_pt[name])))
        order = [name for name in wanted if name in names]
        radii_pt = np.array(list(self._radii_pt.values()))
        MapLabels(
            self.axes, {index[name]: names[name] for name in order}, self.layout.points, radii_pt, self._arrowheads
        )
        if self._legend_entries:
            self._add_legend()
        return self.figure

    def _draw_wires(self) -> None:
        """Draw the wires, over any routes that take them."""
        if lines := [(self.layout.at[a], self.layout.at[b]) for a, b in self.layout.wires]:
            for colour, dashes in (("white", "-"), (_WIRE, _WIRE_DASHES)):
                self.axes.add_collection(
                    LineCollection(lines, colors=colour, linewidths=0.8, linestyles=[dashes], zorder=2.2)
                )
            self.add_legend_entry("wire", color=_WIRE, linewidth=0.8, linestyle=_WIRE_DASHES)

    def _draw_sectors(self) -> None:
        """Draw each fixed antenna as a small wedge. It shows the direction and the width, and not the reach."""
        if not self.layout.sectors:
            return
        radius, wedges = np.ptp(self.layout.points, axis=0).max() * (0.07 if len(self.layout.at) <= 40 else 0.025), []
        for name, (azimuth_deg, width_deg) in self.layout.sectors.items():
            angles = np.radians(azimuth_deg + np.linspace(-width_deg / 2, width_deg / 2, 24))
            arc = radius * np.column_stack([np.sin(angles), np.cos(angles)])
            wedges.append(self.layout.at[name] + np.vstack([arc, (0, 0)]))
        fill = to_rgba(_SECTOR, 0.2)
        self.axes.add_collection(
            PolyCollection(wedges, facecolors=fill, edgecolors=_SECTOR, linewidths=0.3, zorder=1.4)
        )
        self.add_legend_entry(
            "fixed antenna", linestyle="", marker="<", markerfacecolor=fill, markeredgewidth=0.3, color=_SECTOR
        )

    def _set_up_axes(self) -> None:
        """Fit the axes to the nodes, and label them in metres or kilometres if the map is to scale."""
        axes, points = self.axes, self.layout.points
        span = float(np.ptp(points, axis=0).max()) or 1.0
        axes.update_datalim([points.min(axis=0) - 0.03 * span, points.max(axis=0) + 0.03 * span])
        axes.set_aspect("equal", adjustable="datalim")
        axes.grid(False)
        if not self.layout.to_scale:
            axes.set(xticks=[], yticks=[])
            axes.set_xlabel(self.layout.note, fontsize=SMALL_PT)
            return
        unit, metres = ("km", 1000) if span > 20_000 else ("m", 1)
        axes.set(xlabel=f"x, east ({unit})", ylabel=f"y, north ({unit})")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(4 if np.abs(points).max() / metres > 1e5 else 6, steps=[1, 2, 5, 10]))
            axis.set_major_formatter(FuncFormatter(lambda value, _: f"{round(value / metres, 9) + 0:.10g}"))

    def _record_mark_size(self, names: Iterable[str], size_pt: float) -> None:
        """Record that these nodes have a mark of this diameter, so that names keep clear of it."""
        self._radii_pt |= {name: max(self._radii_pt[name], size_pt / 2) for name in names}

    def _add_colour_bar(self, values: list[float], label: str) -> np.ndarray:
        """Add a colour bar that covers 0 and the values, and return each value's colour."""
        low, high = min(0, *values), max(0, *values)
        scale = ScalarMappable(Normalize(low, high if high > low else 1), _LIGHT_TO_DARK)
        self.figure.colorbar(scale, ax=self.axes, location="top", label=label, aspect=35, pad=0.02)
        self._make_room(0.45)
        return scale.to_rgba(np.array(values))

    def _add_legend(self) -> None:
        longest = max(cell_len(str(key.get_label())) for key in self._legend_entries)
        columns = 1 if longest > 25 else 2 if longest > 15 else 3
        type_pt = float(self.axes.xaxis.label.get_fontsize())  # A user's own axes may have another size.
        drop_pt = 3.5 * type_pt if self.layout.to_scale else 15
        drop = ScaledTranslation(0, -drop_pt / 72, self.figure.dpi_scale_trans)
        self.axes.legend(
            handles=self._legend_entries,
            loc="upper center",
            bbox_to_anchor=(0.46 if self.layout.to_scale else 0.5, 0),
            bbox_transform=self.axes.transAxes + drop,
            ncols=columns,
            fontsize=SMALL_PT,
            borderpad=0,
        )
        self._make_room(0.14 * -(-len(self._legend_entries) // columns))

    def _make_room(self, inches: float) -> None:
        """Make the figure taller, unless the axes are the caller's."""
        if self._owns_figure:
            self.figure.set_figheight(self.figure.get_figheight() + inches)
