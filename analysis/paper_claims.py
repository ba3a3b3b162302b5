"""The paper's claims as tests. Each test was fixed before the study was run."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from markdown_table import markdown_table

from tdmasim.evaluation.tally import confidence_half_width

# A function of (radio, beta, measure), which returns a table with a row for each network and a column for each K.
Curve = Callable[..., pd.DataFrame]


def _chord_error(curve: Curve) -> pd.Series:
    """Return how far each network's curve for M = 5 strays from its chord up to K = 5, over its value at K = 5."""
    rise = curve("M = 5").loc[:, :5]
    line = np.outer(rise[5] - rise[1], (rise.columns - 1) / 4) + rise[[1]].to_numpy()
    return (rise - line).abs().max(axis=1) / rise[5]


def _at_max_k(values: pd.DataFrame) -> pd.Series:
    """Return each network's value at the largest K."""
    return values.iloc[:, -1]


# The claim, what is measured for it on each network, and the range in which the mean must lie for it to hold.
CLAIMS: list[tuple[str, str, Callable[[Curve], pd.Series], tuple[float, float]]] = [
    ("HD gains nothing past K = 3", "K = 3 over K = 15", lambda c: c("HD")[3] / _at_max_k(c("HD")), (0.95, 1.05)),
    (
        "M = 1 gains nothing past K = 3",
        "K = 3 over K = 15",
        lambda c: c("M = 1")[3] / _at_max_k(c("M = 1")),
        (0.95, 1.05),
    ),
    (
        "HD and M = 1 almost overlap",
        "HD over M = 1, at K = 15",
        lambda c: _at_max_k(c("HD")) / _at_max_k(c("M = 1")),
        (0.9, 1.1),
    ),
    ("Growth is nearly linear until K = M", "M = 5: farthest from the chord, over K = 5", _chord_error, (0, 0.1)),
    (
        "Omni catches up by K = 11 (HD)",
        "360° over 60°, at K = 11",
        lambda c: c("HD", 360)[11] / c("HD")[11],
        (0.95, 1.05),
    ),
    ("90° is as good as 60° at K = 5 (HD)", "90° over 60°", lambda c: c("HD", 90)[5] / c("HD")[5], (0.95, 1.05)),
    (
        "90° is as good as 60° at K = 5 (M = 2)",
        "90° over 60°",
        lambda c: c("M = 2", 90)[5] / c("M = 2")[5],
        (0.95, 1.05),
    ),
    ("HD peaks at about 0.19", "share of RT-LP, at K = 15", lambda c: _at_max_k(c("HD")), (0.15, 0.23)),
    ("M = 2 peaks at about 0.35", "share of RT-LP, at K = 15", lambda c: _at_max_k(c("M = 2")), (0.28, 0.42)),
    (
        "The active degree peaks at about 3",
        "M = 5, K = 15",
        lambda c: _at_max_k(c("M = 5", measure="active_degree")),
        (2.4, 3.6),
    ),
]


def claims(table: pd.DataFrame) -> str:
    """Return Markdown that says whether each claim holds under JRS and column generation, with summary figures."""

    def curves(method: str, range_m: int = 200) -> Curve:
        def curve(radio: str, beta: int = 60, measure: str = "share") -> pd.DataFrame:
            chosen = (table[["method", "R", "radio", "beta"]] == [method, range_m, radio, beta]).all(axis=1)
            return table[chosen].pivot(index="seed", columns="K", values=measure)

        return curve

    rows = []
    for claim, what, measure, (low, high) in CLAIMS:
        row = {"Claim": claim, "Measure": what, "Holds within": f"{low:g} to {high:g}"}
        for method, name in (("jrs", "JRS"), ("colgen", "Column generation")):
            values = measure(curves(method))
            holds = "holds" if low <= values.mean() <= high else "**no**"
            row[name] = f"{values.mean():.2f} ± {confidence_half_width(values):.2f}: {holds}"
        rows.append(row)

    near = table[table["R"] == 200]
    both = near.pivot(index=["radio", "beta", "K", "seed"], columns="method", values="predicted_bps")
    gain, gaps = both["colgen"] / both["jrs"], near.loc[near["method"] == "colgen", "gap"]
    agreement = near["measured_bps"] / near["predicted_bps"]
    far = curves("jrs", 400)
    return (
        f"{markdown_table(rows)}\n"
        f"- At R = 400 m, JRS peaks at {_at_max_k(far('HD')).mean():.3f} for HD and "
        f"{_at_max_k(far('M = 2')).mean():.3f} for M = 2.\n"
        f"- Column generation carries {gain.mean():.2f} times as much as JRS on average, from {gain.min():.2f} to "
        f"{gain.max():.2f}. Its gap is {gaps.mean():.1%} on average and {gaps.max():.1%} at most.\n"
        f"- {(near['verdict'] == 'pass').sum():,} of {len(near):,} simulated plans pass, with measured throughput from "
        f"{agreement.min():.3f} to {agreement.max():.3f} of predicted.\n"
    )
