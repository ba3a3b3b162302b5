"""The shapes of beams, for the slot player and for maps of a slot."""

import numpy as np

from tdmasim.model.plan import Plan
from tdmasim.simulation.media.evaluations import slot_evaluations

PATTERN_DEPTH_DB = 30  # An antenna pattern is drawn from its peak, at the tip, down to this much less at the centre.


def beam_outlines(plan: Plan) -> tuple[list[np.ndarray], list[int]]:
    """Return the distinct outlines of the nodes' beams, and for each node the index of its own outline.

    An outline is an array of (x, y) rows, seen from above, for a beam that is aimed along x and has length 1. Both
    lists are empty where beams have no direction on a map.
    """
    network, medium = plan.scenario.network, slot_evaluations(plan).medium
    if not network.has_positions or network.interference == "neighbours":
        return [], []
    numbers: dict[bytes, int] = {}
    outlines: list[np.ndarray] = []
    outline_of = []
    for name, width_deg in zip(network.ids, network.beamwidth_deg, strict=True):
        pattern_db = medium.pattern_db(name)
        outline = _lobe_outline(width_deg) if pattern_db is None else _pattern_outline(np.asarray(pattern_db))
        outline_of.append(numbers.setdefault(outline.tobytes(), len(numbers)))
        if len(numbers) > len(outlines):
            outlines.append(np.column_stack([outline.real, outline.imag]))
    return outlines, outline_of


def beam_reach_m(plan: Plan) -> float | None:
    """Return the length to which a lobe is drawn, or None for antenna patterns, which are drawn to their receivers."""
    network = plan.scenario.network
    return None if network.interference == "sinr" and plan.scenario.phy else network.range_m


def _lobe_outline(width_deg: float) -> np.ndarray:
    """Return the outline of a circular sector of radius 1, as complex numbers."""
    arc = np.exp(1j * np.radians(np.linspace(-width_deg / 2, width_deg / 2, 3 + int(width_deg / 5))))
    return arc if width_deg >= 360 else np.append(arc, 0)


def _pattern_outline(below_peak_db: np.ndarray) -> np.ndarray:
    """Return an antenna pattern's outline as complex numbers, from its relative gain at each degree clockwise."""
    return np.maximum(1 + below_peak_db / PATTERN_DEPTH_DB, 0) * np.exp(-1j * np.radians(np.arange(360)))
