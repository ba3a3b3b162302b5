"""GeoJSON: points are nodes, and lines are links."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from tdmasim.errors import InputError
from tdmasim.formats.tables.records import Document, Records, readings
from tdmasim.formats.tables.vocabulary import LINKS

ROW_OF_SOURCE, ROW_OF_TARGET = "row of source", "row of target"  # Keys of a link whose ends are known by position.
_SNAP_DEGREES = 2e-5  # About 2 m: a line drawn by hand ends near its point, not on it.


def geojson_document(collection: Mapping[str, Any]) -> Document:
    if not isinstance(collection["features"], list):
        raise InputError("features must be a list.")
    to_degrees = _transformer(collection.get("crs"))
    nodes, points, lines = Records(), {}, []
    for i, feature in enumerate(collection["features"]):
        place = f"features[{i}]"
        try:
            geometry = feature.get("geometry") or {}
            properties = dict(feature.get("properties") or {})
            shape, at = geometry.get("type"), geometry.get("coordinates") or []
            if shape == "MultiPoint" and len(at) == 1:
                shape, at = "Point", at[0]
            if shape in ("LineString", "MultiLineString"):
                lines += [
                    (place, properties, [to_degrees(p) for p in part]) for part in (at if "Multi" in shape else [at])
                ]
                continue
            position = to_degrees(at) if shape == "Point" and at else None
        except (AttributeError, TypeError, ValueError, KeyError, IndexError):
            raise InputError(f"{place}: not a valid GeoJSON feature. Correct its geometry or properties.") from None
        if position:
            points[len(nodes.rows)] = position[:2]
        own = {"id": feature["id"]} if feature.get("id") is not None and "id" not in properties else {}
        nodes.add(place, own | properties | {"lonlat": position})
    return Document("GeoJSON", nodes, _links(lines, points) if lines and points else None)


def _links(lines: list[tuple[str, dict[str, Any], list[list[float]]]], points: dict[int, list[float]]) -> Records:
    """A line joins the nodes at its vertices, in turn. Ends that its properties name come first."""
    rows, tree, links = list(points), KDTree(np.array(list(points.values()))), Records()
    for place, properties, vertices in lines:
        distances, nearest = tree.query([vertex[:2] for vertex in vertices]) if vertices else ([], [])
        at = [rows[k] if distance <= _SNAP_DEGREES else None for distance, k in zip(distances, nearest, strict=True)]
        stops = at[:1] + [row for row in at[1:-1] if row is not None] + at[-1:]
        if {"source", "target"} <= LINKS.find(map(str, properties)).keys():
            stops = at[:1] + at[-1:]
        for source, target in pairwise(stops):
            links.add(place, properties | {ROW_OF_SOURCE: source, ROW_OF_TARGET: target})
    return links


def _transformer(crs: Any) -> Any:
    """Older files may state another coordinate system than longitude and latitude."""
    transform = None
    if crs:
        import pyproj

        try:
            transform = pyproj.Transformer.from_crs(crs["properties"]["name"], "EPSG:4326", always_xy=True).transform
        except (pyproj.exceptions.ProjError, KeyError, TypeError, ValueError):
            raise InputError(
                f"crs: {str(crs)[:80]} is not a known coordinate system. Export the file in WGS 84."
            ) from None

    def to_degrees(position: Any) -> list[float]:
        first, second, *height = (readings(value)["."] for value in position[:3] if value is not None)
        values = [*(transform(first, second) if transform else (first, second)), *height]
        if not (np.abs(values) < 1e12).all():
            raise ValueError
        return values

    return to_degrees
