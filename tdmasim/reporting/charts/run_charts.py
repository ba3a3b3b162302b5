"""The figures of one run. A function returns None where the run has nothing for it to show."""

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from tdmasim.evaluation.result import Result
from tdmasim.model.plan import Plan
from tdmasim.phrases import number, power_unit, rate_unit, time_unit
from tdmasim.reporting.charts.figures import BLUE, GREY, INK, ORANGE, SHADES, Chart, bar_chart, canvas, legend_above
from tdmasim.reporting.text.claims import has_room_to_grow
from tdmasim.reporting.text.names import link_names, short_names
from tdmasim.reporting.text.run_wording import lifetime_unit, objective_within_demands
from tdmasim.reporting.text.tables import MOST_ROWS

_MOST_BARS = 12
_MOST_DEADLINES = 6  # This chart may lead the page, where it must fit on a phone's first screen.
_STEADY = 0.05  # A throughput that stays within this share of its mean draws a flat line.
_PARTS_OF_A_RUN = 5
_VISIBLE_SHARE = 0.01  # A bar shorter than this share of the longest one cannot be seen.


def _objective_axis(plan: Plan, largest: float) -> tuple[str, float]:
    """Return the label of an axis that shows the objective up to `largest`, and the size of its unit."""
    if plan.objective == "deadline":
        return "Smallest deadline / worst delay", 1.0
    if plan.scenario.objective_is_a_share:
        return f"Smallest share {'at connected sites' if plan.unreachable else 'of demand met'} (%)", 0.01
    unit, size = rate_unit(largest)
    if plan.objective == "proportional-fair":
        return f"Geometric mean rate ({unit})", size
    weighted = "/weight" if set(plan.scenario.weights) != {1} else ""
    return f"Total throughput ({unit})" if plan.objective == "sum" else f"Smallest rate{weighted} ({unit})", size


def _short_labels(ids: pd.Series) -> list[str]:
    return list(short_names(ids).values())


def _stage_bars(stages: pd.Series, xlabel: str) -> Figure:
    """Draw a labelled bar for each stage, in shades that darken from the bound to the measurement."""
    figure, axes = canvas(1.4)
    shades = [*SHADES[: len(stages) - 1], SHADES[-1]]
    bars = axes.barh(stages.index, stages, color=shades, edgecolor=INK)
    axes.bar_label(bars, fmt=lambda value: number(value, 2 * (value < 1000), 4), padding=2)
    axes.set(xlabel=xlabel, xlim=(0, 1.25 * stages.max()), ylim=(len(stages) - 0.4, -0.6))
    axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
    axes.grid(False, axis="y")
    return figure


def headroom(plan: Plan, result: Result) -> Chart | None:
    """Chart the demand beside how far it could grow. Where it does not fit, `objective_stages` shows more."""
    if not has_room_to_grow(plan):
        return None
    assert plan.headroom is not None and plan.headroom_bound is not None
    demand_bps = result.flows["demand_bps"].sum()
    stages = pd.Series(
        {
            "Proven bound": plan.headroom_bound * demand_bps,
            "Plan's capacity": plan.headroom * demand_bps,
            "Demand": demand_bps,
            "Measured": result.measured_bps,
        }
    )
    unit, size = rate_unit(demand_bps)
    figure = _stage_bars(stages / size, f"Total {'at connected sites' if plan.unreachable else 'throughput'} ({unit})")
    caption = "In the upper two bars, all demands have grown by the same factor."
    return Chart("headroom", "Room to grow", caption, figure, stages.rename_axis("stage").reset_index(name="total_bps"))


