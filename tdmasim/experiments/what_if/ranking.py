"""Rank the changes of a what-if analysis, giving different ranks only to those that are proven to differ."""

import math
from itertools import accumulate
from typing import Any

from tdmasim.model.plan import CLOSED_GAP

Row = dict[str, Any]
LOSS_KINDS = ("lose-node", "lose-link")


def rank_changes(unchanged: Row, changes: list[Row], value_column: str, bound_column: str) -> list[Row]:
    """Return the rows in order, each with its `rank` and `effect`.

    The unchanged network comes first, then the losses from the worst, the gains from the best, and the errors. Changes
    are ordered by the demand that they cut off or connect, and then by `value_column`. The optimum after a change lies
    between its `value_column` and its `bound_column`, and one change ranks before another only if it would do so
    wherever in those intervals the optima lie.
    """

    def optimum_interval(row: Row) -> tuple[float, float]:
        """Return the lowest and the highest value that the optimum of the row's scenario can have."""
        if row[value_column] is None:  # No flow is left: all were lost, or all are at a gateway.
            return (0.0, 0.0) if row["change"] in LOSS_KINDS else (math.inf, math.inf)
        return row[value_column], max(row[bound_column], row[value_column]) * (1 + CLOSED_GAP)

    def sort_keys(row: Row) -> tuple[tuple[float, ...], ...]:
        """Return the row's sort key, and the earliest and the latest key that its optimum could have."""
        low, high = optimum_interval(row)
        key = "cut_off" if row["change"] in LOSS_KINDS else "connected"
        bps = row.get(f"{key}_bps", 0)
        # Where no demand is stated, the number of flows or sites takes its place.
        demand = -round(bps, 3), -len(row.get(key, ())) * (not bps)
        ends = (low, low, high) if row["change"] in LOSS_KINDS else (-low, -high, -low)
        return tuple((*demand, float(f"{end:.7g}")) for end in ends)

    failed = [row for row in changes if row["error"] and not row["cut_off"]]
    rows = [unchanged | {"rank": None, "effect": None}]
    for losing in (True, False):
        group = [
            row for row in changes if (row["change"] in LOSS_KINDS) == losing and (row["cut_off"] or not row["error"])
        ]
        group.sort(key=lambda row: sort_keys(row)[0])
        # A new rank begins where every row so far is sure to come before every row that is left.
        latest = list(accumulate((sort_keys(row)[2] for row in group), max))
        earliest = list(accumulate((sort_keys(row)[1] for row in reversed(group)), min))[::-1]
        rank = 1
        for i, row in enumerate(group):
            rank = i + 1 if i and latest[i - 1] < earliest[i] else rank
            effect = _effect(row, optimum_interval(row), optimum_interval(unchanged))
            rows.append(row | {"rank": rank, "effect": None if unchanged["error"] else effect})
    return rows + [row | {"rank": None, "effect": None} for row in failed]


def _effect(row: Row, after: tuple[float, float], before: tuple[float, float]) -> str:
    """Name a change's effect, given the intervals that hold the optimum after it and before it."""
    if row["cut_off"]:
        return "cuts off"
    if row.get("connected"):  # The sites that it connects got nothing before, whatever the others' headroom was.
        return "better"
    if after[1] < before[0]:
        return "worse"
    if row.get("loses_own_demand"):  # The flows that remain may gain, but only because there are fewer of them.
        return "less demand"
    if after[0] > before[1]:
        return "better"
    return "same" if max(after[1], before[1]) <= min(after[0], before[0]) * (1 + 4 * CLOSED_GAP) else "within gap"
