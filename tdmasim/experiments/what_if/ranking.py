"""Order the changes, and tell apart only those that are proven to differ."""

import math
from itertools import accumulate
from typing import Any

from tdmasim.model.plan import CLOSED_GAP

Row = dict[str, Any]
LOSSES = ("lose-node", "lose-link")


def ranked(unchanged: Row, changes: list[Row], value: str, bound: str) -> list[Row]:
    """Losses, the worst first; then gains, the best first; then errors. The best plan lies from `value` to `bound`.

    The demand that a change cuts off or connects comes before that value.
    A rank is lower than another only if that would hold wherever in those spans the best plans lie.
    """

    def span(row: Row) -> tuple[float, float]:
        if row[value] is None:  # No flow is left: all were lost, or all are at a gateway.
            return (0.0, 0.0) if row["change"] in LOSSES else (math.inf, math.inf)
        return row[value], max(row[bound], row[value]) * (1 + CLOSED_GAP)

    def places(row: Row) -> tuple[tuple[float, ...], ...]:
        """What it is sorted by, and the earliest and the latest that it could come."""
        low, high = span(row)
        key = "cut_off" if row["change"] in LOSSES else "connected"
        bps = row.get(f"{key}_bps", 0)
        demand = -round(bps, 3), -len(row.get(key, ())) * (not bps)
        ends = (low, low, high) if row["change"] in LOSSES else (-low, -high, -low)
        return tuple((*demand, float(f"{end:.7g}")) for end in ends)

    failed = [row for row in changes if row["error"] and not row["cut_off"]]
    rows = [unchanged | {"rank": None, "effect": None}]
    for losing in (True, False):
        kind = [row for row in changes if (row["change"] in LOSSES) == losing and (row["cut_off"] or not row["error"])]
        kind.sort(key=lambda row: places(row)[0])
        latest = list(accumulate((places(row)[2] for row in kind), max))
        earliest = list(accumulate((places(row)[1] for row in reversed(kind)), min))[::-1]
        rank = 1
        for i, row in enumerate(kind):
            rank = i + 1 if i and latest[i - 1] < earliest[i] else rank
            effect = _effect(row, span(row), span(unchanged))
            rows.append(row | {"rank": rank, "effect": None if unchanged["error"] else effect})
    return rows + [row | {"rank": None, "effect": None} for row in failed]


def _effect(row: Row, after: tuple[float, float], before: tuple[float, float]) -> str:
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
