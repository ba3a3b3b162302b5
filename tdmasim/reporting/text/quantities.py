"""The measures in a study's table of runs, with their titles and with units that suit their values."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from tdmasim.model.plan import CLOSED_GAP
from tdmasim.phrases import rate_unit
from tdmasim.reporting.text.tables import Column, number_format, percent_format, spec_format, usual_time_unit

# For each objective and its unit: the column that `with_objective_columns` adds, its title, and a short header.
_OBJECTIVES = {
    ("sum", "bit/s"): ("throughput", "Total throughput", "Total"),
    ("proportional-fair", "bit/s"): ("geometric_mean_bps", "Geometric mean rate", "Geometric mean"),
    ("max-min", "share"): ("smallest_share", "Smallest share of demand met", "Smallest share"),
    ("max-min", "bit/s"): ("smallest_bps", "Smallest flow rate", "Smallest rate"),
    ("max-min", "bit/s per weight"): ("smallest_weighted_bps", "Smallest rate per weight", "Smallest rate/weight"),
    ("deadline", "ratio"): ("deadline_ratio", "Smallest deadline ÷ worst delay", "Deadline ÷ delay"),
}
_AT_THE_BOUND = (0.9995, 1.01)  # Packets that cross the edges of the measured window move a share of 1 this much.


@dataclass(frozen=True)
class Quantity:
    """A numeric column of a study's table, and how figures, tables and sentences show it."""

    column: str
    title: str
    header: str  # A shorter title, for a table.
    unit: str = ""
    size: float = 1.0  # The size of the unit, by which the column's values are divided.
    digits: int = 2  # The least number of decimals. A small value gets more.
    caption: str = ""
    least: float = 0.0  # The range of the column's values, which no interval may leave.
    most: float = math.inf

    @property
    def label(self) -> str:
        """Return the title with its unit, for an axis."""
        return f"{self.title} ({self.unit})" if self.unit else self.title

    @property
    def whole(self) -> bool:
        """Return whether the values are whole numbers."""
        return not self.digits

    @property
    def table_column(self) -> Column:
        """Return the header and the formatter of this quantity's column in a text table."""
        if self.column == "headroom":
            return self.header, _format_headroom
        if self.column == "gap":
            return self.header, lambda value: percent_format(self.digits)(value and value * (value > CLOSED_GAP))
        if self.unit == "%":
            return self.header, percent_format(self.digits)
        write = spec_format(",.0f", self.size) if self.whole else number_format(self.digits, self.size)
        return f"{self.header} ({self.unit})" if self.unit else self.header, write

    def words(self, value: float) -> str:
        """Write one value with its unit, for a sentence."""
        return f"{self.table_column[1](value)} {self.unit}".removesuffix(" %").strip()


def _format_headroom(factor: float | None) -> str:
    """Format a headroom, the multiple of the demands that fits. It is rounded down, so 0.999 never shows as 1."""
    if factor is None or not factor > 0:
        return number_format(2)(factor)
    places = max(2, 2 - int(np.floor(np.log10(factor * (1 + 1e-6)))))
    return number_format(places, 10**places)(np.floor(factor * 10**places * (1 + 1e-6)))


HEADROOM = Quantity(
    "headroom",
    "Headroom (× demand)",
    "Headroom",
    caption="Above 1, all demands can grow that many times. Below 1, only that share of them fits.",
)
SHARE_OF_BOUND = Quantity("share_of_bound", "Share of the bound", "Share of bound", "%", 0.01, 1, most=1.0)
MISSED_DEADLINES = Quantity("deadline_missed", "Missed deadlines", "Missed", "%", 0.01, 2, most=1.0)


def with_objective_columns(table: pd.DataFrame, source: str = "objective_value") -> pd.DataFrame:
    """Spread the column `source` over a column for each objective, since different objectives cannot share one."""
    rows = {key: (table["objective"] == key[0]) & (table["objective_unit"] == key[1]) for key in _OBJECTIVES}
    # A site that is not connected has none of its demand met.
    unserved = (table["objective_unit"] == "share") & (table["unreachable_sites"].fillna(0) > 0)
    values = table[source].mask(unserved.astype(bool), 0.0)
    return table.assign(**{_OBJECTIVES[key][0]: values.where(own) for key, own in rows.items()})


