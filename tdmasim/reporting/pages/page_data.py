"""What the page's maps, frame picture and slot player need to know. Nodes go by index."""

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
from tdmasim.reporting.charts.maps import limiting_nodes, link_loads
from tdmasim.reporting.text.names import short_names
from tdmasim.reporting.text.run_tables import ends_of
from tdmasim.simulation.media.evaluations import slot_evaluations

FAULTS = {
    "beams": "no beam left",
    "no_link": "no link",
    "channel": "no such channel",
    "half_duplex": "half duplex",
    "decoders": "collision",
    "rate": "too fast",
    "sinr": "SINR too low",
}
_MOST_CELLS = 400_000  # About 10 MB of the page.


def network_data(plan: Plan) -> dict[str, Any]:
    network = plan.scenario.network
    index, layout = network.index, layout_of(network)
    points = layout.points - layout.points.min(axis=0)
    span = float(points.max()) or 1.0
    return {
        "ids": network.ids,
        "labels": list(short_names(network.ids, 32 if len(index) <= 12 else 20).values()),
        "xy": (points / span).round(6).tolist(),
        "metres": span if layout.to_scale else None,  # In a unit of xy.
        "pairs": [index[name] for pair in layout.pairs for name in pair],
        "gateways": [index[name] for name in plan.scenario.gateways],
        "limits": [index[name] for name in limiting_nodes(plan)],
        "flows": [
            {
                "id": flow.id,
                "ends": named,
                "sources": [index[name] for name in ends(flow.source)],
                "sinks": [index[name] for name in ends(flow.destination)],
                "bps": flow.rate_bps,
                "loads": [[index[a], index[b], _figures(bps)] for (a, b), bps in link_loads([flow]).items()],
            }
            for flow, named in zip(plan.frame.flows, ends_of(plan), strict=True)
        ],
    }


def frame_data(plan: Plan, result: Result) -> dict[str, Any]:
    """Each distinct slot is described once, as the simulator's medium sees it. Empty slots are left out."""
    network, seen = plan.scenario.network, slot_evaluations(plan)
    index, summed = network.index, network.interference == "sinr"
    numbers = {flow.id: i for i, flow in enumerate(plan.flows)}
    links: dict[tuple[str, str], int] = {}
    sets = []
    length = slots_that_fit(plan.frame, range(len(plan.frame.slots)), _MOST_CELLS).stop
    for number, slots in enumerate(plan.frame.slots_of_sets):
        if not slots or slots[0] >= length:
            continue
        picture, beams = seen.evaluate_set(number), []
        for beam in picture.beams:
            fault = FAULTS[beam.fault] if beam.fault else 0
            if beam.fault == "decoders" and summed:
                fault = "no decoder left"
            row: list[Any] = [links.setdefault(beam.link, len(links))]
            row += [beam.channel, len(picture.heard.get(beam.link[1], ()))]
            row += [fault, _figures(beam.rate_bps), numbers.get(beam.flow or "", -1)]
            if summed:
                strongest = [links.setdefault(link, len(links)) for link in beam.interferers[:1]]
                row += [_decibels(beam.sinr_db), _decibels(beam.sinr_needed_db), *strongest]
            beams.append(row)
        if beams:
            sets.append({"slots": slots[: bisect_left(slots, length)], "beams": beams})
    snr_db = {(a, b): db for a, b, db in result.links[["sender", "receiver", "snr_db"]].to_numpy()}
    outlines, outline_of = beam_outlines(plan)
    return {
        "length": length,  # Of the part of the frame that the page holds.
        "model": network.interference,
        "channels": channel_names(plan),
        "links": [[index[a], index[b]] for a, b in links],
        "snr": [_decibels(snr_db.get(link)) for link in links] if summed else [],
        "sets": sets,
        "decoders": network.decoders.tolist(),
        "outlines": [np.round(outline, 3).tolist() for outline in outlines],
        "outlineOf": outline_of,
        "range": beam_reach_m(plan),
        "aimed": bool(summed and plan.scenario.phy and plan.scenario.phy.receive == "aimed"),
        "neighbours": network.neighbours.ravel().tolist() if network.interference == "neighbours" else [],
    }


def _figures(value: float) -> int | float:
    short = float(f"{value:.5g}")
    return int(short) if short.is_integer() else short


def _decibels(value: float | None) -> float | None:
    return round(value, 1) if value is not None and math.isfinite(value) else None
