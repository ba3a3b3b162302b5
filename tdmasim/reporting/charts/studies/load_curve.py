"""The figures of a load curve. All its plans and MACs share one axis of offered traffic."""

from collections.abc import Iterator

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, NullFormatter

from tdmasim.phrases import rate_unit, short_number, time_unit
from tdmasim.reporting.charts.figures import GREY, INK, Chart, canvas
from tdmasim.reporting.charts.studies.intervals import FAILS, legend_columns, mark_failures, series_looks
from tdmasim.reporting.text.names import short_names
from tdmasim.reporting.text.quantities import Quantity
from tdmasim.reporting.text.studies.load_curve import curves, saturation_load

_SATURATED = "Saturated"


def load_charts(table: pd.DataFrame) -> Iterator[Chart]:
    """Yield charts of the throughput, the delays and the mean queue against the offered traffic."""
    rate, delay = rate_unit(table["offered_bps"].max()), time_unit(table["delay_mean_s"].min())
    saturated = "From each dotted line on, a curve is saturated, and its markers are hollow."
    of_the_run = f"{saturated} The figure then depends on the queues' size and the run's length."
    shown = {
        "throughput": Quantity("measured_bps", "Measured throughput", "", *rate, caption=saturated),
        "delay": Quantity("delay_mean_s", "Mean delay", "", *delay, caption=of_the_run),
        "queue": Quantity("queue_mean_packets", "Mean queue, all nodes", "", "packets", caption=of_the_run),
        "delay_p99": Quantity("delay_p99_s", "99th percentile of delay", "", *delay, caption=of_the_run),
    }
    for name, quantity in shown.items():
        if name == "throughput" or (table[quantity.column] > 0).any():
            yield _chart(table, name, quantity)


def _chart(table: pd.DataFrame, name: str, quantity: Quantity) -> Chart:
    """Chart one quantity with a line for each curve. All but the throughput get a logarithmic scale."""
    named, (unit, size) = curves(table), rate_unit(table["offered_bps"].max())
    short = short_names(named, 20)
    columns = legend_columns(list(short.values()))
    figure, axes = canvas(2.4 + (0.1 + 0.15 * -(-len(named) // columns)) * (len(named) > 1))
    lines, marks = {}, {}
    for (curve, rows), look in zip(named.items(), series_looks(len(named)), strict=True):
        x, y, hollow = rows["offered_bps"] / size, rows[quantity.column] / quantity.size, rows["saturated"]
        (lines[f" {short[curve]}"],) = axes.plot(x, y, **look)
        axes.plot(
            x[hollow], y[hollow], color=look["color"], marker=look["marker"], linestyle="", markerfacecolor="white"
        )
        if quantity.column == "measured_bps" and rows["measured_ci_bps"].notna().any():
            half = rows["measured_ci_bps"] / quantity.size
            axes.errorbar(x, y, [half.clip(upper=y), half], fmt="none", color=look["color"], linewidth=0.7)
        mark_failures(axes, x[rows["verdict"] == "fail"], y[rows["verdict"] == "fail"])
        if (load := saturation_load(rows)) is not None:
            axes.axvline(x[rows["load"] == load].iloc[0], color=look["color"], linestyle=":", linewidth=0.9)
            marks[_SATURATED] = Line2D([], [], color=INK, linestyle=":", marker="o", markerfacecolor="white")
    axes.set(xlabel=f"Offered traffic ({unit})", ylabel=quantity.label, xlim=(0, None))
    if quantity.column == "measured_bps":
        axes.set_ylim(0, 1.15 * table["measured_bps"].max() / quantity.size or 1)
        marks["All that is offered"] = axes.axline((0, 0), slope=1, color=GREY, linewidth=0.6, zorder=1)
    else:
        _use_log_scale(axes)
    marks |= {label: line for line, label in zip(*axes.get_legend_handles_labels(), strict=True) if label == FAILS}
    if len(named) > 1:
        figure.legend(lines.values(), lines, loc="outside upper center", ncols=columns)
    if marks:
        figure.legend(marks.values(), marks, loc="outside lower center", ncols=3, handlelength=1.4)
    data = table[["method", "mac", "load", "offered_bps", quantity.column, "saturated", "verdict"]]
    return Chart(name, quantity.title, quantity.caption * (_SATURATED in marks), figure, data)


def _use_log_scale(axes: Axes) -> None:
    """Give the y axis a logarithmic scale with plain numbers, between whole powers of ten."""
    axes.set_yscale("log", nonpositive="mask")
    low, high = axes.get_ylim()
    ticks = axes.yaxis.get_major_locator().tick_values(low, high)
    axes.set_ylim(max((t for t in ticks if t <= low), default=low), min((t for t in ticks if t >= high), default=high))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: short_number(value)))
    axes.yaxis.set_minor_formatter(NullFormatter())
