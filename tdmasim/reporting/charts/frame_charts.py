"""Static figures of the frame. The page also has an interactive one, which templates/frame.js draws."""

import math
from collections import Counter

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from tdmasim.model.frame import Frame
from tdmasim.model.plan import Plan
from tdmasim.phrases import count, duration
from tdmasim.reporting.charts.figures import BLUE, SHADES, SMALL_PT, Chart, canvas, legend_above
from tdmasim.reporting.text.names import in_reading_order, link_names, short_names

# A chart has a row for each link up to this many links, and at most this many rows of nodes or channels. The other two
# limit the slots and the cells that are drawn of a long frame.
_MOST_LINKS, _MOST_ROWS, _MOST_SLOTS, _MOST_CELLS = 40, 60, 200, 100_000
_MOST_NUMBERED_SLOTS = 16  # With more slots than this, a channel's number does not fit in a cell.


def frame_chart(plan: Plan) -> Chart | None:
    """Chart when each link sends, or with many links, when each node sends and receives. An empty frame gives None."""
    cells, slots = _cells_shown(plan)
    if cells.empty:
        return None
    channels, index = channel_names(plan), plan.scenario.network.index
    pairs = list(zip(cells["sender"], cells["receiver"], strict=True))
    links = sorted(set(pairs), key=lambda link: (index[link[0]], index[link[1]]))
    if len(links) <= _MOST_LINKS:
        figure, axes = _slot_grid(plan, link_names(links), slots, "Link")
        rows = [links.index(link) for link in pairs]
        _fill_cells(axes, cells["slot"], rows, BLUE)
        if channels and len(slots) <= _MOST_NUMBERED_SLOTS and max(map(len, channels)) <= 2:
            axes.set_ylabel("Link, channel")
            for slot, row, channel in zip(cells["slot"], rows, cells["channel"], strict=True):
                axes.text(slot, row, channel, color="white", ha="center", va="center_baseline", fontsize=SMALL_PT)
        return Chart("frame", "The frame", "When each link sends.", figure, cells)
    busy = Counter(name for link in pairs for name in link)
    nodes = sorted((name for name, _ in busy.most_common(_MOST_ROWS)), key=index.__getitem__)
    ylabel = "Node" + f" (the busiest {len(nodes)} of {len(busy):,})" * (len(nodes) < len(busy))
    figure, axes = _slot_grid(plan, list(short_names(nodes).values()), slots, ylabel)
    row_of = {name: i for i, name in enumerate(nodes)}
    sends, receives = (
        {(slot, row_of[name]) for slot, name in zip(cells["slot"], cells[end], strict=True) if name in row_of}
        for end in ("sender", "receiver")
    )
    states = {"Receives": receives - sends, "Sends": sends - receives, "Both": sends & receives}
    for (state, own), shade in zip(states.items(), SHADES[1:], strict=True):
        if own:
            places = np.array(sorted(own))
            _fill_cells(axes, places[:, 0], places[:, 1], shade).set_label(state)
    axes.legend()
    legend_above(axes)
    return Chart("frame", "The frame", "When each node sends and receives.", figure, cells)


def channel_chart(plan: Plan) -> Chart | None:
    """Chart how many links send on each channel in each slot. One channel, or an empty frame, gives None."""
    if not channel_names(plan):
        return None
    cells, slots = _cells_shown(plan)
    if cells.empty:
        return None
    data = cells.groupby(["slot", "channel"], sort=False).size().rename("links").reset_index()
    used = set(data["channel"])
    channels = [name for name in channel_names(plan) if name in used][:_MOST_ROWS]
    figure, axes = _slot_grid(plan, list(short_names(channels).values()), slots, "Channel in use")
    step = max(math.ceil(data["links"].max() / 3), 1)
    for level, shade in enumerate(SHADES[1:] if data["links"].max() > 2 else SHADES[2:]):
        own = data[((data["links"] - 1) // step == level) & data["channel"].isin(channels)]
        if len(own):
            name = f"{level * step + 1}–{(level + 1) * step} links" if step > 1 else count(level + 1, "link")
            _fill_cells(axes, own["slot"], [channels.index(channel) for channel in own["channel"]], shade).set_label(
                name
            )
    axes.legend()
    legend_above(axes)
    return Chart("channels", "Channels", "How many links send on each channel in each slot.", figure, data)


def slots_that_fit(frame: Frame, slots: range, most_cells: int) -> range:
    """Return the longest prefix of `slots` whose distinct link sets hold at most `most_cells`, but at least a slot."""
    seen, cells = set(), 0
    for slot in slots:
        if (number := frame.slots[slot]) not in seen:
            seen.add(number)
            cells += len(frame.sets[number])
            if cells > most_cells:
                return range(slots.start, max(slot, slots.start + 1))
    return slots


def channel_names(plan: Plan) -> list[str]:
    """Return the names of the plan's channels, or an empty list if there is only one."""
    highest = max((channel for channels in plan.frame.channels or () for channel in channels), default=0)
    names = plan.frame.channel_labels or range(max(highest + 1, plan.scenario.radio.channels))
    return list(map(str, names)) if len(names) > 1 else []


def _cells_shown(plan: Plan) -> tuple[pd.DataFrame, range]:
    """Return a table of the transmissions that a figure has room for, and the range of slots that it covers."""
    frame, channels = plan.frame, channel_names(plan)
    used = [slots for cells, slots in frame.used_sets if cells] or [[0]]
    first, last = min(slots[0] for slots in used), max(slots[-1] for slots in used)
    start = 0 if last < _MOST_SLOTS else first
    slots = (
        range(len(frame.slots)) if len(frame.slots) <= _MOST_NUMBERED_SLOTS else range(start, last + 1)[:_MOST_SLOTS]
    )
    slots = slots_that_fit(frame, slots, _MOST_CELLS)
    rows = [
        (slot, *link, channels[frame.channels[number][i] if frame.channels else 0] if channels else 0)
        for slot, number in zip(slots, frame.slots[slots.start :], strict=False)
        for i, link in enumerate(frame.sets[number])
    ]
    return pd.DataFrame(rows, columns=["slot", "sender", "receiver", "channel"]), slots


def _slot_grid(plan: Plan, names: list[str], slots: range, ylabel: str) -> tuple[Figure, Axes]:
    """Return a figure and its empty axes, with a column for each slot and a row for each name."""
    frame = plan.frame
    figure, axes = canvas(0.85 + 0.115 * max(len(names), 4))
    part = f"; {len(slots):,} of {len(frame.slots):,}" * (len(slots) < len(frame.slots))
    axes.set(xlabel=f"Slot ({duration(frame.slot_s, 6)} each{part})", ylabel=ylabel)
    axes.set(xlim=(slots[0] - 0.5, slots[-1] + 0.5), ylim=(len(names) - 0.5, -0.5))
    axes.set_yticks(range(len(names)), map(in_reading_order, names), fontsize=SMALL_PT)
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
    axes.grid(False, axis="x")
    return figure, axes


def _fill_cells(axes: Axes, slots: ArrayLike, rows: ArrayLike, colour: str) -> PolyCollection:
    """Colour the cell at each pair of a slot and a row."""
    half_width = 0.45 if np.ptp(axes.get_xlim()) <= 50 else 0.5
    corners = np.array([(-half_width, -0.42), (half_width, -0.42), (half_width, 0.42), (-half_width, 0.42)])
    boxes = np.column_stack([slots, rows])[:, None] + corners
    drawn = PolyCollection(list(boxes), facecolors=colour, linewidths=0, zorder=2, rasterized=len(boxes) > 1000)
    axes.add_collection(drawn, autolim=False)
    return drawn
