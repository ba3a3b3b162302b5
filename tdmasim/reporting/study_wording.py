"""The sentences and tables of comparisons, sweeps and load curves, for the terminal and the pages."""

from collections import Counter

import pandas as pd

from tdmasim import phrases
from tdmasim.reporting.tables import DELAYS, TextTable, figure, rate_columns, text_table


def comparison_table(table: pd.DataFrame) -> TextTable:
    numbers = rate_columns(table, "predicted", "frame", "measured") | {
        "gap": ("Gap", figure(".1%")),
        "fairness": ("Fairness", figure(".2f")),
        "delay_mean_s": DELAYS["delay_mean_s"],
        "frame_slots": ("Slots", figure(",.0f")),
        "planning_s": ("Planning (s)", figure(".1f")),
    }
    return text_table(table.to_dict("records"), {"method": "Method", "verdict": "Verdict"}, numbers)


def load_table(table: pd.DataFrame) -> TextTable:
    numbers = (
        rate_columns(table, "offered", "measured")
        | DELAYS
        | {"saturated": ("Saturated", lambda s: "yes" if s else "no")}
    )
    return text_table(table.to_dict("records"), {"load": "Load", "verdict": "Verdict"}, numbers)


def saturation(table: pd.DataFrame) -> str:
    most = f"The most delivered was {phrases.rate(table['measured_bps'].max())}."
    if not table["saturated"].any():
        return f"The network does not saturate up to load {table['load'].max():g}. {most}"
    return f"The network is saturated from load {table.loc[table['saturated'], 'load'].min():g}. {most}"


def sweep_outcome(table: pd.DataFrame) -> str:
    errors, verdicts = int(table["error"].notna().sum()), Counter(table["verdict"].dropna())
    parts = {
        "pass": verdicts["pass"],
        "fail": verdicts["fail"],
        "planned only": len(table) - errors - verdicts.total(),
        "with an error": errors,
    }
    return f"{phrases.count(len(table), 'point')}: {', '.join(f'{n:,} {what}' for what, n in parts.items() if n)}."
