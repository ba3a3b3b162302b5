"""Project longitudes and latitudes onto a plane, with the azimuthal equidistant projection on WGS 84."""

from collections.abc import Sequence

import numpy as np

from tdmasim.model.elements import Node
from tdmasim.phrases import count, some

# The projection stretches distances by c/sin(c) at an angle c from its centre: 0.1% at this distance.
_FIT_WITHIN_M = 490_000


def project(names: Sequence[str], degrees: np.ndarray, warnings: list[str]) -> np.ndarray:
    """Return metres east and north of the nodes' median, for rows of longitude and latitude.

    The median is the centre because outliers do not move it. Nodes so far away that distances are distorted get a
    warning.
    """
    metres = _project_about(_median(degrees), degrees)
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


def project_into_plane_of(nodes: Sequence[Node], degrees: np.ndarray) -> np.ndarray:
    """Project rows of longitude and latitude into the plane that `nodes` were projected to.

    That plane's centre is not stored, so it is fitted by least squares to the nodes' degrees and metres.
    """
    from scipy.optimize import least_squares

    nearest = sorted(nodes, key=lambda node: np.hypot(node.x or 0, node.y or 0))[:20]
    known = np.array([(node.longitude, node.latitude, node.x, node.y) for node in nearest], dtype=float)

    def misfit(centre: np.ndarray) -> np.ndarray:
        return (_project_about(centre, known[:, :2]) - known[:, 2:]).ravel()

    start = np.clip(known[0, :2], (-360, -89.9999), (360, 89.9999))
    return _project_about(least_squares(misfit, start, bounds=((-720, -90), (720, 90)), xtol=1e-15).x, degrees)


def _median(degrees: np.ndarray) -> np.ndarray:
    """Return the longitude and latitude of the points' median, taken in space so that the antimeridian is no edge."""
    x, y, z = np.median(on_unit_sphere(degrees), axis=0)
    return np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])


def on_unit_sphere(degrees: np.ndarray) -> np.ndarray:
    """Convert rows of longitude and latitude to unit vectors."""
    lon, lat = np.radians(degrees).reshape(-1, 2).T
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def _project_about(centre: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    """Project rows of longitude and latitude to metres, about a centre that is also in degrees."""
    import pyproj

    plane = pyproj.Proj(proj="aeqd", ellps="WGS84", lon_0=float(centre[0]), lat_0=float(centre[1]))
    return np.column_stack(plane(*degrees.T.tolist()))