def objectives(table: pd.DataFrame, with_total: bool = False) -> list[Quantity]:
    """Return a quantity for each column of `with_objective_columns` that has values.

    The objective "sum" is left out unless `with_total` is set, since tables show the total throughput anyway.
    """
    found = []
    for (objective, unit), (column, title, header) in _OBJECTIVES.items():
        if table[column].notna().any() and (with_total or objective != "sum"):
            name, size = {"share": ("%", 0.01), "ratio": ("", 1.0)}.get(unit) or rate_unit(table[column].max())
            digits = {"share": 1, "ratio": 2}.get(unit, 3)
            found.append(Quantity(column, title, header, name, size, digits, most=1.0 if unit == "share" else math.inf))
    return found


def with_share_of_bound(table: pd.DataFrame, source: str) -> pd.DataFrame:
    """Add the column of `SHARE_OF_BOUND`: the objective in the column `source`, over the row's bound."""
    share = table[source] / table["upper_bound"].where(table["upper_bound"] > 0)
    return table.assign(share_of_bound=share.mask(share.between(*_AT_THE_BOUND), 1.0))


def with_fairness_of_demand(table: pd.DataFrame) -> pd.DataFrame:
    """Replace the fairness of the rates by that of the shares of demand met, in the rows whose flows have demands."""
    return table.assign(fairness=table["demand_fairness"].fillna(table["fairness"]))


def without_failed_predictions(table: pd.DataFrame) -> pd.DataFrame:
    """Blank the predicted and frame rates of the rows that fail, since the simulation has refuted them."""
    return table.assign(**{key: table[key].mask(table["verdict"] == "fail") for key in ("predicted_bps", "frame_bps")})


def total_throughput(table: pd.DataFrame, name: str) -> Quantity:
    """Return the quantity for the total throughput, where `name` is "predicted" or "measured"."""
    unit, size = rate_unit(table[["predicted_bps", "measured_bps"]].max(axis=None))
    return Quantity(f"{name}_bps", f"{name.capitalize()} throughput", name.capitalize(), unit, size, 3)


def other_measures(table: pd.DataFrame) -> list[Quantity]:
    """Return the measures besides the objective and the throughput for which any row has a value.

    The number of cells is included only where deadlines or batteries make it matter.
    """

    def has(column: str) -> bool:
        return column in table and bool(table[column].notna().any())

    shortest_s = table["lifetime_s"].min() if has("lifetime_s") else 0
    lifetime = ("days", 86400.0) if shortest_s >= 86400 else ("h", 3600.0) if shortest_s >= 3600 else ("s", 1.0)
    delay = usual_time_unit(table.filter(["delay_mean_s", "common_delay_s"]))
    least_fairness = 1 / int(table["flow_count"].max()) if has("flow_count") else 0.0
    sensors = has("deadline_missed") or has("lifetime_s") or has("deadline_ratio")
    every = [
        HEADROOM,
        Quantity("gap", "Gap to the bound", "Gap", "%", 0.01, 1, most=1.0),
        MISSED_DEADLINES,
        *[Quantity("cells", "Cells in the frame", "Cells", digits=0)] * sensors,
        Quantity("cells_per_s", "Cells a second", "Cells/s", digits=1),
        Quantity("lifetime_s", "Lifetime of the first to die", "Lifetime", *lifetime, 1),
        Quantity("common_delay_s", "Mean delay at equal traffic", "Common delay", *delay, 1),
        *[Quantity("fairness", "Fairness (Jain's index)", "Fairness", least=least_fairness, most=1.0)]
        * (least_fairness < 1),
        Quantity("delay_mean_s", "Mean delay", "Mean delay", *delay, 1),
        Quantity("frame_slots", "Frame length (slots)", "Slots", digits=0, least=1.0),
        Quantity("planning_s", "Planning time", "Planning", "s", 1.0, 1),
    ]
    return [quantity for quantity in every if has(quantity.column)]


def table_columns(quantities: list[Quantity]) -> dict[str, Column]:
    """Return the columns of a text table for these quantities, by their keys."""
    return {quantity.column: quantity.table_column for quantity in quantities}
