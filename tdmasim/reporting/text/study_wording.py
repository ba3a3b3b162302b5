"""The sentences and tables of comparisons and load curves, for the terminal and the pages."""

import pandas as pd

from tdmasim import phrases
from tdmasim.reporting.text import quantities
from tdmasim.reporting.text.headroom import among_connected, headroom_words
from tdmasim.reporting.text.tables import DELAYS, TextTable, rate_columns, text_table, time_columns

_OUTCOME_COLUMNS = {"verdict": "Verdict", "service": "Service"}


def comparison_table(table: pd.DataFrame) -> TextTable:
    """Return a table with a row for each compared method."""
    table = quantities.with_objective_columns(table)
    first = quantities.table_columns(quantities.objectives(table))
    numbers = (
        first
        | rate_columns(table, "predicted", "frame", "measured")
        | quantities.table_columns(quantities.other_measures(table))
    )
    minor = numbers.keys() - {*list(first)[:1], "measured_bps"}
    return text_table(table.to_dict("records"), {"method": "Method"} | _OUTCOME_COLUMNS, numbers, minor)


def about_comparison(table: pd.DataFrame) -> list[str]:
    """Return sentences that name the best methods, starting with the objective, and say what the gaps refer to.

    Plans whose slots break a rule have no gap, and are not candidates for the best.
    """
    valid = quantities.with_objective_columns(table).dropna(subset="gap")
    summed = valid.assign(predicted_bps=valid["predicted_bps"].where(valid["objective"] == "sum"))
    lines = []
    for quantity in [*quantities.objectives(valid), quantities.total_throughput(valid, "predicted")]:
        if (values := summed[quantity.column]).notna().any():
            lines.append(
                f"{quantity.title}: {quantity.words(values.max())} at best, by {_best_methods(valid, values)}."
            )
    if valid["headroom"].notna().any():
        best = valid.loc[valid["headroom"].idxmax()]
        words = among_connected(headroom_words(best["headroom"]), best["unreachable_sites"])
        lines.append(
            f"Headroom: at best, {words.replace('of it', 'of the demand')} ({_best_methods(valid, valid['headroom'])})."
        )
    if len(short := table.loc[table["service"] == "short", "method"]):
        lines.append(f"Service is short under {phrases.some(short)}.")
    objectives = list(table["objective"].unique())
    if len(objectives) == 1:
        return [*lines, f"Each gap is in the objective ({objectives[0]}), to the lowest bound that any method proved."]
    users = (f"{name} for {phrases.some(table.loc[table['objective'] == name, 'method'])}" for name in objectives)
    return [*lines, f"Each gap is to the lowest bound proved for the plan's own objective: {'; '.join(users)}."]


def _best_methods(table: pd.DataFrame, values: pd.Series) -> str:
    """List the methods whose value is within 0.01% of the highest."""
    return phrases.some(table.loc[values >= values.max() * (1 - 1e-4), "method"])


def load_table(table: pd.DataFrame) -> TextTable:
    """Return a table with a row for each load of a load curve."""
    numbers = (
        rate_columns(table, "offered", "measured")
        | time_columns(table, DELAYS)
        | {"saturated": ("Saturated", lambda saturated: "yes" if saturated else "no")}
        | quantities.table_columns(quantities.other_measures(table[["deadline_missed", "lifetime_s"]]))
    )
    minor = numbers.keys() - {"offered_bps", "measured_bps"}
    return text_table(table.to_dict("records"), {"load": "Load"} | _OUTCOME_COLUMNS, numbers, minor)


def about_loads(table: pd.DataFrame) -> list[str]:
    """Return sentences that say from which load the network saturates, and at which loads service is short."""
    most = f"The most delivered was {phrases.rate(table['measured_bps'].max())}."
    if table["saturated"].any():
        lines = [f"The network is saturated from load {table.loc[table['saturated'], 'load'].min():g}. {most}"]
    else:
        lines = [f"The network does not saturate up to load {table['load'].max():g}. {most}"]
    short = table.loc[table["service"] == "short", "load"]
    where = "every load" if len(short) == len(table) else f"load {phrases.some(f'{load:g}' for load in short)}"
    return [*lines, f"Service is short at {where}." if len(short) else "Service is met at every load."]