def objective_stages(plan: Plan, result: Result) -> Chart | None:
    """Chart the objective at each stage: the bound, the prediction, the frame and the measurement."""
    if plan.upper_bound is None:
        return _cells_a_second(plan) if result.uses_frame else None
    flows, stages = result.flows, {"Proven bound": plan.upper_bound, "Predicted": plan.objective_value}
    if plan.objective == "deadline":
        if not result.uses_frame:  # The bound and the prediction are about frames only.
            return None
        cut_off = (flows["delivered"] == 0) & ((flows["dropped"] > 0) | (flows["frame_bps"] == 0))
        stages["Measured"] = (flows["deadline_s"] / flows["delay_max_s"]).mask(cut_off, 0).min()
        caption = "From 1 up, every deadline is met. Measured goes by the slowest packets that arrived."
    else:
        if result.uses_frame:
            stages["Frame"] = plan.scenario.objective_value(flows["frame_bps"])
        stages["Measured"] = objective_within_demands(plan.scenario, flows["measured_bps"])
        caption = "The frame is the prediction in whole slots." if result.uses_frame else "Predicted is for the plan."
        caption += f" Measured is what arrived{f' at load {result.load:g}' * (result.load != 1)}."
    if plan.planned_for_other_radios:
        stages = {"Earlier bound" if stage == "Proven bound" else stage: value for stage, value in stages.items()}
        caption = "All but the measurement are for the settings that the plan was made with, which have changed."
    data = pd.DataFrame(stages.items(), columns=["stage", "objective"])
    most = data["objective"].max()
    if not most > 0:
        return None
    xlabel, size = _objective_axis(plan, most)
    figure = _stage_bars(pd.Series(stages) / size, xlabel)
    return Chart("throughput", "From the bound to the measurement", caption, figure, data)


def _cells_a_second(plan: Plan) -> Chart | None:
    """Chart the cells that a plan under [tsch] uses, beside the fewest that any schedule could."""
    if not plan.cells_per_s_bound or plan.planned_for_other_radios:
        return None
    stages = pd.Series({"Proven least": plan.cells_per_s_bound, "This schedule": plan.cells_per_s})
    caption = (
        "No schedule keeps the same flows on time with fewer than the upper bar. It may be that none comes near it."
    )
    data = stages.rename_axis("stage").reset_index(name="cells_per_s")
    return Chart("throughput", "Cells in use", caption, _stage_bars(stages, "Cells a second"), data)


def flow_rates(result: Result) -> Chart | None:
    """Chart each flow's rates as bars or, for many flows, as a scatter plot of measured against expected."""
    demands = bool(result.flows["demand_bps"].notna().any())
    stages = ["Demand"] * demands + ["Predicted", "Frame" if result.uses_frame else "Offered", "Measured"]
    data = result.flows[["id", *(f"{stage.lower()}_bps" for stage in stages)]]
    if len(data) < 2 or not data.iloc[:, 1:].any(axis=None):
        return None
    if np.allclose(data["measured_bps"], result.flows["demand_bps"], rtol=2 * _VISIBLE_SHARE, atol=0):
        return None  # Every flow has its demand, so the chart would only repeat the demands.
    unit, size = rate_unit(data.iloc[:, 1:].max(axis=None))
    values = data.iloc[:, 1:].set_axis(stages, axis=1) / size
    if len(data) <= MOST_ROWS:
        figure = bar_chart(_short_labels(data["id"]), values, f"Throughput ({unit})", "Flow")
        return Chart("flows", "Predicted against measured", "Each flow's rates.", figure, data)
    wanted = "Demand" if result.flows["demand_bps"].notna().all() else "Predicted"
    wanted = wanted if result.uses_frame else "Offered"
    figure, axes = canvas()
    axes.axline((0, 0), slope=1, color=GREY, linewidth=0.8)
    sns.scatterplot(values, x=wanted, y="Measured", color=BLUE, zorder=3, clip_on=False, ax=axes)
    limits = 0, 1.08 * values[[wanted, "Measured"]].max(axis=None) or 1
    axes.set(xlabel=f"{wanted} ({unit})", ylabel=f"Measured ({unit})", xlim=limits, ylim=limits)
    return Chart("flows", f"{wanted} against measured", "A point per flow. On the line, the two agree.", figure, data)


