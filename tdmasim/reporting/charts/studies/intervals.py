"""Lines of means with their intervals, and the looks that all lines of a study share."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from tdmasim.reporting.charts.figures import DASHES, INK, MARKERS, PALETTE
from tdmasim.reporting.text.key_names import value_words
from tdmasim.reporting.text.names import short_names

FAILS = "Verdict fails"
BOUND = "Proven bound"
BOUND_LOOK: dict[str, Any] = {"color": INK, "linestyle": (0, (3, 1.5)), "linewidth": 0.8, "zorder": 3.5}


def series_looks(count: int) -> list[dict[str, Any]]:
    """Return matplotlib's properties for each of several lines, which differ in marker and dashes as in colour."""
    palette: Any = PALETTE if count <= len(PALETTE) else sns.color_palette("cividis", count)
    return [
        {"color": palette[i], "marker": MARKERS[i % len(MARKERS)], "linestyle": DASHES[i % len(DASHES)]}
        for i in range(count)
    ]


def mark_failures(axes: Axes, x: pd.Series, y: pd.Series) -> None:
    """Put a cross on each of these points, whose verdict is "fail"."""
    if len(x):
        axes.plot(x, y, "x", color=INK, markersize=8, markeredgewidth=1, label=FAILS, zorder=4, clip_on=False)


def legend_columns(labels: Sequence[str]) -> int:
    """Return how many of these labels go side by side in a legend."""
    longest = max(map(len, labels))
    if longest > 12 or len(labels) == 4:
        return 2
    return 3 if longest > 4 else 5


def plot_intervals(
    axes: Axes,
    data: pd.DataFrame,
    x: str,
    hue: str | None,
    series: Sequence[object],
    size: float = 1.0,
    looks: Sequence[dict[str, Any]] | None = None,
) -> None:
    """Plot the means and intervals from `means_with_intervals` against the column `x`, in units of `size`.

    There is a line for each value in `series` of the column `hue`, and `looks` overrides each one's properties. Means
    that include a failed verdict are crossed. If `data` has a column "bound", that is drawn too.
    """
    numeric = data[x].dtype.kind in "iuf"
    places = {value: i for i, value in enumerate(data[x].unique())}
    names = short_names(map(value_words, series), 20)
    one_bound = "bound" in data and (data.groupby(x)["bound"].nunique() <= 1).all()
    for i, (name, look) in enumerate(zip(series, series_looks(len(series)), strict=True)):
        part = data[data[hue] == name] if hue else data
        part = part.sort_values(x) if numeric else part
        at = part[x] if numeric else part[x].map(places) + 0.4 * (i + 0.5 - len(series) / 2) / len(series)
        look |= ({} if numeric else {"linestyle": ""}) | (looks[i] if looks else {})
        if part.empty:
            continue
        mean, label = part["mean"] / size, f" {names[value_words(name)]}" if hue else None
        axes.plot(at, mean, label=label, markeredgecolor="white", markeredgewidth=0.4, zorder=3, **look)
        arms = [(part[end] / size - mean).abs().fillna(0) for end in ("low", "high")]
        axes.errorbar(at, mean, arms, fmt="none", color=look["color"], capsize=1.5, linewidth=0.7)
        mark_failures(axes, at[part["failed"] > 0], mean[part["failed"] > 0])
        if "bound" in part and part["bound"].notna().any():
            own = BOUND_LOOK | ({} if one_bound else {"color": look["color"]})
            if numeric and len(part) > 1:
                axes.plot(at, part["bound"] / size, label=BOUND, **own)
            else:
                reach = 0.4 if one_bound else 0.2 / len(series)
                middle = part[x].map(places) if one_bound and not numeric else at
                axes.hlines(part["bound"] / size, middle - reach, middle + reach, label=BOUND, **own)
    if numeric:
        axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=data[x].dtype.kind != "f"))
    else:
        ticks = short_names(map(value_words, places), 18)
        texts = [ticks[value_words(value)] for value in places]
        crowded = len(texts) * max(map(len, texts)) > 48
        axes.set_xticks(list(places.values()), texts, rotation=35 * crowded, ha="right" if crowded else "center")
        axes.set_xlim(-0.5, len(places) - 0.5)
