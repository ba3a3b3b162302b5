"""The figures of comparisons, sweeps and load curves."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from tdmasim.experiments.tally import half_width
from tdmasim.phrases import rate_unit
from tdmasim.reporting.charts import BLUE, GREY, MARKERS, ORANGE, PALETTE, RED, Chart, bars, canvas, label, legend_above

# Column, title, unit, and the size of that unit. Rates choose their own.
_MEASURES = (
    ("predicted_bps", "Predicted throughput", "", 0.0),
    ("measured_bps", "Measured throughput", "", 0.0),
    ("gap", "Gap to the bound", "%", 0.01),
    ("fairness", "Fairness", "Jain's index", 1.0),
    ("delay_mean_s", "Mean delay", "ms", 1e-3),
    ("frame_slots", "Frame length", "slots", 1.0),
)
_UNITS = {"m": "m", "s": "s", "deg": "°", "hz": "Hz", "bps": "bit/s", "bytes": "bytes", "packets": "packets"}
_UNITS |= {"beams": "per node", "decoders": "per node", "load": "× frame rate", "count": "nodes", "flows": "flows"}
_MOST_PANELS = 12


def comparison_charts(table: pd.DataFrame) -> Iterator[Chart]:
    names = [label(name) for name in table["method"]]
    rates = table[["predicted_bps", "frame_bps", "measured_bps"]]
    unit, size = rate_unit(rates.max(axis=None))
    figure = bars(
        names, rates.set_axis(["Predicted", "Frame", "Measured"], axis=1) / size, f"Total throughput ({unit})", ""
    )
    yield Chart("throughput", "Throughput", "", figure, table[["method", *rates]])
    for column, title, unit, size in (*_MEASURES[2:], ("planning_s", "Planning time", "s", 1.0)):
        figure = bars(names, table[[column]] / size, f"{title} ({unit})", "", whole=unit == "slots")
        yield Chart(column, title, "", figure, table[["method", column]])


def summarised(table: pd.DataFrame, keys: Sequence[str], column: str) -> pd.DataFrame:
    """Per combination of the keys: the mean over seeds, and half the width of its 95% Student interval."""
    groups = table.astype({column: float}).dropna(subset=column).groupby(list(keys), sort=False)[column]
    return groups.agg(mean="mean", ci95=half_width, seeds="count").reset_index()


def interval_lines(
    axes: Axes,
    data: pd.DataFrame,
    x: str,
    hue: str | None,
    series: Sequence[object],
    size: float = 1.0,
    looks: Sequence[dict[str, Any]] | None = None,
) -> None:
    """Draws what `summarised` gave. Series differ in marker as well as in colour."""
    palette = PALETTE if len(series) <= len(PALETTE) else sns.color_palette("cividis", len(series))
    numeric = data[x].dtype.kind in "iuf"
    places = {value: i for i, value in enumerate(data[x].unique())}
    for i, name in enumerate(series):
        part = data[data[hue] == name] if hue else data
        at = part[x] if numeric else part[x].map(places) + 0.4 * (i + 0.5 - len(series) / 2) / len(series)
        look = {
            "color": palette[i],
            "marker": MARKERS[i % len(MARKERS)],
            "markersize": 5,
            "linestyle": "-" if numeric else "",
        }
        look |= looks[i] if looks else {}
        sns.lineplot(
            x=at,
            y=part["mean"] / size,
            label=f" {label(name, 24)}" if hue else None,
            legend=False,
            errorbar=None,
            ax=axes,
            **look,
        )
        axes.errorbar(
            at,
            part["mean"] / size,
            part["ci95"].fillna(0) / size,
            fmt="none",
            color=look["color"],
            capsize=2,
            linewidth=0.9,
        )
    if numeric:
        axes.xaxis.set_major_locator(MaxNLocator(8, integer=data[x].dtype.kind != "f"))
    else:
        axes.set_xticks(list(places.values()), [label(value, 14) for value in places])
        axes.set_xlim(-0.5, len(places) - 0.5)


def sweep_charts(table: pd.DataFrame, keys: Sequence[str]) -> Iterator[Chart]:
    """The numeric setting with most values goes along x, the next makes the lines, and the others the panels."""
    varied = sorted(
        (key for key in keys if table[key].nunique() > 1),
        key=lambda key: (table[key].dtype.kind not in "iuf", -table[key].nunique()),
    )
    x, hue, rest = (varied or ["seed"])[0], varied[1] if len(varied) > 1 else None, varied[2:]
    x_unit = _UNITS.get(x.replace(".", "_").rsplit("_", 1)[-1])
    for column, title, unit, size in _MEASURES:
        data = summarised(table, varied or ["seed"], column)
        if data.empty:
            continue
        unit, size = (unit, size) if unit else rate_unit(data["mean"].max())
        panels = list(data.groupby(rest, sort=False)) if rest else [((), data)]
        figure = Figure(figsize=(5.2, 0.8 + 2.6 * min(len(panels), _MOST_PANELS)), layout="constrained")
        grid = figure.subplots(min(len(panels), _MOST_PANELS), sharey=True, squeeze=False)[:, 0]
        for axes, (values, part) in zip(grid, panels, strict=False):
            interval_lines(axes, part, x, hue, list(table[hue].unique()) if hue else [None], size)
            axes.set(xlabel=f"{x} ({x_unit})" if x_unit else x, ylabel=f"{title} ({unit})")
            axes.set_title(
                ", ".join(f"{key} = {label(value)}" for key, value in zip(rest, values, strict=True)), fontsize=9
            )
        grid[0].set_ylim(0, None)
        if hue:
            lines = {line.get_label(): line for axes in grid for line in axes.get_legend_handles_labels()[0]}
            figure.legend(lines.values(), lines, title=hue, loc="outside upper center", ncols=4, columnspacing=1)
        caption = (
            "Means over the seeds, with 95% intervals."
            if data["seeds"].max() > 1
            else "One seed per point, so no intervals."
        )
        caption += f" The first {_MOST_PANELS} of {len(panels)} panels; the data has all." * (
            len(panels) > _MOST_PANELS
        )
        yield Chart(column, title, caption, figure, data)

    data = table[[*keys, "seed", "verdict", "predicted_bps", "measured_bps"]].dropna()
    if not data.empty:
        unit, size = rate_unit(data["predicted_bps"].max())
        figure, axes = canvas(3.8)
        axes.axline((0, 0), slope=1, color=GREY, linewidth=1)
        look = {"palette": {"pass": BLUE, "fail": RED}, "markers": {"pass": "o", "fail": "X"}, "zorder": 3}
        sns.scatterplot(
            x=data["predicted_bps"] / size,
            y=data["measured_bps"] / size,
            hue=data["verdict"],
            style=data["verdict"],
            ax=axes,
            **look,
        )
        axes.set(xlabel=f"Predicted ({unit})", ylabel=f"Measured ({unit})")
        legend_above(axes)
        yield Chart("agreement", "Measured against predicted", "Every point. On the line, the two agree.", figure, data)


def load_charts(table: pd.DataFrame) -> Iterator[Chart]:
    unit, size = rate_unit(table["offered_bps"].max())
    saturated = table.loc[table["saturated"], "load"].min()
    plots = (
        ("throughput", f"Throughput ({unit})", size, {"offered_bps": "Offered", "measured_bps": "Delivered"}),
        ("delay", "Delay (ms)", 1e-3, {"delay_p99_s": "99th percentile", "delay_mean_s": "Mean"}),
    )
    for name, ylabel, size, lines in plots:
        figure, axes = canvas()
        for (column, series), colour, marker in zip(lines.items(), (ORANGE, BLUE), "so", strict=True):
            sns.lineplot(x=table["load"], y=table[column] / size, color=colour, marker=marker, label=series, ax=axes)
        if not math.isnan(saturated):
            axes.axvspan(saturated, table["load"].max() * 1.02, color="#EEEEEE", label="Saturated")
        axes.set(xlabel="Offered load (× frame rate)", ylabel=ylabel, xlim=(0, None), ylim=(0, None))
        axes.legend()
        legend_above(axes)
        yield Chart(name, f"{name.capitalize()} against load", "", figure, table[["load", *lines]])
