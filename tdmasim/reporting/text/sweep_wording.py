"""The sentences and the table of a sweep, for the terminal and its page."""

import math
from collections import Counter
from collections.abc import Mapping
from typing import Any

import pandas as pd

from tdmasim import phrases
from tdmasim.reporting.text import quantities
from tdmasim.reporting.text.headroom import among_connected, headroom_words
from tdmasim.reporting.text.key_names import key_words, setting_words, value_words
from tdmasim.reporting.text.tables import TextTable, text_table

_BRIEF_COLUMNS = ("measured_bps", "headroom", "gap", "deadline_missed", "cells", "lifetime_s")  # For the terminal.


def varied_keys(table: pd.DataFrame) -> list[str]:
    """Return the grid's keys that take more than one value, or ["seed"] if none does.

    The grid's keys are the table's columns before "seed".
    """
    keys = table.columns[: list(table.columns).index("seed")]
    return [key for key in keys if table[key].nunique(dropna=False) > 1] or ["seed"]


def leading_quantities(table: pd.DataFrame) -> list[quantities.Quantity]:
    """Return the quantities that a sweep shows first: the objectives, and then the total throughputs."""
    totals = [
        quantities.total_throughput(table, name)
        for name in ("predicted", "measured")
        if table[f"{name}_bps"].notna().any()
    ]
    return [*quantities.objectives(table), *totals]


def sweep_table(table: pd.DataFrame, brief: bool = False) -> TextTable:
    """Return a table with a row for each combination of settings, and means over the seeds.

    With `brief` it has only the main columns and the worst rows, for the terminal.
    """
    table, keys = quantities.with_objective_columns(table), varied_keys(table)
    first = leading_quantities(table)
    shown = [
        q
        for q in (*first, *quantities.other_measures(table))
        if q is first[0] or q.column in _BRIEF_COLUMNS or not brief
    ]
    means = _means_over_seeds(table, keys, [quantity.column for quantity in shown])
    labels = {key: key_words(key, table[key]) for key in keys}
    rows = [row | {key: value_words(row[key], labels[key][1]) for key in keys} for row in means.to_dict("records")]
    judged = {"verdict": "Verdict", "service": "Service"} if table["verdict"].notna().any() else {}
    names = {key: label for key, (label, _) in labels.items()}
    if brief:  # The settings share one column, which a narrow terminal repeats if it has to cut the table in two.
        width = max(map(len, names.values()))  # Without padding, the header would fold to the values' width.
        rows = [row | {"settings": " / ".join(row[key] for key in keys).ljust(width)} for row in rows]
        names = {"settings": " / ".join(names.values())}
    whole = text_table(
        rows, names | judged, quantities.table_columns(shown), [quantity.column for quantity in shown[1:]]
    )
    if not brief:
        return whole
    trouble = means.assign(fine=(means["verdict"] == "pass").astype(int) + (means["service"] == "met"))
    order = trouble.sort_values(["fine", *(quantity.column for quantity in first[:1])], na_position="first").index
    return whole.worst_rows(list(order), "combination", "results.csv has every point.")


def about_sweep(table: pd.DataFrame) -> list[str]:
    """Return a sweep's summary: how its points ended, and the settings with the best and the worst figures."""
    table, keys = quantities.with_objective_columns(table), varied_keys(table)
    lines = [*_about_outcomes(table), *_about_extremes(table, keys)]
    seeds = table["seed"].nunique()
    return lines + [f"Figures are means over {seeds:,} seeds."] * (seeds > 1 and keys != ["seed"])


def _about_outcomes(table: pd.DataFrame) -> list[str]:
    """Count the points by verdict and service, and those at which sites are not connected."""
    errors, verdicts = int(table["error"].notna().sum()), Counter(table["verdict"].dropna())
    parts = verdicts | Counter({"planned only": len(table) - errors - verdicts.total(), "with an error": errors})
    counts = ", ".join(
        f"{parts[what]:,} {what}" for what in ("pass", "fail", "planned only", "with an error") if parts[what]
    )
    short = int((table["service"] == "short").sum())
    service = f" Service is short in {short:,}." if short else " Service is met in all that ran." * bool(verdicts)
    lines = [f"{phrases.count(len(table), 'point')}: {counts}.{service}"]
    if cut_off := int((table["unreachable_sites"] > 0).sum()):
        most_sites = phrases.count(int(table["unreachable_sites"].max()), "site")
        lines.append(f"At {phrases.count(cut_off, 'point')}, sites are not connected: at most {most_sites}.")
    return lines


