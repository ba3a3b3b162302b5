"""The network drawn to scale."""

import os
from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from tdmasim.atomic import write_file
from tdmasim.errors import InputError
from tdmasim.model.network import LinkName
from tdmasim.model.plan import Plan
from tdmasim.reporting.charts import BLUE, PALETTE, Chart, canvas, label, rendered, styled

_MOST_LABELS = 60
_MOST_VECTOR_LINKS = 5000
_RINGS = {"beams": "^", "decoders": "s", "duplex": "D"}


def _base(
    positions: Mapping[str, Sequence[float]], links: Sequence[LinkName], shade: str
) -> tuple[Figure, Axes, float]:
    """Nodes and links. Also returns the metres in a unit of the axes."""
    span = np.ptp(np.array(list(positions.values())), axis=0)
    unit, metres = ("km", 1000.0) if span.max() > 20_000 else ("m", 1.0)
    figure, axes = canvas(float(np.clip(4.6 * span[1] / (span[0] or 1), 1.6, 4.8)) + 1.1)
    at = {name: np.array(xy) / metres for name, xy in positions.items()}
    lines = [(at[a], at[b]) for a, b in dict.fromkeys(tuple(sorted(link)) for link in links)]
    axes.add_collection(LineCollection(lines, colors=shade, linewidths=0.6, rasterized=len(lines) > _MOST_VECTOR_LINKS))
    x, y = np.array(list(at.values())).T
    sns.scatterplot(x=x, y=y, s=16 if len(at) <= 100 else 7, color="#333333", linewidth=0, zorder=4, ax=axes)
    for name in at if len(at) <= _MOST_LABELS else ():
        axes.annotate(
            label(name, 9), tuple(at[name]), xytext=(3, 3), textcoords="offset points", fontsize=6.5, zorder=6
        )
    axes.set(xlabel=f"x, east ({unit})", ylabel=f"y, north ({unit})")
    axes.set_aspect("equal", adjustable="datalim")
    axes.grid(False)
    return figure, axes, metres


def draw_topology(
    positions: Mapping[str, Sequence[float]], links: Sequence[LinkName], path: str | os.PathLike[str]
) -> None:
    format = Path(path).suffix.lower().lstrip(".")
    if format not in ("png", "svg", "pdf"):
        raise InputError(f"{path}: a drawing's name must end in .png, .svg or .pdf.")
    with styled():
        write_file(path, rendered(_base(positions, links, "#7FB3D5")[0], format))


def route_map(plan: Plan) -> Chart:
    network = plan.scenario.network
    positions = dict(zip(network.ids, network.positions[:, :2].tolist(), strict=True))
    figure, axes, metres = _base(positions, network.links, "#E0E0E0")
    served = [flow for flow in plan.frame.flows if flow.rate_bps > 0]
    by_flow = len(served) <= len(PALETTE)
    loads: dict[tuple[int, LinkName], float] = defaultdict(float)
    rows = []
    for i, flow in enumerate(served):
        for path in flow.paths:
            for a, b in pairwise(path.nodes):
                loads[i * by_flow, (a, b)] += path.rate_bps
                rows.append((flow.id, a, b, *positions[a], *positions[b], path.rate_bps))
    heaviest = max(loads.values(), default=1)
    order = sorted(loads, key=lambda key: -loads[key])
    lines = [np.array([positions[a], positions[b]]) / metres for _, (a, b) in order]
    widths = [0.7 + 3.8 * loads[key] / heaviest for key in order]
    axes.add_collection(
        LineCollection(
            lines, colors=[PALETTE[i] for i, _ in order], linewidths=widths, alpha=0.8, capstyle="round", zorder=2
        )
    )

    handles = [Line2D([], [], color=BLUE, linewidth=3, label="routes")]
    if by_flow:
        names = [f"{label(f.id, 8)}: {label(f.source, 7)}→{label(f.destination, 7)}" for f in served]
        handles = [
            Line2D([], [], color=colour, linewidth=3, label=f" {name}")
            for colour, name in zip(PALETTE, names, strict=False)
        ]
    for resource, marker in _RINGS.items():
        limited = np.array([positions[n.node] for n in plan.bottlenecks.nodes[:5] if n.resource == resource]) / metres
        if limited.size:
            ring: dict[str, Any] = {
                "marker": marker,
                "markersize": 11,
                "fillstyle": "none",
                "color": "black",
                "linestyle": "",
            }
            handles += axes.plot(
                *limited.T, label=f"short of {resource}".replace("short of duplex", "half duplex"), zorder=5, **ring
            )
    figure.legend(handles=handles, loc="outside lower center", ncols=3, fontsize=8, columnspacing=1)
    columns = ["flow", "sender", "receiver", "sender_x_m", "sender_y_m", "receiver_x_m", "receiver_y_m", "rate_bps"]
    caption = "The frame's routes; wider lines carry more. Outlines mark the five limits that matter most."
    return Chart("network", "Network and routes", caption, figure, pd.DataFrame(rows, columns=columns))
