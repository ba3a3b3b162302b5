"""Random networks of any size, at one density."""

import math
import warnings

import numpy as np

import tdmasim


def network_of(nodes: int, interference: str = "protocol", seed: int = 1) -> tdmasim.Scenario:
    """Return a scenario whose nodes are uniform in a square of side 2,700·√(n/500) m.

    Only the largest component is kept, and there is one random flow for every ten nodes placed.
    """
    spots = np.random.default_rng(seed).random((nodes, 2)) * 2700 * math.sqrt(nodes / 500)
    with warnings.catch_warnings(action="ignore"):
        return tdmasim.build_scenario(
            {"nodes": [{"id": f"n{i}", "x": x, "y": y} for i, (x, y) in enumerate(spots)], "largest_component": True},
            radio={"range_m": 200, "beams": 2, "decoders": 3, "beamwidth_deg": 60, "interference": interference},
            traffic={"random_flows": nodes // 10},
        )
