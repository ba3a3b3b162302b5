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

_BRIEF = ("measured_bps", "headroom", "gap", "deadline_missed", "cells", "lifetime_s")


def varied_keys(table: pd.DataFrame) -> list[str]:
    """The grid's keys are the columns before the seed. Without any that vary, the seed does."""
    keys = table.columns[: list(table.columns).index("seed")]
    return [key for key in keys if table[key].nunique(dropna=False) > 1] or ["seed"]


def leading(table: pd.DataFrame) -> list[quantities.Quantity]:
    """What was maximised, then the totals."""
    totals = [quantities.total(table, name) for name in ("predicted", "measured") if table[f"{name}_bps"].notna().any()]
    return [*quantities.maximised(table), *totals]


def sweep_table(table: pd.DataFrame, brief: bool = False) -> TextTable:
    """A row for each combination of settings, with means over the seeds."""
    table, keys = quantities.with_objectives(table), varied_keys(table)
    first = leading(table)
    shown = [q for q in (*first, *quantities.others(table)) if q is first[0] or q.column in _BRIEF or not brief]
    means = _means(table, keys, [quantity.column for quantity in shown])
    labels = {key: key_words(key, table[key]) for key in keys}
    rows = [row | {key: value_words(row[key], labels[key][1]) for key in keys} for row in means.to_dict("records")]
    judged = {"verdict": "Verdict", "service": "Service"} if table["verdict"].notna().any() else {}
    names = {key: label for key, (label, _) in labels.items()}
    if brief:  # In one column, which a narrow terminal repeats if it has to cut the table in two.
        width = max(map(len, names.values()))  # Or the header would be folded to the values' width.
        rows = [row | {"settings": " / ".join(row[key] for key in keys).ljust(width)} for row in rows]
        names = {"settings": " / ".join(names.values())}
    whole = text_table(rows, names | judged, quantities.columns(shown), [quantity.column for quantity in shown[1:]])
    if not brief:
        return whole
    trouble = means.assign(fine=(means["verdict"] == "pass").astype(int) + (means["service"] == "met"))
    order = trouble.sort_values(["fine", *(quantity.column for quantity in first[:1])], na_position="first").index
    return whole.worst(list(order), "combination", "results.csv has every point.")


def about_sweep(table: pd.DataFrame) -> list[str]:
    table, keys = quantities.with_objectives(table), varied_keys(table)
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

    first = quantities.maximised(table) or leading(table)[:1]
    means = _means(table, keys, [*(quantity.column for quantity in first), "headroom", "unreachable_sites"])
    for quantity in first:
        low, high = (means.loc[row] for row in (means[quantity.column].idxmin(), means[quantity.column].idxmax()))
        least, most = (quantity.words(row[quantity.column]) for row in (low, high))
        span = f"from {least} ({_at(means, low.name, keys)}) to {most} ({_at(means, high.name, keys)})"
        lines.append(f"{quantity.title}: {f'{most} throughout' if least == most else span}.")
    if means["headroom"].notna().any():
        # Cutting a site off raises the others' headroom, so the best setting is one that connects the most sites.
        order = means.dropna(subset="headroom").sort_values(["unreachable_sites", "headroom"], ascending=[True, False])
        rows = order.index[0], order.drop_duplicates(["unreachable_sites", "headroom"]).index[-1]
        best, worst = (
            among_connected(headroom_words(factor).replace("of it", "of the demand"), math.ceil(sites))
            for factor, sites in means.loc[list(rows), ["headroom", "unreachable_sites"]].to_numpy()
        )
        span = f"at best, {best} ({_at(means, rows[0], keys)}); at worst, {worst} ({_at(means, rows[1], keys)})"
        lines.append(f"Headroom: {best if best == worst else span}.")
    seeds = table["seed"].nunique()
    return lines + [f"Figures are means over {seeds:,} seeds."] * (seeds > 1 and keys != ["seed"])


def problems(table: pd.DataFrame) -> list[str]:
    """Each error once, with the first point that had it."""
    troubled = table[table["error"].notna() | (table["verdict"] == "fail")]
    keys, lines = list(dict.fromkeys((*varied_keys(table), "seed"))), []
    for error, points in troubled.groupby(troubled["error"].astype(object).fillna("the verdict is fail."), sort=False):
        others = f", and {phrases.count(len(points) - 1, 'other point')}" * (len(points) > 1)
        lines.append(f"At {_at(points, points.index[0], keys)}{others}: {error}")
    return lines


def _at(means: pd.DataFrame, row: Any, keys: list[str]) -> str:
    return settings_words(means.loc[[row], keys].to_dict("records")[0])


def settings_words(settings: Mapping[Any, Any]) -> str:
    return ", ".join(setting_words(key, value) for key, value in settings.items())


def _means(table: pd.DataFrame, keys: list[str], columns: list[str]) -> pd.DataFrame:
    def worst(bad: str, good: str) -> Any:
        def over(seeds: pd.Series) -> str:
            name = "error" if (seeds == "error").any() else bad
            count = int((seeds == name).sum())
            return (
                (name if count == len(seeds) else f"{count} {name}") if count else good if seeds.notna().any() else "–"
            )

        return over

    table = table.astype(dict.fromkeys(columns, float))
    table = table.assign(verdict=table["verdict"].astype(object).mask(table["error"].notna(), "error"))
    ways = dict.fromkeys(columns, "mean") | {"verdict": worst("fail", "pass"), "service": worst("short", "met")}
    return table.groupby(keys, sort=False, dropna=False).agg(ways).reset_index()
