"""The figures of a run under a MAC other than the plan's frame, and of the search for the largest load.

A function returns None where the run has nothing for it to show.
"""

import numpy as np
import pandas as pd
from matplotlib.collections import PolyCollection
from matplotlib.ticker import MaxNLocator, NullFormatter, StrMethodFormatter

from tdmasim.evaluation.result import Result
from tdmasim.evaluation.running.load_search import SUSTAINED_SHARE
from tdmasim.phrases import time_unit
from tdmasim.reporting.charts.figures import (
    BLUE,
    GREY,
    INK,
    RED,
    SHADES,
    SMALL_PT,
    Chart,
    bar_chart,
    canvas,
    legend_above,
)
from tdmasim.reporting.text.names import in_reading_order, link_names, short_names

_MOST_ROWS = 30
_WINDOW_TRANSMISSIONS = 30  # The figure of transmissions covers the time that this many would take one after another.


def is_continuous(result: Result) -> bool:
    """Return whether the run's transmissions began at any moment, as opposed to the start of a slot."""
    return result.mac == "csma" and not result.mac_is_policy


def lost_tries(result: Result) -> Chart | None:
    """Chart the tries that were lost by cause, beside those that got through."""
    if not result.lost_tries:
        return None
    got_through = result.packet_hops - sum(result.lost_tries.values())
    data = pd.DataFrame({"got through": got_through, **result.lost_tries}.items(), columns=["outcome", "tries"])
    figure = bar_chart(list(data["outcome"]), data[["tries"]], "Tries", "", whole=True)
    axes = figure.axes[0]
    for bar in axes.patches[1:]:
        bar.set_facecolor(SHADES[1])
    for row, tries in enumerate(data["tries"]):
        axes.annotate(f"{tries:,}", (tries, row), (2, 0), textcoords="offset points", va="center")
    axes.set_xlim(0, 1.3 * data["tries"].max())
    return Chart(
        "lost-tries", "Lost tries by cause", "Over the whole run. A lost packet may be sent again.", figure, data
    )


def queues_over_time(result: Result) -> Chart | None:
    """Chart the number of packets in all queues together over the run."""
    if not any(result.timeline.queued_packets):
        return None
    data = pd.DataFrame({"time_s": result.timeline.edges_s, "queued_packets": result.timeline.queued_packets})
    unit, size = time_unit(result.duration_s)
    figure, axes = canvas(1.8)
    axes.axvspan(0, result.warmup_s / size, color="#EEEEEE", label="Warm-up")
    axes.plot(data["time_s"] / size, data["queued_packets"], color=BLUE, label="Queued")
    axes.set(xlabel=f"Time ({unit})", ylabel="Packets", xlim=(0, result.duration_s / size), ylim=(0, None))
    axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    axes.legend()
    legend_above(axes)
    caption = "All queues together. A line that keeps rising means that the load is not sustained."
    return Chart("backlog", "Queues over time", caption, figure, data)


def load_trials(result: Result) -> Chart | None:
    """Chart what the worst flow delivered at each load that the search tried."""
    if len(result.load_trials) < 3:
        return None
    data = pd.DataFrame([trial.model_dump() for trial in result.load_trials]).sort_values("load")
    figure, axes = canvas(1.8)
    axes.axhline(100 * SUSTAINED_SHARE, color=GREY, linestyle="--", linewidth=0.8)
    for sustained, label, colour, marker in ((True, "Sustained", BLUE, "o"), (False, "Not sustained", RED, "v")):
        if len(own := data[data["sustained"] == sustained]):
            axes.plot(own["load"], 100 * own["least_delivered"], marker, color=colour, label=label)
    axes.set(xlabel="Load (× the plan's rates)", ylabel="Worst flow delivers (%)")
    axes.xaxis.set_major_locator(MaxNLocator(5))
    if data["load"].max() > 20 * data["load"].min():
        axes.set_xscale("log")
        axes.xaxis.set(major_formatter=StrMethodFormatter("{x:g}"), minor_formatter=NullFormatter())
    axes.legend()
    legend_above(axes)
    caption = f"Each point is a run. Every flow must deliver {SUSTAINED_SHARE:.0%} of what it offers, the dashed line."
    if (data["sustained"] & (data["least_delivered"] < SUSTAINED_SHARE)).any():
        caption += " A flow with few packets may have some still under way."
    return Chart("loads", "The search for the largest load", caption, figure, data)


def transmissions(result: Result) -> Chart | None:
    """Chart the first transmissions after the warm-up, with a row for each link or, under csma, for each sender."""
    log = result.transmissions
    if log is None or log.empty:
        return None
    start_s = log["start_s"].min()
    window_s = _WINDOW_TRANSMISSIONS * (log["end_s"] - log["start_s"])[log["kind"] == "data"].median()
    data = log[log["start_s"] < start_s + window_s * (1 - 1e-9)] if window_s > 0 else log
    by_sender = is_continuous(result)
    keys = pd.Series(list(zip(data["sender"], data["sender" if by_sender else "receiver"], strict=True)), data.index)
    busiest = set(keys.value_counts().index[:_MOST_ROWS])
    order = {name: i for i, name in enumerate(() if result.nodes is None else result.nodes["id"])}
    rows = sorted(busiest, key=lambda key: (order.get(key[0], 0), order.get(key[1], 0)))
    names = list(short_names(sender for sender, _ in rows).values()) if by_sender else link_names(rows)
    row = keys.map(lambda key: rows.index(key) if key in busiest else np.nan)
    unit, size = time_unit(data["end_s"].max() - start_s)
    figure, axes = canvas(0.85 + 0.115 * max(len(rows), 4))
    lost = data["lost"] != ""
    kinds = {"Data": (~lost & (data["kind"] == "data"), BLUE), "ACK": (~lost & (data["kind"] == "ack"), INK)}
    for label, (chosen, colour) in (kinds | {"Lost": (lost, SHADES[1])}).items():
        own = data.assign(row=row)[chosen & row.notna()]
        boxes = [
            [((x - start_s) / size, y + dy) for x, dy in ((left, -0.4), (right, -0.4), (right, 0.4), (left, 0.4))]
            for left, right, y in own[["start_s", "end_s", "row"]].to_numpy()
        ]
        if boxes:
            edge = "none" if label == "ACK" else "white"
            axes.add_collection(PolyCollection(boxes, facecolors=colour, edgecolors=edge, label=label, zorder=2))
    noun = "Sender" if by_sender else "Link"
    axes.set(
        xlabel=f"Time from the first ({unit})",
        ylabel=noun + f" ({len(rows)} of {keys.nunique():,})" * (len(rows) < keys.nunique()),
        xlim=(0, (data["end_s"].max() - start_s) / size),
        ylim=(len(rows) - 0.5, -0.5),
    )
    axes.set_yticks(range(len(rows)), map(in_reading_order, names), fontsize=SMALL_PT)
    axes.legend()
    legend_above(axes)
    return Chart("transmissions", "Transmissions", "The first ones after the warm-up.", figure, data)
