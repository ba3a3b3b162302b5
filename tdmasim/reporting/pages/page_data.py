"""The JSON data for the scripts of a run's page: its route map, frame picture and slot player.

Nodes are given by their index in the network.
"""

import math
from bisect import bisect_left
from typing import Any

import numpy as np

from tdmasim.evaluation.result import Result
from tdmasim.model.elements import ends
from tdmasim.model.plan import Plan
from tdmasim.reporting.charts.beams import beam_outlines, beam_reach_m
from tdmasim.reporting.charts.frame_charts import channel_names, slots_that_fit
from tdmasim.reporting.charts.layout import layout_of
from tdmasim.reporting.charts.mac_charts import is_continuous
from tdmasim.reporting.charts.maps import carried_loads, limiting_nodes, link_loads
from tdmasim.reporting.text.run_tables import flow_end_labels
from tdmasim.simulation.media.evaluations import slot_evaluations

# What the slot player says of a transmission that breaks each rule.
_FAULT_WORDS = {
    "beams": "no beam left",
    "no_link": "no link",
    "channel": "no such channel",
    "channel_switch": "cannot switch channel",
    "half_duplex": "half duplex",
    "decoders": "collision",
    "rate": "too fast",
    "sinr": "SINR too low",
}
_MOST_CELLS = 400_000  # About 10 MB of the page.


def network_data(plan: Plan, result: Result) -> dict[str, Any]:
    """Return the nodes, links and routes, with coordinates scaled to lie between 0 and 1."""
    network = plan.scenario.network
    index, layout = network.index, layout_of(network)
    points = layout.points - layout.points.min(axis=0)
    span, most = float(points.max()) or 1.0, 32 if len(index) <= 12 else 20
    labels, places = layout.labels(most), layout.place_labels(most)
    carried = [[index[a], index[b], _compact_number(bps)] for (a, b), bps in carried_loads(result).items()]
    return {
        "ids": network.ids,
        "labels": list(labels.values()),
        "xy": (points / span).round(6).tolist(),
        "metres": span if layout.to_scale else None,  # The length of one unit of xy.
        "pairs": [index[name] for pair in layout.pairs for name in pair],
        "wires": [index[name] for pair in layout.wires for name in pair],
        "names": {index[node]: name for node, name in layout.names.items() if name != node},
        "strays": [index[name] for name in layout.strays],
        "sectors": {index[name]: sector for name, sector in layout.sectors.items()},
        # These replace the labels on a map. The later sectors of a mast have none.
        "places": {index[name]: places.get(name) for name, label in labels.items() if places.get(name) != label},
        "gateways": [index[name] for name in plan.scenario.gateways],
        "limits": [index[name] for name in limiting_nodes(plan) if result.uses_frame],
        "carried": None if result.uses_frame else carried,  # The map shows this in place of all flows' routes.
        "flows": [
            {
                "id": flow.id,
                "ends": named,
                "sources": [index[name] for name in ends(flow.source)],
                "sinks": [index[name] for name in ends(flow.destination)],
                "bps": flow.rate_bps,
                "loads": [[index[a], index[b], _compact_number(bps)] for (a, b), bps in link_loads([flow]).items()],
            }
            for flow, named in zip(plan.frame.flows, flow_end_labels(plan), strict=True)
        ],
    }


