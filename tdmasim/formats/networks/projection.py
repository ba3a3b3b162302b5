"""From longitude and latitude to a plane."""

from collections.abc import Sequence

import numpy as np

from tdmasim.phrases import count, some

# The projection stretches distances by c/sin(c) at an angle c from its centre: 0.1% at this distance.
_FIT_WITHIN_M = 490_000


def project(names: Sequence[str], degrees: np.ndarray, warnings: list[str]) -> np.ndarray:
    """Metres east and north of the nodes' median, azimuthal equidistant on WGS 84. Outliers do not move it."""
    import pyproj

    lon, lat = np.radians(degrees).T
    x, y, z = np.median([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=1)
    centre = {"lon_0": np.degrees(np.arctan2(y, x)), "lat_0": np.degrees(np.arctan2(z, np.hypot(x, y)))}
    metres = np.column_stack(pyproj.Proj(proj="aeqd", ellps="WGS84", **centre)(*degrees.T.tolist()))
    away = np.hypot(*metres.T)
    far = [i for i in np.argsort(-away) if away[i] > _FIT_WITHIN_M]
    if far:
        angle = min(away[far[0]] / 6_371_000, 3.1)
        warnings.append(
            f"No plane fits this network: distances are out by up to {angle / np.sin(angle) - 1:.1%} at "
            f"{count(len(far), 'node')} more than {_FIT_WITHIN_M // 1000} km from its centre "
            f"({some((names[i] for i in far), 10)}). Correct or remove them, or plan one region at a time."
        )
    return metres
