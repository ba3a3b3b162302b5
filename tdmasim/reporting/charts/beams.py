"""The shapes of beams, for the slot player and for maps of a slot."""

import numpy as np

from tdmasim.model.plan import Plan
from tdmasim.simulation.media.evaluations import slot_evaluations

PATTERN_DEPTH_DB = 30  # From a drawn pattern's tip to its centre.


def beam_outlines(plan: Plan) -> tuple[list[np.ndarray], list[int]]:
    """The distinct outlines, and each node's among them. There are none where beams have no direction on a map.

    An outline is rows of x and y, seen from above, for a beam that is aimed along x and reaches to 1.
    """
    network, medium = plan.scenario.network, slot_evaluations(plan).medium
    if not network.has_positions or network.interference == "neighbours":
        return [], []
    numbers: dict[bytes, int] = {}
    outlines: list[np.ndarray] = []
    outline_of = []
    for name, width_deg in zip(network.ids, network.beamwidth_deg, strict=True):
        pattern_db = medium.pattern_db(name)
        outline = _lobe(width_deg) if pattern_db is None else _pattern(np.asarray(pattern_db))
        outline_of.append(numbers.setdefault(outline.tobytes(), len(numbers)))
        if len(numbers) > len(outlines):
            outlines.append(np.column_stack([outline.real, outline.imag]))
    return outlines, outline_of


def beam_reach_m(plan: Plan) -> float | None:
    """How far a lobe is drawn. None for antenna patterns, whose tips are drawn at their receivers."""
    network = plan.scenario.network
    return None if network.interference == "sinr" and plan.scenario.phy else network.range_m


def _lobe(width_deg: float) -> np.ndarray:
    arc = np.exp(1j * np.radians(np.linspace(-width_deg / 2, width_deg / 2, 3 + int(width_deg / 5))))
    return arc if width_deg >= 360 else np.append(arc, 0)


def _pattern(below_peak_db: np.ndarray) -> np.ndarray:
    """Its angles run clockwise."""
    return np.maximum(1 + below_peak_db / PATTERN_DEPTH_DB, 0) * np.exp(-1j * np.radians(np.arange(360)))
