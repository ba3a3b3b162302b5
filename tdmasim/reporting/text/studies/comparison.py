"""The sentences and the table of a comparison."""

import dataclasses
import math
from collections.abc import Callable
from functools import cached_property

import pandas as pd

from tdmasim import phrases
from tdmasim.experiments.compare import COMMON_LOAD
from tdmasim.model.plan import CLOSED_GAP
from tdmasim.reporting.text import quantities
from tdmasim.reporting.text.headroom import among_connected, not_connected
from tdmasim.reporting.text.quantities import HEADROOM, MISSED_DEADLINES, SHARE_OF_BOUND, Quantity
from tdmasim.reporting.text.studies.means import measured_with_intervals
from tdmasim.reporting.text.studies.ranking import listed, marked, who_does_best, who_misses_deadlines
from tdmasim.reporting.text.tables import TextTable, text_table

_FULL_LOAD = 0.97  # A plan that is offered less than this share of its frame's rates does not show what it can carry.


class Standings:
    """A comparison's table, and the figures by which its sentences, its table and its charts rank the rows.

    Attributes
    ----------
    underloaded
        Whether a plan that passes was offered less than it carries. Such plans then stand at their prediction, since
        their measured rates say nothing of their capacity. Otherwise every row stands at what was measured.
    rows
        The table by marked name, with a column for each objective and one for the share of the bound.
    """

    def __init__(self, table: pd.DataFrame) -> None:
        passes = table["verdict"] == "pass"
        scaled = table["load"].notna() | table["deadline_missed"].isna()  # Periodic flows need no more than they get.
        self.underloaded = bool((passes & scaled & (table["offered_bps"] < _FULL_LOAD * table["frame_bps"])).any())
        source = "objective_value" if self.underloaded else "measured_objective"
        rows = quantities.with_objective_columns(quantities.with_fairness_of_demand(table), source)
        rows = quantities.with_share_of_bound(rows, source)
        names = [marked(name, not passed) for name, passed in zip(table["method"], passes, strict=True)]
        if (rows["objective_unit"] == "share").all() and (rows["upper_bound"] > 1 - CLOSED_GAP).all():
            rows["share_of_bound"] = math.nan  # It would repeat the share of the demand.
        self.rows = rows.drop(columns="delay_mean_s").set_axis(phrases.unique_names(names))

    @cached_property
    def objectives(self) -> list[Quantity]:
        """The rows' objectives, starting with the one that most of them have."""
        found = quantities.objectives(self.rows, with_total=True)
        return sorted(found, key=lambda quantity: -self.rows[quantity.column].count())

    @cached_property
    def lead(self) -> Quantity:
        """The figure that answers the user's question.

        It is the missed deadlines where flows have deadlines and the load scales none. It is the headroom where the
        objective cannot tell rows apart, because several meet every demand or some site has none met.
        """
        rows = self.rows
        if rows["deadline_missed"].notna().any() and rows["load"].isna().all():
            return MISSED_DEADLINES
        cut_off = rows["headroom"].notna().any() and rows["unreachable_sites"].any()
        return HEADROOM if cut_off or (rows["headroom"] >= 1).sum() >= min(2, len(rows)) else self.objectives[0]


def about_comparison(table: pd.DataFrame) -> list[str]:
    """Return a comparison's summary. Its first sentence says which rows do best."""
    standings = Standings(table)
    rows, lead = standings.rows, standings.lead
    answers = {HEADROOM: _about_headroom(rows), MISSED_DEADLINES: _about_deadlines(rows)}
    first = answers.pop(lead) if lead in answers else _about_objective(standings, lead)
    return [
        *first,
        *_about_outcomes(rows),
        *(line for lines in answers.values() for line in lines),
        *_about_batteries(rows),
        *_about_delays(rows),
        *_about_loads(standings),
    ]


