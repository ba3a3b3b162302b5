"""What every figure shares: its style, its size, its data, and how it is saved."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import blended_transform_factory

from tdmasim.reporting.text.names import in_reading_order, short_names

WIDTH_IN = 85 / 25.4  # One column of a journal. Figures are made at this size, so their type is as large as stated.
SMALL_PT = 6.5  # The smallest type in any figure, as for the names on a map.

# Okabe and Ito's colours, which stay apart for colour-blind readers. In greyscale, markers and dashes tell lines apart.
BLUE, ORANGE, GREEN, RED, PINK, SKY, GREY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#8A8A8A"
INK = "#222222"
PALETTE = [BLUE, ORANGE, GREEN, RED, PINK, SKY, "#000000", "#B8A800"]
MARKERS = "osD^vPX*"
DASHES: list[Any] = ["-", (0, (4, 1.2)), (0, (1, 1)), (0, (4, 1, 1, 1)), (0, (2, 2)), (0, (7, 1.5, 1, 1, 1, 1.5))]
SHADES = ["#FFFFFF", "#F5C96B", "#3D94C6", "#0B3550"]  # For areas: each is darker than the last.

# Fonts that Linux, macOS and Windows usually have, for names in scripts that matplotlib's own font lacks.
_FALLBACK_FONTS = (
    "Noto Sans CJK JP", "Noto Sans CJK SC", "Source Han Sans", "WenQuanYi Zen Hei", "Noto Sans Devanagari",
    "Noto Sans Bengali", "Noto Sans Tamil", "Noto Sans Thai", "Noto Sans Ethiopic", "Arial Unicode MS",
    "Microsoft YaHei", "Yu Gothic", "Malgun Gothic", "Nirmala UI", "Leelawadee UI", "Ebrima",
)  # fmt: skip
_INSTALLED_FONTS = set(font_manager.get_font_names())

_STYLE = {
    **sns.axes_style("whitegrid"),
    "font.family": ["DejaVu Sans", *(name for name in _FALLBACK_FONTS if name in _INSTALLED_FONTS), "sans-serif"],
    "font.sans-serif": ["DejaVu Sans", "Verdana", "sans-serif"],
    "font.size": 7,
    "axes.titlesize": 7.5,
    "axes.labelsize": 7.5,
    "axes.linewidth": 0.6,
    "axes.edgecolor": "#B0B0B0",
    "axes.formatter.useoffset": False,
    "xtick.major.pad": 1,
    "ytick.major.pad": 1,
    "lines.linewidth": 1.2,
    "lines.markersize": 4,
    "patch.linewidth": 0.4,
    "legend.frameon": False,
    "legend.fontsize": 7,
    "legend.columnspacing": 1,
    "legend.handletextpad": 0.5,
    "grid.color": "#E6E6E6",
    "grid.linewidth": 0.5,
    "text.parse_math": False,  # Users' names are text, dollar signs and all.
    "svg.fonttype": "none",
    "svg.hashsalt": "tdmasim",
    "pdf.fonttype": 42,
}


@dataclass(frozen=True)
class Chart:
    """A figure for a page, with the data that it shows. Both are saved in files called `name`."""

    name: str
    title: str
    caption: str
    figure: Figure
    data: pd.DataFrame


@contextmanager
def styled() -> Iterator[None]:
    """Apply the reports' style while figures are drawn and saved, and then restore the caller's matplotlib settings."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|constrained_layout not applied")
        warnings.filterwarnings("ignore", module="seaborn")
        yield


def canvas(height_in: float = 2.2) -> tuple[Figure, Axes]:
    """Return a new figure and its axes, one journal column wide and `height_in` inches high."""
    figure = Figure(figsize=(WIDTH_IN, height_in), layout="constrained")
    return figure, figure.subplots()


def rendered(figure: Figure, format: str) -> bytes:
    """Return a figure as the bytes of an SVG, PDF or PNG file. It holds no date, so that runs can be compared."""
    file = io.BytesIO()
    undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(format)
    # Journals ask for Type 42 fonts, but matplotlib embeds most CJK fonts that way so that readers show blanks.
    with matplotlib.rc_context({"pdf.fonttype": 3} if format == "pdf" and _needs_other_fonts(figure) else {}):
        figure.savefig(file, format=format, dpi=300, metadata=undated)
    return file.getvalue()


def _needs_other_fonts(figure: Figure) -> bool:
    """Return whether the figure has a character that matplotlib's own font lacks."""
    own = font_manager.get_font(font_manager.findfont("DejaVu Sans")).get_charmap()
    return any(ord(c) not in own for text in figure.findobj(Text) for c in text.get_text() if c != "\n")


def shortened(name: object, most: int = 18) -> str:
    """Shorten one text to about `most` columns. For several names, `short_names` keeps them distinct."""
    return short_names([str(name)], most)[str(name)]


def legend_above(axes: Axes) -> None:
    """Move the legend above the axes. It is centred on the figure, since long names may push the axes aside."""
    across = blended_transform_factory(axes.figure.transSubfigure, axes.transAxes)
    legend: Any = axes.get_legend()
    legend.set_loc("lower center")  # seaborn measures the old legend, and the search for its "best" place is slow.
    columns = 2 if len(legend.get_texts()) == 4 else 3
    sns.move_legend(
        axes, "lower center", bbox_to_anchor=(0.5, 1), bbox_transform=across, ncols=columns, title=None, borderpad=0
    )


def bar_chart(names: list[str], values: pd.DataFrame, xlabel: str, ylabel: str, whole: bool = False) -> Figure:
    """Draw a horizontal bar chart, with a group for each name and a bar for each of up to four columns of `values`.

    With `whole`, the ticks are whole numbers.
    """
    series = values.shape[1]
    figure, axes = canvas(0.65 + 0.2 * (series > 1) + 0.12 * (series > 3) + len(names) * (0.1 + 0.05 * series))
    shades = {1: SHADES[2:3], 2: SHADES[1::2]}.get(series, SHADES[-series:])
    for i, (column, shade) in enumerate(zip(values, shades, strict=True)):
        rows = np.arange(len(names)) + 0.8 * ((i + 0.5) / series - 0.5)
        axes.barh(rows, values[column].astype(float), 0.8 / series, color=shade, edgecolor=INK, label=column)
    axes.set(xlabel=xlabel, ylabel=ylabel, xlim=(0, None), ylim=(len(names) - 0.45, -0.55))
    axes.set_yticks(range(len(names)), map(in_reading_order, names))
    axes.grid(False, axis="y")
    axes.xaxis.set_major_locator(MaxNLocator(4, integer=whole, steps=[1, 2, 2.5, 5, 10]))
    if series > 1:
        axes.legend()
        legend_above(axes)
    return figure
