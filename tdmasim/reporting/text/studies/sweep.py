"""The sentences and the table of a sweep."""

import dataclasses
import math
from collections import Counter
from collections.abc import Mapping
from typing import Any

import pandas as pd

from tdmasim import phrases
from tdmasim.experiments.sweep import SweepTables
from tdmasim.reporting.text import quantities
from tdmasim.reporting.text.headroom import among_connected, headroom_words
from tdmasim.reporting.text.key_names import key_words, setting_words, value_words
from tdmasim.reporting.text.quantities import HEADROOM, MISSED_DEADLINES, SHARE_OF_BOUND, Quantity
from tdmasim.reporting.text.studies.means import (
    group_numbers,
    means_with_intervals,
    on_common_seeds,
    split_keys,
    varied_keys,
    with_interval,
)
from tdmasim.reporting.text.studies.ranking import listed, marked, who_does_best, who_misses_deadlines
from tdmasim.reporting.text.tables import TextTable, text_table

_BRIEF_COLUMNS = ("headroom", "deadline_missed", "cells", "lifetime_s")  # The terminal's, besides the leading ones.
_SAME_TRAFFIC = 0.02  # Offered rates that differ by less than this share count as equal.


class Points:
    """A sweep's table, and the part of it on which its means rest.

    Attributes
    ----------
    table, keys
        All the points, and the keys of the grid that vary.
    contenders, conditions
        Those of `keys` that choose the method or the MAC, and the others.
    basis
        "measured", or "predicted" if nothing was simulated.
    counted
        The points of the common seeds, with a column for each objective and one for the share of the bound.
    """

    def __init__(self, table: pd.DataFrame) -> None:
        self.table, self.keys = table, varied_keys(table)
        self.contenders, self.conditions = split_keys(table)
        self.basis = "measured" if table["verdict"].notna().any() else "predicted"
        source = "measured_objective" if self.basis == "measured" else "objective_value"
        kept = quantities.with_fairness_of_demand(table[on_common_seeds(table)])
        self.counted = quantities.with_share_of_bound(quantities.with_objective_columns(kept, source), source)

    def means(self, quantity: Quantity) -> pd.DataFrame:
        """Return a quantity's mean and interval for each combination of settings that has one."""
        return means_with_intervals(self.counted, self.keys, quantity.column, quantity.least, quantity.most)

    @property
    def objectives(self) -> list[Quantity]:
        """A quantity for each objective, whose title says whether it is measured or predicted."""
        only_total = (self.counted["objective"] == "sum").all()
        return [
            dataclasses.replace(
                quantity,
                title=f"{self.basis.capitalize()} {quantity.title.lower()}",
                header=self.basis.capitalize() if only_total else quantity.header,
            )
            for quantity in quantities.objectives(self.counted, with_total=True)
        ]

    @property
    def leading(self) -> list[Quantity]:
        """The quantities that come first. Where methods or MACs are compared, the share of the bound leads."""
        title = f"{self.basis.capitalize()} objective, as a share of the bound"
        share = [dataclasses.replace(SHARE_OF_BOUND, title=title)] * bool(self.counted["share_of_bound"].notna().any())
        found = [*share, *self.objectives] if self.contenders else [*self.objectives, *share]
        if self.counted["objective"].ne("sum").any():
            found.append(quantities.total_throughput(self.counted, self.basis))
        return [MISSED_DEADLINES] * self.deadlines_lead + found

    @property
    def deadlines_lead(self) -> bool:
        """Whether methods or MACs are told apart by the deadlines that they miss, since all get the same traffic."""
        return bool(self.contenders and self.counted["deadline_missed"].any() and self.counted["load"].isna().all())

    def others(self, with_delay: bool) -> list[Quantity]:
        """Return the remaining measures that any counted point has."""
        left_out = ["delay_mean_s"] * (not with_delay) + [MISSED_DEADLINES.column] * self.deadlines_lead
        return [quantity for quantity in quantities.other_measures(self.counted) if quantity.column not in left_out]


def delays_are_comparable(tables: SweepTables) -> bool:
    """Return whether the methods and MACs of a sweep, if there are several, were all offered the same traffic."""
    contenders, conditions = split_keys(tables.results)
    if not contenders:
        return True
    offered = (
        tables.flows["offered_bps"].astype(float).groupby(group_numbers(tables.flows, [*conditions, "seed", "id"]))
    )
    return not (offered.min() < (1 - _SAME_TRAFFIC) * offered.max()).any()