def frame_data(plan: Plan, result: Result) -> dict[str, Any]:
    """Return the frame, with each distinct slot described once, as the simulator's medium judges it.

    Empty slots are left out, and so is the end of a frame that is too large for a page. To keep the page small, each
    transmission is a list, whose fields templates/player.js names.
    """
    network, seen = plan.scenario.network, slot_evaluations(plan)
    index, is_sinr = network.index, network.interference == "sinr"
    flow_index = {flow.id: i for i, flow in enumerate(plan.flows)}
    links: dict[tuple[str, str], int] = {}
    sets = []
    length = slots_that_fit(plan.frame, range(len(plan.frame.slots)), _MOST_CELLS).stop
    for number, slots in enumerate(plan.frame.slots_of_sets):
        if not slots or slots[0] >= length:
            continue
        picture, beams = seen.evaluate_set(number), []
        for beam in picture.beams:
            fault = _FAULT_WORDS[beam.fault] if beam.fault else 0
            if beam.fault == "decoders" and is_sinr:
                fault = "no decoder left"
            row: list[Any] = [links.setdefault(beam.link, len(links))]
            row += [beam.channel, len(picture.heard.get(beam.link[1], ()))]
            row += [fault, _compact_number(beam.rate_bps), flow_index.get(beam.flow or "", -1)]
            if is_sinr:
                strongest = [links.setdefault(link, len(links)) for link in beam.interferers[:1]]
                row += [_rounded_db(beam.sinr_db), _rounded_db(beam.sinr_needed_db), *strongest]
            beams.append(row)
        if beams:
            sets.append({"slots": slots[: bisect_left(slots, length)], "beams": beams})
    snr_db = {(a, b): db for a, b, db in result.links[["sender", "receiver", "snr_db"]].to_numpy()}
    return _radio_data(plan) | {
        "length": length,  # The number of slots that the page holds.
        "links": [[index[a], index[b]] for a, b in links],
        "snr": [_rounded_db(snr_db.get(link)) for link in links] if is_sinr else [],
        "sets": sets,
    }


def recording_data(plan: Plan, result: Result) -> dict[str, Any] | None:
    """Return the transmissions that a run without the frame recorded, or None if it recorded none.

    The player has a step for each moment at which a transmission began, with the indices of those then on the air.
    Times are in slots or, where the MAC has none, in milliseconds.
    """
    log, index, continuous = result.transmissions, plan.scenario.network.index, is_continuous(result)
    if log is None or log.empty:
        return None
    starts, ends = (1e3 * log["start_s"], 1e3 * log["end_s"]) if continuous else (log["slot"], log["slot"] + 1)
    starts, ends = starts.round(6).to_numpy(), ends.round(6).to_numpy()
    moments = np.unique(starts)
    if continuous:  # Near the ends of the record, some of what was on the air lies outside it.
        longest = (ends - starts).max()
        complete = (moments >= 1e3 * result.warmup_s + longest * (result.warmup_s > 0)) & (
            moments <= ends.max() - longest
        )
        moments = moments[complete] if complete.any() else moments
    return _radio_data(plan) | {
        "continuous": continuous,
        "steps": [{"at": at, "on": np.flatnonzero((starts <= at) & (at < ends)).tolist()} for at in moments.tolist()],
        "transmissions": [
            [
                *(index[row["sender"]], index[row["receiver"]], start, end, row["channel"]),
                *(_compact_number(row["rate_bps"]), _loss_words(row["lost"]), int(row["kind"] == "ack")),
            ]
            for row, start, end in zip(log.to_dict("records"), starts.tolist(), ends.tolist(), strict=True)
        ],
    }


def _loss_words(cause: str) -> str:
    """Return what the player says of a recorded loss, or an empty string if there was none."""
    return _FAULT_WORDS.get(cause, cause.replace("_", " "))


def _radio_data(plan: Plan) -> dict[str, Any]:
    """Return what the player needs to draw any transmission: the model, the channels, and the shapes of beams."""
    network, is_sinr = plan.scenario.network, plan.scenario.network.interference == "sinr"
    outlines, outline_of = beam_outlines(plan)
    return {
        "model": network.interference,
        "channels": channel_names(plan),
        "decoders": network.decoders.tolist(),
        "outlines": [np.round(outline, 3).tolist() for outline in outlines],
        "outlineOf": outline_of,
        "range": beam_reach_m(plan),
        "aimed": bool(is_sinr and plan.scenario.phy and plan.scenario.phy.receive == "aimed"),
        "neighbours": network.neighbours.ravel().tolist() if network.interference == "neighbours" else [],
    }


def _compact_number(value: float) -> int | float:
    """Round to five significant digits, and drop a trailing ".0", to keep the JSON short."""
    short = float(f"{value:.5g}")
    return int(short) if short.is_integer() else short


def _rounded_db(value: float | None) -> float | None:
    """Round to a tenth of a decibel. A value that is not finite becomes None, since JSON cannot hold it."""
    return round(value, 1) if value is not None and math.isfinite(value) else None
