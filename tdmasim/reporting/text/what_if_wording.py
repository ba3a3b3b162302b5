"""The sentences and tables of a what-if study, for the terminal and its page.

The first row of a what-if table is the unchanged network, and each other row is one change.
"""

import dataclasses
from typing import Any

import pandas as pd

from tdmasim import phrases
from tdmasim.experiments.what_if.ranking import LOSS_KINDS
from tdmasim.model.plan import CLOSED_GAP
from tdmasim.reporting.text import quantities
from tdmasim.reporting.text.headroom import among_connected, headroom_words
from tdmasim.reporting.text.tables import MOST_ROWS, Column, TextTable, rate_columns, spec_format, text_table

_SCOPE_NOTE = "The verdict and the figures are for the flows that have a path."


def ranking_quantity(table: pd.DataFrame) -> quantities.Quantity:
    """Return the quantity that ranks the changes: headroom if the network has any, and otherwise the objective."""
    if pd.notna(table["headroom_bound"].iloc[0]):
        return quantities.HEADROOM
    unit, size = phrases.rate_unit(table["throughput_bps"].max())
    total = quantities.Quantity("", "Predicted throughput", "Predicted", unit, size, 3)
    first = [*quantities.objectives(quantities.with_objective_columns(table)), total][0]
    return dataclasses.replace(first, column="objective_value")


