"""Means over a sweep's seeds, with their 95% intervals, and the choice of the seeds that count."""

import math
from collections.abc import Sequence

import pandas as pd

from tdmasim import phrases
from tdmasim.evaluation.tally import confidence_half_width
from tdmasim.formats.native.sweep_file import names_a_contender
from tdmasim.reporting.text.quantities import Quantity


def varied_keys(table: pd.DataFrame) -> list[str]:
    """Return the grid's keys that take more than one value, or ["seed"] if none does.

    The grid's keys are the table's columns before "seed".
    """
    keys = table.columns[: list(table.columns).index("seed")]
    return [key for key in keys if table[key].nunique(dropna=False) > 1] or ["seed"]


def split_keys(table: pd.DataFrame) -> tuple[list[str], list[str]]:
    """Return the varied keys that choose the method or the MAC, and then the other varied keys."""
    keys = varied_keys(table)
    return [key for key in keys if names_a_contender(key)], [key for key in keys if not names_a_contender(key)]


def group_numbers(table: pd.DataFrame, keys: Sequence[str]) -> pd.Series:
    """Return a number for each row, which rows share if they agree on all of `keys`."""
    return table.groupby(list(keys), sort=False, dropna=False).ngroup() if keys else pd.Series(0, table.index)


def on_common_seeds(table: pd.DataFrame) -> pd.Series:
    """Return which points count towards the means: those of the seeds on which every combination of settings ran.

    Otherwise a method that crashes on the hard networks would be judged on the easy ones alone. A combination that ran
    on no seed has no mean, and costs the others none of theirs. If no seed is complete over the whole grid, seeds are
    kept wherever all the methods and MACs ran under the same other settings.
    """
    ran = table["error"].isna()
    crashed = ~ran & ran.groupby(group_numbers(table, varied_keys(table))).transform("any")
    kept = ran & ~crashed.groupby(table["seed"]).transform("any")
    if kept.any():
        return kept
    return ran & ~crashed.groupby(group_numbers(table, [*split_keys(table)[1], "seed"])).transform("any")


def means_with_intervals(
    table: pd.DataFrame, keys: Sequence[str], column: str, least: float = 0.0, most: float = math.inf
) -> pd.DataFrame:
    """Return a column's mean over the seeds for each combination of `keys` that has a value on all of its seeds.

    "low" and "high" are the ends of the 95% Student's t interval, cut to the measure's range from `least` to `most`.
    "seeds" is the number of seeds, and "failed" the number on which the verdict is "fail".
    """
    points = table.assign(value=table[column].astype(float), failed=table["verdict"] == "fail")
    groups = points.groupby(list(keys), sort=False, dropna=False)
    means = groups["value"].agg(
        mean="mean", half=confidence_half_width, bottom="min", top="max", seeds="size", known="count"
    )
    low = (means["mean"] - means["half"]).clip(lower=means["bottom"].clip(upper=least))
    high = (means["mean"] + means["half"]).clip(upper=means["top"].clip(lower=most))
    found = means[["mean"]].assign(low=low, high=high, seeds=means["seeds"], failed=groups["failed"].sum())
    return found[means["known"] == means["seeds"]].reset_index()


def with_interval(quantity: Quantity, mean: float, low: float, high: float) -> str:
    """Write a mean as "5.00 ± 0.12", or as "0.91 [0.69, 1.00]" if the measure's range cuts its interval."""
    write = quantity.table_column[1]
    if math.isnan(low):
        return write(mean)
    number = write(mean).removesuffix("%")
    percent, places = "%" * (quantity.unit == "%"), len(number.partition(".")[2])
    if quantity.unit.endswith("bit/s") and "e" not in number and high > low:  # A wide interval needs fewer decimals.
        wanted = phrases.number(mean / quantity.size), phrases.number((high - low) / 2 / quantity.size, digits=2)
        places = min(places, max(len(text.partition(".")[2]) for text in wanted))
        number = f"{mean / quantity.size:,.{places}f}"

    def like_the_mean(value: float) -> str:
        return f"{value / quantity.size:.2e}" if "e" in number else f"{value / quantity.size:,.{places}f}"

    if math.isclose(mean - low, high - mean, rel_tol=1e-6, abs_tol=1e-6 * abs(mean) + 1e-12):
        return f"{number} ± {like_the_mean(abs(high - mean))}{percent}"
    return f"{number} [{like_the_mean(low)}, {like_the_mean(high)}]{percent}"


def measured_with_intervals(table: pd.DataFrame, quantity: Quantity) -> list[str]:
    """Write each row's measured throughput, with its interval over the replications if it has one."""
    rates = zip(table["measured_bps"], table["measured_ci_bps"], strict=True)
    return [with_interval(quantity, bps, 0.0 if half > bps else bps - half, bps + half) for bps, half in rates]
