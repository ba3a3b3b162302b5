"""The figures of comparisons and load curves, and the lines with intervals that sweeps are drawn with."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from tdmasim.evaluation.tally import confidence_half_width
from tdmasim.phrases import rate_unit, time_unit
from tdmasim.reporting.charts.figures import (
    BLUE,
    DASHES,
    MARKERS,
    ORANGE,
    PALETTE,
    Chart,
    bar_chart,
    canvas,
    legend_above,
)
from tdmasim.reporting.text import quantities
from tdmasim.reporting.text.key_names import value_words
from tdmasim.reporting.text.names import short_names


def comparison_charts(table: pd.DataFrame) -> Iterator[Chart]:
    """Yield a bar chart of the methods for each measure that any plan has, starting with the objective."""
    table = quantities.with_objective_columns(table)
    short = short_names(table["method"])

    def chart_of(quantity: quantities.Quantity) -> Chart:
        rows = table.dropna(subset=quantity.column)
        values = rows[[quantity.column]] / quantity.size
        figure = bar_chart([short[name] for name in rows["method"]], values, quantity.label, "", quantity.whole)
        return Chart(quantity.column, quantity.title, quantity.caption, figure, rows[["method", quantity.column]])

    yield from map(chart_of, quantities.objectives(table))
    rates = table[["predicted_bps", "frame_bps", "measured_bps"]]
    unit, size = rate_unit(rates.max(axis=None))
    values = rates.set_axis(["Predicted", "Frame", "Measured"], axis=1) / size
    figure = bar_chart(list(short.values()), values, f"Total throughput ({unit})", "")
    yield Chart("throughput", "Throughput", "", figure, table[["method", *rates]])
    yield from map(chart_of, quantities.other_measures(table))


def means_with_intervals(table: pd.DataFrame, keys: Sequence[str], column: str) -> pd.DataFrame:
    """Return a column's mean over the seeds for each combination of `keys`.

    Beside "mean" are "ci95", half the width of its 95% Student's t interval, and "seeds", their number.
    """
    groups = table.astype({column: float}).dropna(subset=column).groupby(list(keys), sort=False)[column]
    return groups.agg(mean="mean", ci95=confidence_half_width, seeds="count").reset_index()


def plot_intervals(
    axes: Axes,
    data: pd.DataFrame,
    x: str,
    hue: str | None,
    series: Sequence[object],
    size: float = 1.0,
    looks: Sequence[dict[str, Any]] | None = None,
) -> None:
    """Plot the means and intervals from `means_with_intervals` against the column `x`, in units of `size`.

    There is a line for each value in `series` of the column `hue`. Lines differ in marker as well as in colour, and
    `looks` overrides each one's matplotlib properties.
    """
    palette: Any = PALETTE if len(series) <= len(PALETTE) else sns.color_palette("cividis", len(series))
    numeric = data[x].dtype.kind in "iuf"
    places = {value: i for i, value in enumerate(data[x].unique())}
    names = short_names(map(value_words, series), 20)
    for i, name in enumerate(series):
        part = data[data[hue] == name] if hue else data
        at = part[x] if numeric else part[x].map(places) + 0.4 * (i + 0.5 - len(series) / 2) / len(series)
        look = {
            "color": palette[i],
            "marker": MARKERS[i % len(MARKERS)],
            "linestyle": DASHES[i % len(DASHES)] if numeric else "",
        }
        look |= looks[i] if looks else {}
        sns.lineplot(
            x=at,
            y=part["mean"] / size,
            label=f" {names[value_words(name)]}" if hue else None,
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
            capsize=1.5,
            linewidth=0.7,
        )
    if numeric:
        axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=data[x].dtype.kind != "f"))
    else:
        ticks = short_names(map(value_words, places), 18)
        texts = [ticks[value_words(value)] for value in places]
        crowded = len(texts) * max(map(len, texts)) > 48
        axes.set_xticks(list(places.values()), texts, rotation=35 * crowded, ha="right" if crowded else "center")
        axes.set_xlim(-0.5, len(places) - 0.5)


def load_charts(table: pd.DataFrame) -> Iterator[Chart]:
    """Yield a load curve's charts of throughput and of delay, with the saturated loads shaded."""
    unit, size = rate_unit(table["offered_bps"].max())
    delay_unit, delay_size = time_unit(table["delay_p99_s"].max())
    saturated = table.loc[table["saturated"], "load"].min()
    plots = (
        ("throughput", f"Throughput ({unit})", size, {"offered_bps": "Offered", "measured_bps": "Delivered"}),
        ("delay", f"Delay ({delay_unit})", delay_size, {"delay_p99_s": "99th percentile", "delay_mean_s": "Mean"}),
    )
    looks: list[dict[str, Any]] = [
        {"color": ORANGE, "marker": "s", "linestyle": DASHES[1]},
        {"color": BLUE, "marker": "o"},
    ]
    for name, ylabel, size, lines in plots:
        figure, axes = canvas()
        for (column, series), look in zip(lines.items(), looks, strict=True):
            axes.plot(table["load"], table[column] / size, label=series, **look)
        if not math.isnan(saturated):
            axes.axvspan(saturated, table["load"].max() * 1.02, color="#E2E2E2", zorder=0, label="Saturated")
        axes.set(xlabel="Offered load (× frame rate)", ylabel=ylabel, xlim=(0, None), ylim=(0, None))
        axes.legend()
        legend_above(axes)
        yield Chart(name, f"{name.capitalize()} against load", "", figure, table[["load", *lines]])