def deadlines(result: Result) -> Chart | None:
    """Chart the planned and measured worst delays of the tightest flows, as shares of their deadlines."""
    planned = "reliable_delay_s" if "reliable_delay_s" in result.flows else "worst_delay_s"
    data = result.flows[["id", "deadline_s", planned, "delay_max_s", "deadline_missed"]]
    used = data[[planned, "delay_max_s"]].div(data["deadline_s"], axis=0).dropna(how="all") * 100
    if used.empty:
        return None
    name = "Worst delay" if planned == "worst_delay_s" else "Reliable delay"
    used = used.set_axis([f"{name}, as planned", "Longest seen"], axis=1).dropna(axis=1, how="all")
    worst = used.loc[used.max(axis=1).nlargest(_MOST_DEADLINES).index]
    xlabel = "Delay" if used.shape[1] > 1 else used.columns[0]
    figure = bar_chart(_short_labels(data["id"][worst.index]), worst, f"{xlabel} (% of the deadline)", "Flow")
    figure.axes[0].axvline(100, color=INK, linestyle="--", linewidth=0.8)
    figure.axes[0].set_xlim(0, 1.05 * max(100, worst.max(axis=None)))
    caption = f"The {len(worst)} tightest of {len(used):,} flows. " * (len(worst) < len(used))
    caption += "Past the dashed line, a packet is late."
    caption += " The plan allows a few to be." * (planned != "worst_delay_s")
    return Chart("deadlines", "Deadlines", caption, figure, data)


def batteries(result: Result) -> Chart | None:
    """Chart the battery life of the nodes that draw most power or, without batteries, that power."""
    if result.nodes is None or "power_w" not in result.nodes or not result.nodes["power_w"].any():
        return None
    worst = result.nodes.nlargest(_MOST_BARS, "power_w")
    unit, size = power_unit(worst["power_w"].max())
    title, values, xlabel = "Power", worst[["power_w"]] / size, f"Power ({unit})"
    if result.lifetime_s is not None:
        unit, size = lifetime_unit(result.lifetime_s)
        title, values = "Battery life", worst.loc[worst["power_w"] > 0, ["lifetime_s"]] / size
        xlabel = f"Lifetime ({unit})"
    figure = bar_chart(_short_labels(worst["id"][values.index]), values, xlabel, "Node")
    caption = f"The {len(values)} of {len(result.nodes):,} nodes that draw most." * (len(values) < len(result.nodes))
    return Chart("nodes", title, caption, figure, result.nodes)


def delays(result: Result) -> Chart | None:
    """Chart each flow's mean and 99th-percentile delay as bars or, for many flows, as cumulative distributions."""
    data = result.flows[["id", "delay_mean_s", "delay_median_s", "delay_p99_s"]].dropna()
    if len(data) < 2:
        return None
    unit, size = time_unit(data["delay_p99_s"].max())
    values = data[["delay_mean_s", "delay_p99_s"]].set_axis(["Mean", "99th percentile"], axis=1) / size
    if len(data) <= MOST_ROWS:
        figure = bar_chart(_short_labels(data["id"]), values, f"Delay ({unit})", "Flow")
    else:
        figure, axes = canvas()
        for name, colour, dashes in zip(values, (BLUE, ORANGE), ("-", "--"), strict=True):
            sns.ecdfplot(values[name], color=colour, linestyle=dashes, label=name, stat="percent", ax=axes)
        axes.legend()
        axes.set(xlabel=f"Delay ({unit})", ylabel="Flows at or under it (%)", xlim=(0, None))
        legend_above(axes)
    return Chart("delays", "Delays", "From a packet's creation to its delivery.", figure, data)