def _about_extremes(table: pd.DataFrame, keys: list[str]) -> list[str]:
    """Name the settings at which each objective, and the headroom, is lowest and highest."""
    lines = []

    first = quantities.objectives(table) or leading_quantities(table)[:1]
    means = _means_over_seeds(table, keys, [*(quantity.column for quantity in first), "headroom", "unreachable_sites"])
    for quantity in first:
        low, high = (means.loc[row] for row in (means[quantity.column].idxmin(), means[quantity.column].idxmax()))
        least, most = (quantity.words(row[quantity.column]) for row in (low, high))
        least_at, most_at = (_settings_at(means, row.name, keys) for row in (low, high))
        span = f"from {least} ({least_at}) to {most} ({most_at})"
        lines.append(f"{quantity.title}: {f'{most} throughout' if least == most else span}.")
    if means["headroom"].notna().any():
        # Cutting a site off raises the others' headroom, so the best setting is one that connects the most sites.
        order = means.dropna(subset="headroom").sort_values(["unreachable_sites", "headroom"], ascending=[True, False])
        rows = order.index[0], order.drop_duplicates(["unreachable_sites", "headroom"]).index[-1]
        best, worst = (
            among_connected(headroom_words(factor).replace("of it", "of the demand"), math.ceil(sites))
            for factor, sites in means.loc[list(rows), ["headroom", "unreachable_sites"]].to_numpy()
        )
        best_at, worst_at = (_settings_at(means, row, keys) for row in rows)
        span = f"at best, {best} ({best_at}); at worst, {worst} ({worst_at})"
        lines.append(f"Headroom: {best if best == worst else span}.")
    return lines


def problems(table: pd.DataFrame) -> list[str]:
    """Return a line for each distinct error and one for failed verdicts, each with the first point that had it."""
    troubled = table[table["error"].notna() | (table["verdict"] == "fail")]
    keys, lines = list(dict.fromkeys((*varied_keys(table), "seed"))), []
    for error, points in troubled.groupby(troubled["error"].astype(object).fillna("the verdict is fail."), sort=False):
        others = f", and {phrases.count(len(points) - 1, 'other point')}" * (len(points) > 1)
        lines.append(f"At {_settings_at(points, points.index[0], keys)}{others}: {error}")
    return lines


def _settings_at(means: pd.DataFrame, row: Any, keys: list[str]) -> str:
    """Write the settings of one row in words."""
    return settings_words(means.loc[[row], keys].to_dict("records")[0])


def settings_words(settings: Mapping[Any, Any]) -> str:
    """Write several settings as a phrase, such as "transmit power 20 dBm, K = 2"."""
    return ", ".join(setting_words(key, value) for key, value in settings.items())


def _means_over_seeds(table: pd.DataFrame, keys: list[str], columns: list[str]) -> pd.DataFrame:
    """Return a row for each combination of `keys`, with the seeds' means of `columns` and their worst outcomes."""
    table = table.astype(dict.fromkeys(columns, float))
    table = table.assign(verdict=table["verdict"].astype(object).mask(table["error"].notna(), "error"))
    outcomes = {
        "verdict": lambda seeds: _worst_outcome(seeds, bad="fail", good="pass"),
        "service": lambda seeds: _worst_outcome(seeds, bad="short", good="met"),
    }
    return table.groupby(keys, sort=False, dropna=False).agg(dict.fromkeys(columns, "mean") | outcomes).reset_index()


def _worst_outcome(outcomes: pd.Series, bad: str, good: str) -> str:
    """Return the worst of the seeds' outcomes, with a count such as "2 fail" if only some of them had it."""
    worst = "error" if (outcomes == "error").any() else bad
    if count := int((outcomes == worst).sum()):
        return worst if count == len(outcomes) else f"{count} {worst}"
    return good if outcomes.notna().any() else "–"
