"""Parse GeoJSON feature collections."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from tdmasim.errors import InputError
from tdmasim.formats.networks.parsers.map_features import MapFeature, Position, map_document
from tdmasim.formats.tables.records import Document, parse_number

ToDegrees = Callable[[Any], Position]


def parse_geojson(collection: Mapping[str, Any], warnings: list[str]) -> Document:
    """Return the sites and links of a feature collection that has already been parsed as JSON."""
    if not isinstance(collection["features"], list):
        raise InputError("features must be a list.")
    to_degrees, features = _transformer(collection.get("crs")), []
    for i, item in enumerate(collection["features"]):
        try:
            feature = MapFeature(f"features[{i}]", dict(item.get("properties") or {}))
            _add_geometry(feature, item.get("geometry") or {}, to_degrees)
        except (AttributeError, TypeError, ValueError, KeyError, IndexError, RecursionError):
            raise InputError(
                f"features[{i}]: not a valid GeoJSON feature. Correct its geometry or properties."
            ) from None
        if not feature.lines and (feature.points or not feature.names_its_ends()) and item.get("id") is not None:
            feature.properties = {"id": item["id"]} | feature.properties
        features.append(feature)
    return map_document("GeoJSON", features, warnings)


def _add_geometry(feature: MapFeature, geometry: Mapping[str, Any], to_degrees: ToDegrees) -> None:
    """Add a geometry's points and lines to the feature, and mark the feature if it has any other shape."""
    shape, at = geometry.get("type"), geometry.get("coordinates") or []
    if shape == "GeometryCollection":
        for part in geometry["geometries"]:
            _add_geometry(feature, part, to_degrees)
    elif shape in ("Point", "MultiPoint") and at:
        feature.points += map(to_degrees, at if "Multi" in shape else [at])
    elif shape in ("LineString", "MultiLineString") and at:
        feature.lines += [list(map(to_degrees, part)) for part in (at if "Multi" in shape else [at])]
    elif shape not in (None, "Point"):
        feature.other_shape = True


def _transformer(crs: Any) -> ToDegrees:
    """Return a function that converts a position to longitude and latitude, since older files may state another CRS."""
    transform = None
    if crs:
        import pyproj

        try:
            transform = pyproj.Transformer.from_crs(crs["properties"]["name"], "EPSG:4326", always_xy=True).transform
        except (pyproj.exceptions.ProjError, KeyError, TypeError, ValueError):
            raise InputError(
                f"crs: {str(crs)[:80]} is not a known coordinate system. Export the file in WGS 84."
            ) from None

    def to_degrees(position: Any) -> Position:
        first, second, *height = (
            parse_number(value)["."] for i, value in enumerate(position[:3]) if i < 2 or value is not None
        )
        values = [*(transform(first, second) if transform else (first, second)), *height]
        if not (np.abs(values) < 1e12).all():
            raise ValueError
        return values

    return to_degrees
