"""The figures of a sweep."""

import textwrap
from collections.abc import Iterator

import pandas as pd
from matplotlib.figure import Figure

from tdmasim.phrases import rate_unit
from tdmasim.reporting.charts.figures import BLUE, GREY, RED, WIDTH_IN, Chart, canvas, legend_above, shortened
from tdmasim.reporting.charts.study_charts import means_with_intervals, plot_intervals
from tdmasim.reporting.text import quantities
from tdmasim.reporting.text.key_names import key_words, value_words
from tdmasim.reporting.text.sweep_wording import leading_quantities, settings_words, varied_keys

_MOST_PANELS = 12


def sweep_charts(table: pd.DataFrame) -> Iterator[Chart]:
    """Yield a chart of each measure against the settings, and then one of measured against predicted throughput.

    The numeric setting with most values goes along x. The method, or else the next setting, tells the lines apart. Each
    combination of the other settings gets a panel.
    """
    table = quantities.with_objective_columns(table)
    unset = [key for key in varied_keys(table) if table[key].isna().any()]
    table = table.assign(**{key: table[key].astype(object).fillna("unset") for key in unset})
    keys = sorted(varied_keys(table), key=lambda key: (table[key].dtype.kind not in "iuf", -table[key].nunique()))
    if "plan.method" in keys[2:]:
        keys.insert(1, keys.pop(keys.index("plan.method")))
    for quantity in (*leading_quantities(table), *quantities.other_measures(table)):
        yield _quantity_chart(table, keys, quantity)
    if len(data := table[[*dict.fromkeys((*keys, "seed")), "verdict", "predicted_bps", "measured_bps"]].dropna()):
        yield _agreement_chart(data)


def _quantity_chart(table: pd.DataFrame, keys: list[str], quantity: quantities.Quantity) -> Chart:
    """Chart one quantity, with the first key along x, a line for each value of the second, and panels for the rest."""
    x, hue, panel_keys = keys[0], keys[1] if len(keys) > 1 else None, keys[2:]
    data = means_with_intervals(table, keys, quantity.column)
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
    columns = _legend_columns(series)
    panels = list(plotted.groupby(panel_keys, sort=False)) if panel_keys else [((), plotted)]
    count = min(len(panels), _MOST_PANELS)
    legend_in = 0.2 + 0.15 * -(-len(series) // columns) if hue else 0
    figure = Figure(figsize=(WIDTH_IN, legend_in + 2.15 * count), layout="constrained")
    grid = figure.subplots(count, sharey=True, squeeze=False)[:, 0]
    for axes, (values, part) in zip(grid, panels, strict=False):
        plot_intervals(axes, part, x, hue, series, quantity.size)
        axes.set(xlabel=xlabel, ylabel=textwrap.fill(quantity.label, 24 if len(quantity.label) > 30 else 30))
        axes.set_title(textwrap.fill(shortened(settings_words(dict(zip(panel_keys, values, strict=True))), 130), 48))
    top = ((data["mean"] + data["ci95"].fillna(0)) / quantity.size).max()
    grid[0].set_ylim(0, 1.08 * top or 1)
    if hue:
        lines = {line.get_label(): line for axes in grid for line in axes.get_legend_handles_labels()[0]}
        figure.legend(lines.values(), lines, title=title, loc="outside upper center", ncols=columns)
    several = data["seeds"].max() > 1
    caption = "Means over the seeds, with 95% intervals." if several else "One seed per point, so no intervals."
    caption += f" The first {_MOST_PANELS} of {len(panels)} panels; the data has all." * (len(panels) > count)
    return Chart(quantity.column, quantity.title, f"{quantity.caption} {caption}".strip(), figure, data)


def _legend_columns(labels: list[str]) -> int:
    """Return how many of these labels go side by side in a legend."""
    longest = max(map(len, labels))
    if longest > 12 or len(labels) == 4:
        return 2
    return 3 if longest > 4 else 5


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