def sweep_table(table: pd.DataFrame, brief: bool = False, with_delay: bool = False) -> TextTable:
    """Return a table with a row for each combination of settings, and means over the seeds with their intervals.

    With `brief` it has only the main columns and the worst rows, for the terminal.
    """
    points = Points(table)
    shown = points.leading + [q for q in points.others(with_delay) if not brief or q.column in _BRIEF_COLUMNS]
    if points.basis == "measured" and not brief and points.counted["predicted_bps"].notna().any():
        shown.append(quantities.total_throughput(points.counted, "predicted"))
    cells = _outcomes(table, points.keys).set_axis(group_numbers(table, points.keys).unique())
    counted = quantities.without_failed_predictions(points.counted).assign(cell=group_numbers(table, points.keys))
    means = [means_with_intervals(counted, ["cell"], q.column, q.least, q.most).set_index("cell") for q in shown]
    for quantity, own in zip(shown, means, strict=True):
        texts = [with_interval(quantity, *row) for row in own[["mean", "low", "high"]].to_numpy()]
        cells[quantity.column] = pd.Series(texts, own.index, object).reindex(cells.index, fill_value="–")

    labels = {key: key_words(key, table[key]) for key in points.keys}
    rows = [row | {key: value_words(row[key], labels[key][1]) for key in labels} for row in cells.to_dict("records")]
    names = {key: label for key, (label, _) in labels.items()}
    if brief:  # The settings share one column, which a narrow terminal repeats if it has to cut the table in two.
        width = max(map(len, names.values()))  # Without padding, the header would fold to the values' width.
        rows = [row | {"settings": " / ".join(row[key] for key in labels).ljust(width)} for row in rows]
        names = {"settings": " / ".join(names.values())}
    names |= {"verdict": "Verdict"} if points.basis == "measured" or table["error"].notna().any() else {}
    names |= {"service": "Service"} if points.basis == "measured" else {}
    numbers = {quantity.column: (quantity.table_column[0], str) for quantity in shown}
    whole = text_table(rows, names, numbers, list(numbers)[1:])
    whole = dataclasses.replace(whole, note=_table_note(points))
    if not brief:
        return whole
    trouble = pd.DataFrame(
        {"fine": (cells["verdict"] == "pass").astype(int) + (cells["service"] == "met")}
        | ({"first": means[0]["mean"]} if means else {})
    )
    minor = sorted(range(2, len(shown)), key=lambda i: shown[i].column not in _BRIEF_COLUMNS)
    whole = dataclasses.replace(whole, droppable=tuple(whole.text_columns + i for i in minor))
    order = trouble.sort_values(list(trouble.columns), na_position="first").index
    return whole.worst_rows(list(order), "combination", f"results.csv has every point. {whole.note}".strip())


def _table_note(points: Points) -> str:
    """Say over which seeds the means are taken."""
    seeds = points.counted.groupby(group_numbers(points.counted, points.keys))["seed"].size()
    if not seeds.max() > 1:
        return ""
    number = f"{seeds.max():,}" if seeds.min() == seeds.max() else f"{seeds.min():,} to {seeds.max():,}"
    return f"Figures are means over {number} seeds, with 95% intervals."


def about_sweep(table: pd.DataFrame) -> list[str]:
    """Return a sweep's summary. Its first sentence says which method does best, or how far the objective varies."""
    points = Points(table)
    if points.counted.empty:
        why = "every point had an error" if table["error"].notna().all() else "on no seed did every method and MAC run"
        return [f"There are no means, since {why}.", *_about_outcomes(table), *about_dropped_seeds(table)]
    answers = [*_about_contenders(points), *_about_extremes(points)]
    return [*answers[:1], *_about_outcomes(table), *about_dropped_seeds(table), *answers[1:], *_about_loads(points)]


def _about_contenders(points: Points) -> list[str]:
    """Rank the methods and MACs by their shares of the bound, their headroom and their missed deadlines."""
    if not points.contenders:
        return []
    lines, counted = [], points.counted
    shares, over = _contenders_means(points, SHARE_OF_BOUND)
    # Shares of the bounds of different objectives cannot be ranked.
    same_objective = counted["objective"].groupby(group_numbers(counted, points.conditions)).nunique().max() == 1
    if len(shares) and same_objective:
        share = {name: phrases.percent(value, 0) for name, value in shares.items()}
        what = points.objectives[0].title.lower() if len(points.objectives) == 1 else f"{points.basis} objective"
        best = who_does_best(shares, lambda name: f"a {what} of {share[name]} of the proven bound", share.__getitem__)
        lines.append(f"{best}{over}.")
    headrooms, over = _contenders_means(points, HEADROOM)
    if len(headrooms):
        room = {name: HEADROOM.words(value) for name, value in headrooms.items()}
        best = who_does_best(headrooms, lambda name: f"a headroom of {room[name]} times the demand", room.__getitem__)
        # The objective cannot tell apart the methods that meet every demand.
        lines.insert(0 if (headrooms >= 1).sum() > 1 else len(lines), f"{best}{over}.")
    missed, over = _contenders_means(points, MISSED_DEADLINES)
    if len(missed):
        lines.insert(0 if counted["load"].isna().all() else len(lines), f"{who_misses_deadlines(missed)}{over}.")
    return lines