def _in_order_of_interest(rows: pd.DataFrame, column: str) -> pd.Series:
    """Return a column's values, with the MACs first, since they are what the plans are set against."""
    known = rows.dropna(subset=column)
    return known.assign(plan=known["routes_from"].isna()).sort_values(["plan", column], ascending=[True, False])[column]


def _has_unknown_capacity(rows: pd.DataFrame) -> pd.Series:
    """Return which rows are of MACs that carried all of a fixed traffic, and so did not show the most that they can."""
    return rows["routes_from"].notna() & rows["load"].isna() & (rows["service"] == "met")


def _about_objective(standings: Standings, objective: Quantity) -> list[str]:
    rows = standings.rows

    def share(name: str, of_what: str = "") -> str:
        value = rows.loc[name, "share_of_bound"]
        return "" if pd.isna(value) else f" ({phrases.percent(value, 0)}{of_what})"

    def figure(name: str) -> str:
        value = rows.loc[name, objective.column]
        return phrases.rate(value) if objective.unit.endswith("bit/s") else objective.words(value)

    def in_full(name: str) -> str:
        predicted = standings.underloaded and rows.loc[name, "verdict"] == "pass" and rows.loc[name, "frame_bps"] > 0
        kind = "predicted" if predicted else "measured"
        return f"a {kind} {objective.title.lower()} of {figure(name)}{share(name, ' of the proven bound')}"

    ranked = rows[~_has_unknown_capacity(rows)] if standings.underloaded else rows
    values = _in_order_of_interest(ranked, objective.column)
    sentence = who_does_best(values, in_full, lambda name: figure(name) + share(name))
    sites = int(rows["unreachable_sites"].max())
    return [f"{sentence}{f', but {not_connected(sites)}' if sites else ''}."]


def _about_headroom(rows: pd.DataFrame) -> list[str]:
    rows = rows[~_has_unknown_capacity(rows)]
    if rows["headroom"].isna().all():
        return []

    def figure(name: str) -> str:
        return HEADROOM.words(rows.loc[name, "headroom"])

    sentence = who_does_best(
        _in_order_of_interest(rows, "headroom"), lambda name: f"a headroom of {figure(name)} times the demand", figure
    )
    sites = int(rows["unreachable_sites"].max())
    return [f"{among_connected(sentence + ',' * bool(sites), sites)}."]


def _about_deadlines(rows: pd.DataFrame) -> list[str]:
    missed = rows["deadline_missed"].dropna()
    return [f"{who_misses_deadlines(missed)}."] if len(missed) else []


def _about_batteries(rows: pd.DataFrame) -> list[str]:
    """Name the rows in which the first battery to die lasts the shortest and the longest."""
    return [
        f"The first battery to die lasts {_span(rows[quantity.column].dropna(), quantity.words)}."
        for quantity in quantities.other_measures(rows[["lifetime_s"]])
    ]


def _span(values: pd.Series, words: Callable[[float], str]) -> str:
    """Write the lowest and the highest value with their rows' names, or the one value that all rows have."""
    low, high = words(values.min()), words(values.max())
    return low if low == high else f"from {low} ({values.idxmin()}) to {high} ({values.idxmax()})"


def _about_outcomes(rows: pd.DataFrame) -> list[str]:
    """Say where service is short, and which rows fail."""
    short, failed = rows.loc[rows["service"] == "short", "method"], rows[rows["verdict"] == "fail"]
    service = f"Service is short under {listed(short, 6)}." if len(short) else "Service is met in every row."
    service = "Service is short in every row." if 1 < len(short) == len(rows) else service
    if failed.empty:
        return [f"{service} Every plan passes: it delivers what it claims."]
    figures = (
        f"{row['method']} delivers {phrases.rate(row['measured_bps'])}"
        + (f" of a predicted {phrases.rate(row['predicted_bps'])}" if pd.notna(row["predicted_bps"]) else "")
        for row in failed.to_dict("records")
    )
    fail = "1 row fails, and stands" if len(failed) == 1 else f"{len(failed):,} rows fail, and stand"
    return [service, f"{fail} at what was measured: {listed(figures)}."]