def single_points_of_failure(table: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of the losses that cut flows off, or that leave no flow at all."""
    return table[table["change"].isin(LOSS_KINDS) & (table["cut_off"].astype(bool) | (table["flows"] == 0))]


def ranked_table(table: pd.DataFrame, brief: bool = False) -> TextTable:
    """Return the table of changes with their ranks. With `brief` it is cut down for the terminal."""
    by = ranking_quantity(table)
    shared = table.assign(losing=table["change"].isin(LOSS_KINDS)).duplicated(["losing", "rank"], keep=False)
    rows = [
        row
        | {key: row[key] or "–" for key in ("effect", "verdict", "service")}
        | {"rank": "" if pd.isna(row["rank"]) else f"{row['rank']}{'=' * tied}"}
        for row, tied in zip(table.to_dict("records"), shared, strict=True)
    ]
    lists = {"cut_off": "Flows cut off", "connected": "Sites connected"}
    numbers: dict[str, Column] = {
        key: (header, lambda items: f"{len(items):,}") for key, header in lists.items() if any(table[key])
    }
    numbers[by.column] = by.table_column
    if "cells_per_s" in table:
        numbers["cells_per_s"] = "Cells a second", spec_format(".1f")
    else:
        numbers["gap"] = "Gap", spec_format(".1%")
    numbers |= {key: (key.capitalize(), str) for key in ("verdict", "service")}
    names = {"description": "Change", "rank": "Rank"}
    if brief:
        shown = _top_rows(text_table(rows, names, numbers), table)
        return dataclasses.replace(shown, note=f"{shown.note} {_SCOPE_NOTE * any(table['unreachable_sites'])}".strip())
    numbers |= {"effect": ("Effect", str)} | rate_columns(table, "throughput")
    numbers |= quantities.table_columns(quantities.other_measures(table[["deadline_missed", "lifetime_s"]]))
    minor = {"verdict", "service", "effect", "throughput_bps", "deadline_missed", "lifetime_s"}
    whole = text_table(rows, names, numbers, minor)
    note = f"{_SCOPE_NOTE} Effect compares them with the network as it is, where that is proven."
    if (table["effect"] == "less demand").any():
        note += " Less demand means that the lost site's own flows are gone, which is no gain."
    return dataclasses.replace(whole, note=note)


def _top_rows(whole: TextTable, table: pd.DataFrame) -> TextTable:
    """Cut a long table to the unchanged network, the worst losses and the best gains."""
    losing = table["change"].iloc[1:].isin(LOSS_KINDS)
    if len(losing) <= MOST_ROWS:
        return whole
    places = losing.groupby(losing).cumcount()
    kept = sorted(places.sort_values(kind="stable").index[:MOST_ROWS])
    which = " and ".join(word for word, some in (("worst", losing.any()), ("best", not losing.all())) if some)
    note = f"These are the {MOST_ROWS} {which} of {len(losing):,} changes. --out and --json give them all."
    return dataclasses.replace(whole, rows=[whole.rows[i] for i in (0, *kept)], note=note)


def failure_table(table: pd.DataFrame) -> TextTable | None:
    """Return the table of the single points of failure and what each cuts off, or None if there are none."""
    found = single_points_of_failure(table)
    rows = [
        row
        | {"what": _subject_name(row), "names": phrases.some(row["cut_off"], 4) or "its own, and there are no others"}
        for row in found.to_dict("records")
    ]
    header, show = rate_columns(found, "cut_off")["cut_off_bps"]
    header = header.replace("Cut_off", "Demand cut off")
    names = {"what": "Without", "names": "Flows cut off"}
    return text_table(rows, names, {"cut_off_bps": (header, show)}) if rows else None


def about_changes(table: pd.DataFrame, method: str) -> list[str]:
    """Return the study's summary: its single points of failure, the worst loss and the best gain.

    The first line sets the first of those findings beside the unchanged network.
    """
    by, (unchanged, *changes) = ranking_quantity(table), table.to_dict("records")

    def state(row: dict[Any, Any]) -> str:
        return among_connected(figures(row), row["unreachable_sites"])

    def figures(row: dict[Any, Any]) -> str:
        if not row["flows"]:
            return "no flow needs the radios"
        if by.column == "headroom":
            return headroom_words(row["headroom"]).replace("of it", "of the demand")
        if "cells_per_s" in row:
            on_time = "every flow is on time" if row["objective_value"] >= 1 else "some flows are not on time"
            return f"{on_time} with {phrases.short_number(row['cells_per_s'])} cells a second"
        return f"the {by.title.lower()} is {by.words(row[by.column])}"

    def top_change(rows: list[dict[Any, Any]]) -> str:
        tied = [row for row in rows[1:] if row["rank"] == rows[0]["rank"]]
        tie_note = f" {phrases.count(len(tied), 'other')} cannot be told apart from it." * bool(tied)
        best = rows[0]
        change = best["description"][0].lower() + best["description"][1:]
        if best["connected"]:
            change += f", which connects {phrases.count(len(best['connected']), 'site')}"
            change += f" ({phrases.some(best['connected'], 3)})"
        change += " with its own demand" * (best["effect"] == "less demand")
        return f"{change}, and {state(best)}.{tie_note}"

    def finding(label: str, rows: list[dict[Any, Any]]) -> str:
        text = top_change(rows)
        return f"{label}: {text}" if len(changes) > 1 else text[0].upper() + text[1:]

    lines = []
    losses = [row for row in changes if row["change"] in LOSS_KINDS]
    if points := single_points_of_failure(table).to_dict("records"):
        named = phrases.some(f"{_subject_name(row)} ({_cut_off_words(row)})" for row in points)
        lines.append(f"{phrases.count(len(points), 'single point')} of failure: {named}.")
    if survived := [row for row in losses if row["flows"] and not row["cut_off"] and not row["error"]]:
        lines.append(finding(f"Worst {'other ' * bool(points)}loss", survived))
    if losses and not points:
        lines.append(f"{'No loss cuts' if len(losses) > 1 else 'The loss does not cut'} off another site's flow.")
    if gains := [row for row in changes if row["change"] not in LOSS_KINDS and not row["error"]]:
        proven = any(row["effect"] == "better" for row in gains)
        lines.append(finding("Best gain", gains) + " No gain is proven." * (not proven))
    if not unchanged["error"]:
        lines[:1] = [" ".join([f"As it is, {state(unchanged)}.", *lines[:1]])]
    if (widest := table["gap"].max()) > CLOSED_GAP:
        remedy = "A longer --time-limit" if method in ("colgen", "deadline") else "--method colgen"
        lines.append(
            f"The plans have gaps of up to {widest:.1%}, and changes that the gaps cannot tell apart share a rank (=)."
            + f" {remedy} narrows them." * bool(widest > 0.025)
        )
    return lines


def problems(table: pd.DataFrame) -> list[str]:
    """Return a line for each change that ended in an error or a failed verdict."""
    rows = table[table["error"].notna() | (table["verdict"] == "fail")].to_dict("records")
    return [f"{row['description']}: {row['error'] or 'the verdict is fail.'}" for row in rows]


def _subject_name(row: dict[Any, Any]) -> str:
    """Name the node or the link that a change concerns."""
    return row["subject"] if isinstance(row["subject"], str) else "↔".join(row["subject"])


def _cut_off_words(row: dict[Any, Any]) -> str:
    """Say what the loss of a single point of failure cuts off."""
    return f"cuts off {phrases.count(len(row['cut_off']), 'flow')}" if row["cut_off"] else "an end of every flow"
