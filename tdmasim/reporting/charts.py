"""What every figure shares: its style, its data, and how it is saved."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import matplotlib
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from tdmasim.phrases import printable

# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, ORANGE, GREEN, RED, PINK, SKY, GREY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#8A8A8A"
PALETTE = [BLUE, ORANGE, GREEN, RED, PINK, SKY, "#000000", "#B8A800"]
MARKERS = "osD^vPX*"

_STYLE = {
    **sns.axes_style("whitegrid"),
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans", "Verdana", "sans-serif"],
    "font.size": 10,
    "legend.frameon": False,
    "legend.fontsize": 9,
    "grid.color": "#E6E6E6",
    "axes.formatter.useoffset": False,
    "text.parse_math": False,  # Users' names are text, dollar signs and all.
    "svg.fonttype": "none",
    "svg.hashsalt": "tdmasim",
    "pdf.fonttype": 42,
}


@dataclass(frozen=True)
class Chart:
    name: str
    title: str
    caption: str
    figure: Figure
    data: pd.DataFrame


@contextmanager
def styled() -> Iterator[None]:
    """Draw and save inside this. It leaves a script's own matplotlib settings as they were."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|constrained_layout not applied")
        warnings.filterwarnings("ignore", module="seaborn")
        yield


def canvas(height: float = 3.3) -> tuple[Figure, Axes]:
    """Small enough that its text is still readable at a phone's width."""
    figure = Figure(figsize=(5.2, height), layout="constrained")
    return figure, figure.subplots()


def rendered(figure: Figure, format: str) -> bytes:
    file = io.BytesIO()
    undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(format)
    figure.savefig(file, format=format, dpi=150, metadata=undated)
    return file.getvalue()


def label(name: object, most: int = 18) -> str:
    """A user's name, short enough for an axis. Long ids tend to differ at their ends."""
    text = printable(str(name))
    return text if len(text) <= most else f"{text[: most // 3]}…{text[-(most - most // 3 - 1) :]}"


def legend_above(axes: Axes) -> None:
    sns.move_legend(axes, "lower center", bbox_to_anchor=(0.5, 1), ncols=3, title=None, columnspacing=1.2)


def bars(names: list[str], values: pd.DataFrame, xlabel: str, ylabel: str, whole: bool = False) -> Figure:
    """A row of bars per name, with a bar per column. Rows go by position, as shortened names may be alike."""
    figure, axes = canvas(1.2 + len(names) * (0.14 + 0.09 * values.shape[1]))
    long = values.reset_index(drop=True).rename_axis("row").reset_index().melt("row", var_name="series")
    several = values.shape[1] > 1
    palette = PALETTE[: values.shape[1]]
    sns.barplot(
        long,
        x="value",
        y="row",
        hue="series",
        orient="h",
        palette=palette,
        saturation=1,
        errorbar=None,
        legend=several,
        ax=axes,
    )
    axes.set(xlabel=xlabel, ylabel=ylabel, xlim=(0, None))
    axes.set_yticks(range(len(names)), names)
    if whole:
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    if several:
        legend_above(axes)
    return figure
