"""The figures of one run."""

import math

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.ticker import MaxNLocator

from tdmasim.experiments.result import Result
from tdmasim.model.plan import Plan
from tdmasim.phrases import rate_unit
from tdmasim.reporting.charts import BLUE, GREY, ORANGE, PALETTE, Chart, bars, canvas, label, legend_above

_MOST_ROWS = 20
_MOST_FRAME_ROWS, _MOST_FRAME_COLUMNS = 150, 400


def _objective_axis(plan: Plan, largest: float) -> tuple[str, float]:
    if plan.scenario.objective_is_a_share:
        return "Smallest share of demand met (%)", 0.01
    unit, size = rate_unit(largest)
    weighted = "/weight" if set(plan.scenario.weights) != {1} else ""
    return f"Total throughput ({unit})" if plan.objective == "sum" else f"Smallest rate{weighted} ({unit})", size


def funnel(plan: Plan, result: Result) -> Chart:
    of = plan.scenario.objective_value
    values = [plan.upper_bound, plan.objective_value, of(result.flows["frame_bps"]), of(result.flows["measured_bps"])]
    data = pd.DataFrame({"stage": ["Proven bound", "Predicted", "Frame", "Measured"], "objective": values})
    xlabel, size = _objective_axis(plan, max(values))
    figure, axes = canvas(1.5)
    sns.barplot(
        x=data["objective"] / size,
        y=data["stage"],
        hue=data["stage"],
        palette=[GREY, *PALETTE[:3]],
        saturation=1,
        ax=axes,
    )
    for group in axes.containers:
        axes.bar_label(group, fmt="%.2f", padding=3)  # type: ignore[arg-type]
    axes.set(xlabel=xlabel, ylabel="", xlim=(0, 1.22 * max(values) / size))
    caption = "No valid schedule beats the bound. The frame has whole slots. Measured is what arrived."
    return Chart("throughput", "From the bound to the measurement", caption, figure, data)


def flow_rates(result: Result) -> Chart:
    data = result.flows[["id", "predicted_bps", "frame_bps", "measured_bps"]]
    unit, size = rate_unit(data.iloc[:, 1:].max(axis=None))
    values = data.iloc[:, 1:].set_axis(["Predicted", "Frame", "Measured"], axis=1) / size
    if len(data) <= _MOST_ROWS:
        figure = bars([label(name) for name in data["id"]], values, f"Throughput ({unit})", "Flow")
        return Chart("flows", "Predicted against measured", "Each flow's three rates.", figure, data)
    figure, axes = canvas()
    axes.axline((0, 0), slope=1, color=GREY, linewidth=1)
    sns.scatterplot(values, x="Predicted", y="Measured", color=BLUE, zorder=3, ax=axes)
    axes.set(xlabel=f"Predicted ({unit})", ylabel=f"Measured ({unit})")
    return Chart("flows", "Predicted against measured", "A point per flow. On the line, the two agree.", figure, data)


def delays(result: Result) -> Chart | None:
    data = result.flows[["id", "delay_mean_s", "delay_median_s", "delay_p99_s"]].dropna()
    if data.empty:
        return None
    values = data[["delay_mean_s", "delay_p99_s"]].set_axis(["Mean", "99th percentile"], axis=1) * 1000
    if len(data) <= _MOST_ROWS:
        figure = bars([label(name) for name in data["id"]], values, "Delay (ms)", "Flow")
    else:
        figure, axes = canvas()
        sns.ecdfplot(values, palette=[BLUE, ORANGE], stat="percent", ax=axes)
        axes.set(xlabel="Delay (ms)", ylabel="Flows at or under it (%)", xlim=(0, None))
        legend_above(axes)
    return Chart("delays", "Delays", "From a packet's creation to the end of the slot that delivers it.", figure, data)


def queues(result: Result) -> Chart | None:
    if result.links.empty or not result.links["peak_queue"].any():
        return None
    data = result.links.nlargest(12, "peak_queue")[["sender", "receiver", "peak_queue", "queue_packets", "utilisation"]]
    names = [f"{label(a, 9)}→{label(b, 9)}" for a, b in zip(data["sender"], data["receiver"], strict=True)]
    figure = bars(names, data[["peak_queue"]], "Peak queue (packets)", "Link", whole=True)
    return Chart("queues", "Longest queues", "Over the whole run.", figure, data)