def _contenders_means(points: Points, quantity: Quantity) -> tuple[pd.Series, str]:
    """Return each method's or MAC's mean, from the highest, and a clause that says over what it is taken.

    Only those settings and seeds count at which all of them have the quantity. One that never has it is left out.
    """
    counted = points.counted
    names = counted[points.contenders].map(value_words).agg(" / ".join, axis=1)
    fails = (counted["verdict"] == "fail").groupby(names).transform("any")
    names = pd.Series(map(marked, names, fails), names.index)
    network = group_numbers(counted, [*points.conditions, "seed"])
    values = counted[quantity.column].groupby([network, names]).mean().unstack()
    values = values[names.unique()].dropna(axis=1, how="all").dropna()
    seeds = counted.loc[network.isin(values.index), "seed"].nunique()
    dropped = " on which all ran" * (seeds < points.table["seed"].nunique())
    over = ["the other settings"] * bool(points.conditions)
    over += [f"the {phrases.count(seeds, 'seed')}{dropped}"] * (seeds > 1 or bool(dropped))
    ranked = values.mean().dropna().sort_values(ascending=False, kind="stable")
    return ranked, f", on average over {listed(over)}" if over else ""


def _about_outcomes(table: pd.DataFrame) -> list[str]:
    """Count the points by verdict and service, and those at which sites are not connected."""
    errors, verdicts = int(table["error"].notna().sum()), Counter(table["verdict"].dropna())
    parts = verdicts | Counter({"planned only": len(table) - errors - verdicts.total(), "with an error": errors})
    counts = ", ".join(
        f"{parts[what]:,} {what}" for what in ("pass", "fail", "planned only", "with an error") if parts[what]
    )
    short, total = int((table["service"] == "short").sum()), phrases.count(len(table), "point")
    if short:
        lines = [f"Service is short at {short:,} of {total}. Verdicts: {counts}."]
    else:
        lines = [f"{total}: {counts}.{' Service is met in all that ran.' * bool(verdicts)}"]
    lines[0] += " Points that fail stand at what was measured." * bool(verdicts["fail"])
    if cut_off := int((table["unreachable_sites"] > 0).sum()):
        most_sites = phrases.count(int(table["unreachable_sites"].max()), "site")
        lines.append(f"At {phrases.count(cut_off, 'point')}, sites are not connected: at most {most_sites}.")
    return lines


def about_dropped_seeds(table: pd.DataFrame) -> list[str]:
    """Return a sentence that names the seeds which the means leave out although some points ran on them."""
    counted, erred = on_common_seeds(table), table["error"].notna()
    dropped = table.loc[~counted, "seed"].unique()
    cell = group_numbers(table, varied_keys(table))
    causes = table[erred & table["seed"].isin(dropped) & (~erred).groupby(cell).transform("any")]
    if causes.empty:
        return []
    seeds = sorted(causes["seed"].unique())
    keys = split_keys(table)[0] or varied_keys(table)
    where = listed(dict.fromkeys(_settings_at(causes, row, keys) for row in causes.index), 3)
    which = f"Seed {seeds[0]} is" if len(seeds) == 1 else f"Seeds {listed(seeds, 30)} are"
    means = "the means of those settings" if table.loc[counted, "seed"].isin(seeds).any() else "every mean"
    return [f"{which} dropped from {means}, because of errors with {where}."]


def _about_extremes(points: Points) -> list[str]:
    """Name the settings at which each objective, and the headroom, is lowest and highest."""
    lines, flat = [], True
    for quantity in points.objectives:
        if (means := points.means(quantity)).empty:
            continue
        rows = means["mean"].idxmin(), means["mean"].idxmax()
        least, most = (quantity.words(means.loc[row, "mean"]) for row in rows)
        least_at, most_at = (
            _settings_at(means, row, points.keys) + ", which fails" * bool(means.loc[row, "failed"]) for row in rows
        )
        span = f"is {most} throughout" if least == most else f"runs from {least} ({least_at}) to {most} ({most_at})"
        lines.append(f"The {quantity.title.lower()} {span}.")
        flat &= math.isclose(means["mean"].min(), means["mean"].max(), rel_tol=0.01)
    # If every point meets its demand, only the headroom tells them apart.
    headroom = [] if points.contenders else _about_headroom(points)
    return [*headroom, *lines] if flat else [*lines, *headroom]