def queues(result: Result) -> Chart | None:
    """Chart the peak length of the longest queues, unless they are all alike or no packet waits behind another."""
    if result.links.empty:
        return None
    # Under CSMA/CA and backpressure a queue belongs to a node, and each of its links reports the same one.
    by_node = result.routing == "backpressure" or (result.mac == "csma" and not result.mac_is_policy)
    longest = result.links.sort_values("peak_queue", ascending=False, kind="stable")
    longest = longest.drop_duplicates("sender") if by_node else longest
    data = longest[:_MOST_BARS][["sender", "receiver", "peak_queue", "queue_packets", "utilisation"]]
    if data["peak_queue"].nunique() < 2 or data["peak_queue"].max() < 2:
        return None
    names = link_names(list(zip(data["sender"], data["receiver"], strict=True)))
    names = list(short_names(list(data["sender"])).values()) if by_node else names
    figure = bar_chart(names, data[["peak_queue"]], "Peak queue (packets)", "Node" if by_node else "Link", whole=True)
    return Chart("queues", "Longest queues", "Over the whole run.", figure, data)


def throughput_over_time(result: Result) -> Chart | None:
    """Chart the total delivered throughput over the run, unless it is steady after the warm-up."""
    data = result.throughput_over_time
    total = data.sum(axis=1)
    measured = total[np.array(result.timeline.edges_s[:-1]) >= result.warmup_s * (1 - 1e-9)]
    # An interval may hold only a few packets, so the run is judged by longer parts. Those could hide a brief failure.
    parts = np.array([part.mean() for part in np.array_split(measured.to_numpy(), _PARTS_OF_A_RUN) if len(part)])
    has_failure = any(cause.endswith("_failure") for cause in (*result.packets["dropped"], *(result.lost_tries or ())))
    if not has_failure and np.allclose(parts, measured.mean(), rtol=_STEADY, atol=0):
        return None
    level, level_bps = ("Frame", result.frame_bps) if result.uses_frame else ("Offered", result.offered_bps)
    unit, size = rate_unit(max(total.max(), level_bps))
    clock_unit, clock_size = time_unit(result.duration_s)
    figure, axes = canvas()
    axes.axvspan(0, result.warmup_s / clock_size, color="#EEEEEE", label="Warm-up")
    axes.axhline(level_bps / size, color=ORANGE, linestyle="--", label=level)
    sns.lineplot(
        x=data.index / clock_size,
        y=total / size,
        color=BLUE,
        label="Delivered",
        marker="o" if len(data) < 30 else None,
        ax=axes,
    )
    axes.set(xlabel=f"Time ({clock_unit})", ylabel=f"Throughput ({unit})", xlim=(0, result.duration_s / clock_size))
    axes.set_ylim(0, 1.1 * max(total.max(), level_bps) / size or 1)
    legend_above(axes)
    long = data.stack().rename_axis(["time_s", "flow"]).rename("delivered_bps").reset_index()
    return Chart("time", "Throughput over time", "All flows together. The data has each flow apart.", figure, long)


def drops(result: Result) -> Chart | None:
    """Chart the dropped packets by cause, beside those that were delivered, if there are enough to be seen."""
    packets = result.packets
    if sum(packets["dropped"].values()) <= _VISIBLE_SHARE * packets["generated"]:
        return None
    fates = {"delivered": packets["delivered"], "in flight": packets["in_flight"], **packets["dropped"]}
    data = pd.DataFrame(fates.items(), columns=["cause", "packets"])
    figure = bar_chart(list(data["cause"]), data[["packets"]], "Packets", "", whole=True)
    return Chart("drops", "What became of the packets", "Over the whole run, with drops by cause.", figure, data)


def search_history(plan: Plan) -> Chart | None:
    """Chart how the objective and its bound moved during the planner's search."""
    if plan.search is None or plan.planned_for_other_radios or len(plan.search.history) < 2:
        return None
    data = pd.DataFrame([point.model_dump() for point in plan.search.history])
    if len(data.drop_duplicates(["objective_value", "upper_bound"])) < 3:
        return None  # A single step makes no curve.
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
    return Chart("search", "The search", "The best possible objective lies between the lines.", figure, data)
