"""The figures of a sweep."""

import textwrap
from collections.abc import Iterator

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from tdmasim.phrases import rate_unit
from tdmasim.reporting.charts.figures import BLUE, GREY, RED, WIDTH_IN, Chart, canvas, legend_above, shortened
from tdmasim.reporting.charts.studies.intervals import BOUND, BOUND_LOOK, FAILS, legend_columns, plot_intervals
from tdmasim.reporting.text import quantities
from tdmasim.reporting.text.key_names import key_words, value_words
from tdmasim.reporting.text.quantities import SHARE_OF_BOUND, Quantity
from tdmasim.reporting.text.studies.means import means_with_intervals
from tdmasim.reporting.text.studies.sweep import Points, settings_words

_MOST_PANELS = 12
_LEVEL = 0.995  # A chart whose lowest value is this share of its highest has nothing to show.
_SHOWN_EVEN_IF_LEVEL = ("gap", "headroom", "delay_mean_s")
_CAPTIONS = {
    "share_of_bound": "Each point is divided by the bound on its own network.",
    "delay_mean_s": "Each point is at the traffic that it was offered.",
}


def sweep_charts(table: pd.DataFrame, with_delay: bool) -> Iterator[Chart]:
    """Yield a chart of each measure against the settings, and then one of measured against predicted throughput.

    The numeric setting with most values goes along x. The method or the MAC, or else the next setting, tells the lines
    apart. Each combination of the other settings gets a panel.
    """
    unset = [key for key in Points(table).keys if table[key].isna().any()]
    points = Points(table.assign(**{key: table[key].astype(object).fillna("unset") for key in unset}))
    table, leading = points.table, points.leading
    others = sorted(points.conditions, key=lambda key: (table[key].dtype.kind not in "iuf", -table[key].nunique()))
    keys = [*others[:1], *points.contenders, *others[1:]]
    for quantity in (*leading, *points.others(with_delay)):
        data = _with_bound(points, quantity, points.means(quantity))
        drawn = data[["mean", "low", "high"]]
        level = drawn.min(axis=None) >= _LEVEL * drawn.max(axis=None)
        if len(data) and (not level or quantity in leading or quantity.column in _SHOWN_EVEN_IF_LEVEL):
            yield _quantity_chart(table, data, keys, quantity)
    if len(data := table[[*dict.fromkeys((*keys, "seed")), "verdict", "predicted_bps", "measured_bps"]].dropna()):
        yield _agreement_chart(data)


def _with_bound(points: Points, quantity: Quantity, means: pd.DataFrame) -> pd.DataFrame:
    """Add the mean of the proven bound, if the quantity has one, as the column "bound"."""
    if quantity.column == SHARE_OF_BOUND.column:
        return means.assign(bound=1.0)
    if quantity in points.objectives:
        rows, column = quantities.with_objective_columns(points.counted, "upper_bound"), quantity.column
    elif quantity == quantities.HEADROOM:
        rows, column = points.counted, "headroom_bound"
    else:
        return means
    bounds = means_with_intervals(rows, points.keys, column)
    return means.merge(bounds[points.keys].assign(bound=bounds["mean"]), on=points.keys, how="left")


def _quantity_chart(table: pd.DataFrame, data: pd.DataFrame, keys: list[str], quantity: Quantity) -> Chart:
    """Chart one quantity, with the first key along x, a line for each value of the second, and panels for the rest."""
    x, hue, panel_keys = keys[0], keys[1] if len(keys) > 1 else None, keys[2:]
    xlabel, x_size = key_words(x, table[x])
    plotted = data
    if x_size != 1:
        numeric = data[x].dtype.kind in "iuf"
        plotted = data.assign(**{x: data[x] / x_size if numeric else [value_words(value, x_size) for value in data[x]]})
    series, title = [""], ""
    if hue:
        title, size = key_words(hue, table[hue])
        series = list(dict.fromkeys(value_words(value, size) for value in table[hue].tolist()))
        plotted = plotted.assign(**{hue: [value_words(value, size) for value in plotted[hue].tolist()]})
    panels = list(plotted.groupby(panel_keys, sort=False)) if panel_keys else [((), plotted)]
    count = min(len(panels), _MOST_PANELS)
    figure = Figure(figsize=(WIDTH_IN, 2.15 * count), layout="constrained")
    grid = figure.subplots(count, sharey=True, squeeze=False)[:, 0]
    ylabel = textwrap.fill(quantity.label, 28 if len(quantity.label) > 30 else 30)
    for axes, (values, part) in zip(grid, panels, strict=False):
        plot_intervals(axes, part, x, hue, series, quantity.size)
        axes.set(xlabel=xlabel, ylabel=ylabel)
        axes.set_title(textwrap.fill(shortened(settings_words(dict(zip(panel_keys, values, strict=True))), 130), 48))
    grid[0].set_ylim(0, 1.08 * data.filter(["mean", "high", "bound"]).max(axis=None) / quantity.size or 1)
    _add_legends(figure, title)

    several = data["seeds"].max() > 1
    notes = [
        _CAPTIONS.get(quantity.column, quantity.caption),
        "Means over the seeds, with 95% intervals." if several else "One seed per point, so no intervals.",
        "A cross marks a mean that includes a failed verdict." * bool(data["failed"].any()),
        "Settings that lack this figure on some seed are left out." * (len(data) < table.groupby(keys).ngroups),
        f"The first {_MOST_PANELS} of {len(panels)} panels; the data has all." * (len(panels) > count),
    ]
    return Chart(quantity.column, quantity.title, " ".join(filter(None, notes)), figure, data)


def _add_legends(figure: Figure, title: str) -> None:
    """Name the lines above the panels, and the bound and the crosses below them. The figure grows to make room."""
    lines = {label: line for axes in figure.axes for line, label in zip(*axes.get_legend_handles_labels(), strict=True)}
    marks = {label: lines.pop(label) for label in (BOUND, FAILS) if label in lines}
    marks |= {BOUND: Line2D([], [], **BOUND_LOOK)} if BOUND in marks else {}
    extra_in = 0.0
    if lines:
        columns = legend_columns([label.strip() for label in lines])
        figure.legend(lines.values(), lines, title=title, loc="outside upper center", ncols=columns)
        extra_in += 0.2 + 0.15 * -(-len(lines) // columns)
    if marks:
        figure.legend(marks.values(), marks, loc="outside lower center", ncols=2)
        extra_in += 0.2
    figure.set_figheight(figure.get_figheight() + extra_in)


def _agreement_chart(data: pd.DataFrame) -> Chart:
    """Chart each point's measured throughput against its predicted throughput."""
    unit, size = rate_unit(data["predicted_bps"].max())
    figure, axes = canvas(2.6)
    axes.axline((0, 0), slope=1, color=GREY, linewidth=0.7)
    for verdict, colour, marker in (("pass", BLUE, "o"), ("fail", RED, "X")):
        if len(part := data[data["verdict"] == verdict]):
            rates = part["predicted_bps"] / size, part["measured_bps"] / size
            axes.plot(*rates, marker, color=colour, markeredgecolor="white", markeredgewidth=0.3, label=verdict)
    axes.set(xlabel=f"Predicted throughput ({unit})", ylabel=f"Measured throughput ({unit})")
    axes.legend()
    legend_above(axes)
    return Chart("agreement", "Measured against predicted", "Every point. On the line, the two agree.", figure, data)
