"""The figures of a comparison."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from tdmasim import phrases
from tdmasim.reporting.charts.figures import INK, SHADES, Chart, canvas
from tdmasim.reporting.charts.studies.intervals import BOUND, BOUND_LOOK
from tdmasim.reporting.text import quantities
from tdmasim.reporting.text.names import in_reading_order, short_names
from tdmasim.reporting.text.quantities import HEADROOM, Quantity
from tdmasim.reporting.text.studies.comparison import Standings
from tdmasim.reporting.text.studies.ranking import marked

_PLAN_SHADE, _MAC_SHADE = SHADES[2], SHADES[1]
_FAILED_HATCH = "/////"


def comparison_charts(table: pd.DataFrame) -> Iterator[Chart]:
    """Yield a bar chart for the figure that leads the comparison, and then for each other that tells rows apart."""
    standings = Standings(table)
    rows = standings.rows
    others = [quantity for quantity in quantities.other_measures(rows) if quantity.column != "gap"]
    delay = [quantity for quantity in others if quantity.column == "common_delay_s"]
    total = [quantities.total_throughput(rows, "measured")] * bool(rows["objective"].ne("sum").any())
    lead = [standings.lead] * bool(rows[standings.lead.column].any()) or standings.objectives[:1]
    for quantity in dict.fromkeys((*lead, *delay, *standings.objectives, *total, *others)):
        values = rows[quantity.column].dropna().astype(float)
        if quantity not in (*lead, *delay) and np.allclose(values, values.max(), rtol=2e-3, atol=0):
            continue
        if quantity in standings.objectives:
            yield _objective_chart(standings, quantity)
        elif quantity == HEADROOM:
            note = " It is predicted for a plan that passes, and measured otherwise."
            data = rows[["method", "verdict", "headroom"]].assign(bound=rows["headroom_bound"])
            yield _bars(rows, data, quantity, quantity.caption + note)
        else:
            yield _bars(rows, rows[["method", "verdict", quantity.column]], quantity, quantity.caption)


def _objective_chart(standings: Standings, objective: Quantity) -> Chart:
    """Chart an objective against its bound, and label each bar with its share of that."""
    rows = standings.rows
    data = rows[["method", "verdict", objective.column, "share_of_bound"]].assign(
        bound=quantities.with_objective_columns(rows, "upper_bound")[objective.column]
    )
    caption = "As predicted for a plan that passes, and otherwise as" if standings.underloaded else "As"
    caption += " measured in the simulator."
    caption += " In brackets is the share of the bound." * bool(data["share_of_bound"].notna().any())
    return _bars(rows, data, objective, caption)


def _bars(rows: pd.DataFrame, data: pd.DataFrame, quantity: Quantity, caption: str) -> Chart:
    """Draw a bar for each row that has the quantity, with its value at the right, and its bound if `data` has one.

    Plans and MACs differ in shade. A row that fails is hatched, and says so in its name.
    """
    data = data.dropna(subset=quantity.column)
    values, places = data[quantity.column].astype(float), np.arange(len(data))
    fails, is_mac = data["verdict"] == "fail", rows.loc[data.index, "routes_from"].notna()
    bounded = "bound" in data and bool(data["bound"].any())
    keys: dict[str, Patch | Line2D] = {}
    if is_mac.any() and not is_mac.all():
        shades = {"Plan": _PLAN_SHADE, "MAC": _MAC_SHADE}
        keys = {name: Patch(facecolor=shade, edgecolor=INK) for name, shade in shades.items()}
    keys |= {BOUND: Line2D([], [], **BOUND_LOOK)} if bounded else {}

    figure, axes = canvas(0.55 + 0.22 * bool(keys) + 0.21 * len(data))
    colours = np.where(fails, "white", np.where(is_mac, _MAC_SHADE, _PLAN_SHADE))
    bars = axes.barh(places, values / quantity.size, 0.68, color=list(colours), edgecolor=INK)
    for bar, failed in zip(bars, fails, strict=True):
        bar.set_hatch(_FAILED_HATCH * failed)
    if bounded:
        bounds = data["bound"].to_numpy(float) / quantity.size
        steps = np.repeat(bounds, 2), np.column_stack([places - 0.5, places + 0.5]).ravel()
        axes.plot(*steps, **BOUND_LOOK)
    short = short_names(data["method"])
    names = (in_reading_order(marked(short[name], failed)) for name, failed in zip(data["method"], fails, strict=True))
    axes.set_yticks(places, names)
    axes.set(xlabel=quantity.label, xlim=(0, None), ylim=(len(data) - 0.5, -0.5))
    axes.grid(False, axis="y")
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=quantity.whole, steps=[1, 2, 2.5, 5, 10]))
    right = axes.secondary_yaxis("right")
    right.set_yticks(places, _value_labels(data, quantity))
    right.tick_params(length=0, pad=3)
    if keys:
        figure.legend(keys.values(), keys, loc="outside upper center", ncols=3, borderpad=0)
    return Chart(quantity.column, quantity.title, caption, figure, data)


def _value_labels(data: pd.DataFrame, quantity: Quantity) -> list[str]:
    """Write each row's value, followed by its share of the bound if `data` has that."""
    labels = [quantity.table_column[1](value) for value in data[quantity.column].astype(float)]
    shares = data["share_of_bound"] if "share_of_bound" in data else [np.nan] * len(data)
    return [
        label if pd.isna(share) else f"{label} ({phrases.percent(share, 0)})"
        for label, share in zip(labels, shares, strict=True)
    ]