def _about_delays(rows: pd.DataFrame) -> list[str]:
    """Name the rows with the lowest and the highest delay at equal traffic, or say why there is none."""
    delays_s = rows["common_delay_s"].dropna()
    if delays_s.empty:
        why = "no row passes" if (rows["verdict"] == "fail").all() else "no flow gets a rate in every row that passes"
        return [f"Delays are not compared, since {why}."]
    return [f"At equal traffic, the mean delay is {_span(delays_s, phrases.duration)}."]


def _about_loads(standings: Standings) -> list[str]:
    """Say whose routes the MACs took, and what the rows were offered where that is not obvious."""
    rows, lines = standings.rows, []
    if len(macs := rows.dropna(subset="routes_from")):
        subject = macs["method"].iloc[0] if len(macs) == 1 else "Each MAC"
        sustained = ", and runs at the highest load that it sustains" * bool(macs["load"].notna().all())
        lines.append(f"{subject} starts from the plan of {macs['routes_from'].iloc[0]}{sustained}.")
    if len(names := rows.loc[_has_unknown_capacity(rows), "method"]):
        lines.append(f"The traffic is fixed, so the figures of {listed(names)} may understate what can be carried.")
    if standings.underloaded:
        lines.append("Plans were offered less than their frames carry, so those that pass stand at their prediction.")
    return lines


def comparison_table(table: pd.DataFrame) -> TextTable:
    """Return a table with a row for each plan and MAC. A narrow terminal leaves out its minor columns."""
    standings = Standings(table)
    rows = quantities.without_failed_predictions(standings.rows)
    measured = quantities.total_throughput(table, "measured")
    rates = quantities.table_columns([measured, quantities.total_throughput(table, "predicted")])
    rates["frame_bps"] = f"Frame ({measured.unit})", rates["predicted_bps"][1]
    rates["measured_bps"] = rates["measured_bps"][0], str
    others = quantities.table_columns(quantities.other_measures(rows))
    first = [standings.lead] * (standings.lead in (HEADROOM, MISSED_DEADLINES)) + quantities.objectives(rows)
    main = quantities.table_columns(first + [SHARE_OF_BOUND] * bool(rows["share_of_bound"].notna().any()))
    main |= {"measured_bps": rates["measured_bps"]}
    gap = {key: others.pop(key) for key in ("gap", "frame_slots", "planning_s") if key in others}
    numbers = main | others | rates | gap
    shown = text_table(
        rows.assign(measured_bps=measured_with_intervals(rows, measured)).astype(dict.fromkeys(gap | others, float))
        .to_dict("records"),
        {"method": "Method", "verdict": "Verdict", "service": "Service"},
        numbers,
        numbers.keys() - {next(iter(numbers)), "measured_bps"},
    )  # fmt: skip
    droppable = tuple(range(shown.text_columns + len(main), len(shown.headers)))
    return dataclasses.replace(shown, droppable=droppable, note=_table_note(standings))


def _table_note(standings: Standings) -> str:
    """Say what the bound, the delay and the intervals of the table refer to."""
    rows = standings.rows
    names = list(rows["objective"].unique())
    users = (f"{name} for {phrases.some(rows.loc[rows['objective'] == name, 'method'])}" for name in names)
    objective = f"the objective ({names[0]})" if len(names) == 1 else f"the row's own objective ({'; '.join(users)})"
    notes = [f"The bound is the lowest that any method proved for {objective}."] * bool(rows["upper_bound"].any())
    if rows["common_delay_s"].notna().any():
        traffic = f"each flow is offered {COMMON_LOAD:.0%} of the least that any passing row gives it"
        periodic = ", or keeps its period" * bool(rows["deadline_missed"].notna().any())
        notes.append(f"The common delay is the mean when {traffic}{periodic}.")
    if rows["measured_ci_bps"].notna().any():
        notes.append("Intervals are of 95%, over the replications.")
    return " ".join(notes)