def _about_headroom(points: Points) -> list[str]:
    """Name the settings with the best and the worst headroom."""
    sites = means_with_intervals(points.counted, points.keys, "unreachable_sites")
    means = points.means(HEADROOM).merge(sites[points.keys].assign(sites=sites["mean"]), on=points.keys)
    if means.empty:
        return []
    # Cutting a site off raises the others' headroom, so the best setting is one that connects the most sites.
    order = means.sort_values(["sites", "mean"], ascending=[True, False])
    rows = order.index[0], order.drop_duplicates(["sites", "mean"]).index[-1]
    best, worst = (
        among_connected(headroom_words(factor).replace("of it", "of the demand"), math.ceil(cut_off))
        for factor, cut_off in means.loc[list(rows), ["mean", "sites"]].to_numpy()
    )
    best_at, worst_at = (_settings_at(means, row, points.keys) for row in rows)
    span = f"at best, {best} ({best_at}); at worst, {worst} ({worst_at})"
    return [f"Headroom: {best if best == worst else span}."]


def _about_loads(points: Points) -> list[str]:
    """Say what limited the figures, other than the network: a set load, or the time for planning."""
    counted, lines = points.counted, []
    loads = counted["load"].dropna()
    if loads.nunique() == 1 and loads.iloc[0] < 1 and len(loads) > 1:
        lines.append(f"Every point ran at load {loads.iloc[0]:g}, which limits what is measured.")
    if stopped := int((counted["stop_reason"] == "time-limit").sum()):
        lines.append(f"Planning stopped at its time limit at {phrases.count(stopped, 'point')}.")
    return lines


def problems(table: pd.DataFrame) -> list[str]:
    """Return a line for each distinct error and one for failed verdicts, each with the first point that had it."""
    troubled = table[table["error"].notna() | (table["verdict"] == "fail")]
    messages = troubled["error"].astype(object).fillna("the verdict is fail.")
    return [_at_points(table, rows.index, str(message)) for message, rows in troubled.groupby(messages, sort=False)]


def point_warnings(tables: SweepTables) -> list[str]:
    """Return a line for each distinct warning, with the first point that had it unless all did."""
    rows: dict[str, list[int]] = {}
    for row, warnings in enumerate(tables.warnings):
        for warning in warnings:
            rows.setdefault(warning, []).append(row)
    table = tables.results
    return [text if len(own) == len(table) else _at_points(table, own, text) for text, own in rows.items()]


def _at_points(table: pd.DataFrame, rows: Any, message: str) -> str:
    """Put the settings of the first of these rows, and the number of the others, before a message."""
    others = f", and {phrases.count(len(rows) - 1, 'other point')}" * (len(rows) > 1)
    keys = [*table.columns[: list(table.columns).index("seed")], "seed"]
    return f"At {_settings_at(table, rows[0], keys)}{others}: {message}"


def _settings_at(means: pd.DataFrame, row: Any, keys: list[str]) -> str:
    """Write the settings of one row in words."""
    return settings_words(means.loc[[row], keys].to_dict("records")[0])


def settings_words(settings: Mapping[Any, Any]) -> str:
    """Write several settings as a phrase, such as "transmit power 20 dBm, K = 2"."""
    return ", ".join(setting_words(key, value) for key, value in settings.items())


def _outcomes(table: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Return a row for each combination of `keys`, with its verdict and its service over all of its seeds."""
    table = table.assign(verdict=table["verdict"].astype(object).mask(table["error"].notna(), "error"))
    outcomes = {
        "verdict": lambda seeds: _worst_outcomes(seeds, bad=("error", "fail"), good="pass"),
        "service": lambda seeds: _worst_outcomes(seeds, bad=("short",), good="met"),
    }
    return table.groupby(keys, sort=False, dropna=False).agg(outcomes).reset_index()


def _worst_outcomes(outcomes: pd.Series, bad: tuple[str, ...], good: str) -> str:
    """Return the seeds' bad outcomes, with a count such as "2 fail" if only some of them had one."""
    counts = {word: int((outcomes == word).sum()) for word in bad}
    parts = [word if count == len(outcomes) else f"{count} {word}" for word, count in counts.items() if count]
    return ", ".join(parts) or (good if outcomes.notna().any() else "–")
