"""The sentences and the table of a load curve."""

import dataclasses

import pandas as pd

from tdmasim import phrases
from tdmasim.reporting.text import quantities
from tdmasim.reporting.text.studies.means import measured_with_intervals
from tdmasim.reporting.text.studies.ranking import listed
from tdmasim.reporting.text.tables import DELAYS, TextTable, number_format, text_table, time_columns


def curves(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Return the rows of each curve by its name, which is that of its plan, of its MAC, or of both."""
    keys = _naming_columns(table) or ["method"]
    return {" / ".join(map(str, names)): rows for names, rows in table.groupby(keys, sort=False)}


def saturation_load(rows: pd.DataFrame) -> float | None:
    """Return the lowest load from which a curve is saturated at every load, or None if its highest is not."""
    for_good = rows["saturated"][::-1].cummin()[::-1].astype(bool)
    return float(rows.loc[for_good, "load"].min()) if for_good.any() else None


def _naming_columns(table: pd.DataFrame) -> list[str]:
    return [key for key in ("method", "mac") if table[key].nunique() > 1]


def about_loads(table: pd.DataFrame) -> list[str]:
    """Return a load curve's summary. Its first sentence says where each curve saturates."""
    named = curves(table)
    subjects = {name: name if len(named) > 1 else "The network" for name in named}
    lines = ["; ".join(f"{subjects[name]} {_saturation_words(rows)}" for name, rows in named.items()) + "."]
    short = _at_which_loads(named, "service", "short")
    lines.append(f"Service is short {short}." if short else "Service is met at every load.")
    if failed := _at_which_loads(named, "verdict", "fail"):
        lines.append(f"The verdict is fail {failed}.")
    most = (
        phrases.rate(rows["measured_bps"].max()) + f" under {name}" * (len(named) > 1) for name, rows in named.items()
    )
    return [*lines, f"The most delivered was {listed(most, 8)}."]


def _saturation_words(rows: pd.DataFrame) -> str:
    """Say up to which load a curve's queues keep up, in words that follow its name."""
    load = saturation_load(rows)
    before = rows if load is None else rows[rows["load"] < load]
    if before.empty:
        return (
            f"is saturated from load {load:g}, the lowest tried ({phrases.rate(rows['offered_bps'].iloc[0])} offered)"
        )
    last = before.iloc[-1]
    carries = f"carries {phrases.rate(last['measured_bps'])} at load {last['load']:g}"
    return f"{carries} and is not yet saturated" if load is None else f"{carries} and is saturated from load {load:g}"


def _at_which_loads(named: dict[str, pd.DataFrame], column: str, outcome: str) -> str:
    """Say at which loads of which curves a column has this outcome, or return "" if it never has."""
    parts = []
    for name, rows in named.items():
        loads = rows.loc[rows[column] == outcome, "load"]
        where = f"at load {listed((f'{load:g}' for load in loads), 6)}"
        if len(loads) > 1 and len(loads) == (rows["load"] >= loads.min()).sum():
            where = "at every load" if len(loads) == len(rows) else f"from load {loads.min():g}"
        parts += [where + f" under {name}" * (len(named) > 1)] * bool(len(loads))
    return "; ".join(parts)


def load_table(table: pd.DataFrame) -> TextTable:
    """Return a table with a row for each load of each curve."""
    unit, size = phrases.rate_unit(table["offered_bps"].median() or table["offered_bps"].max())
    offered, measured = (
        quantities.Quantity(f"{name.lower()}_bps", name, name, unit, size, 3) for name in ("Offered", "Measured")
    )
    numbers = (
        {offered.column: offered.table_column, measured.column: (measured.table_column[0], str)}
        | time_columns(table, DELAYS)
        | {"queue_mean_packets": ("Mean queue (packets)", number_format())}
        | {"saturated": ("Saturated", lambda saturated: "yes" if saturated else "no")}
        | quantities.table_columns(quantities.other_measures(table[["deadline_missed", "lifetime_s"]]))
    )
    names = {key: {"method": "Plan", "mac": "MAC"}[key] for key in _naming_columns(table)}
    rows = table.assign(
        load=[f"{load:g}" for load in table["load"]], measured_bps=measured_with_intervals(table, measured)
    )
    shown = text_table(
        rows.to_dict("records"),
        names | {"load": "Load", "verdict": "Verdict", "service": "Service"},
        numbers,
        numbers.keys() - {"offered_bps", "measured_bps"},
    )
    minor = ("saturated", "deadline_missed", "queue_mean_packets", "delay_p99_s", "lifetime_s")
    droppable = tuple(shown.text_columns + list(numbers).index(key) for key in minor if key in numbers)
    note = "Intervals are of 95%, over the replications." * bool(table["measured_ci_bps"].notna().any())
    return dataclasses.replace(shown, droppable=droppable, note=note)