def over_time(result: Result) -> Chart:
    data = result.throughput_over_time
    total = data.sum(axis=1)
    unit, size = rate_unit(max(total.max(), result.frame_bps))
    figure, axes = canvas()
    axes.axvspan(0, result.warmup_s, color="#EEEEEE", label="Warm-up")
    axes.axhline(result.frame_bps / size, color=ORANGE, linestyle="--", label="Frame")
    sns.lineplot(
        x=data.index, y=total / size, color=BLUE, label="Delivered", marker="o" if len(data) < 30 else None, ax=axes
    )
    axes.set(xlabel="Time (s)", ylabel=f"Throughput ({unit})", xlim=(0, result.duration_s))
    axes.set_ylim(0, 1.1 * max(total.max(), result.frame_bps) / size or 1)
    legend_above(axes)
    long = data.stack().rename_axis(["time_s", "flow"]).rename("delivered_bps").reset_index()
    return Chart("time", "Throughput over time", "All flows together. The data has each flow apart.", figure, long)


def drops(result: Result) -> Chart | None:
    data = pd.DataFrame(result.packets["dropped"].items(), columns=["cause", "packets"])
    if data.empty:
        return None
    figure = bars(list(data["cause"]), data[["packets"]], "Dropped (packets)", "Cause", whole=True)
    return Chart("drops", "Drops by cause", "Over the whole run.", figure, data)


def frame_chart(plan: Plan) -> Chart | None:
    frame = plan.frame
    busy = frame.slots_of_links()
    if not busy:
        return None
    shown = sorted(busy, key=lambda link: -len(busy[link]))[:_MOST_FRAME_ROWS]
    width = min(len(frame.slots), _MOST_FRAME_COLUMNS)
    cells = np.array([np.bincount(busy[link], minlength=width)[:width] for link in shown])
    named = len(shown) <= 25
    figure, axes = canvas(1.1 + 0.17 * len(shown) if named else 4.4)
    sns.heatmap(
        cells,
        cmap=["white", BLUE],
        vmin=0,
        vmax=1,
        cbar=False,
        xticklabels=False,
        yticklabels=False,
        rasterized=cells.size > 600,
        linewidths=0.5 * (named and width <= 60),
        ax=axes,
    )
    step = MaxNLocator(8, integer=True).tick_values(0, max(width - 1, 1))
    ticks = range(0, width, math.ceil(step[1] - step[0]))
    axes.set_xticks([tick + 0.5 for tick in ticks], map(str, ticks))
    rows = range(len(shown)) if named else range(0, len(shown), 20)
    names = [f"{label(shown[i][0], 9)}→{label(shown[i][1], 9)}" if named else str(i + 1) for i in rows]
    axes.set_yticks([i + 0.5 for i in rows], names, fontsize=8)
    axes.set(xlabel=f"Slot ({frame.slot_s * 1000:g} ms each)", ylabel="Link" if named else "Link (rank by airtime)")
    data = pd.DataFrame(
        [(int(slot), *shown[row]) for slot, row in np.argwhere(cells.T)], columns=["slot", "sender", "receiver"]
    )
    caption = (
        f"When each link is active: {len(shown)} of {len(busy):,} links, and {width} of {len(frame.slots):,} slots."
    )
    return Chart("frame", "The frame", caption, figure, data)


def search_history(plan: Plan) -> Chart | None:
    if plan.search is None or len(plan.search.history) < 2:
        return None
    data = pd.DataFrame([point.model_dump() for point in plan.search.history])
    ylabel, size = _objective_axis(plan, data["upper_bound"].max())
    figure, axes = canvas()
    for column, name, colour, dashes in (
        ("upper_bound", "Proven bound", GREY, "--"),
        ("objective_value", "Plan", BLUE, "-"),
    ):
        line = {"label": name, "color": colour, "linestyle": dashes, "drawstyle": "steps-post"}
        sns.lineplot(x=data["elapsed_s"], y=data[column] / size, errorbar=None, ax=axes, **line)
    axes.set(xlabel="Planning time (s)", ylabel=ylabel, xlim=(0, None), ylim=(0, None))
    legend_above(axes)
    return Chart("search", "Column generation", "The optimum lies between the lines.", figure, data)
