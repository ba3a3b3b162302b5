"""A plan as GeoJSON (RFC 7946)."""

import json

from tdmasim.formats.maps.features import Spot, features, line_parts
from tdmasim.model.plan import Plan


def geojson(plan: Plan) -> str:
    sites, links = features(plan)
    lines = []
    for name, spots, facts in (*sites, *links):
        # GeoJSON's third coordinate is an altitude, so a height above the ground stays a property.
        places = [spot if plan.scenario.topology.altitudes else spot[:2] for spot in spots]
        feature = {"type": "Feature", "geometry": _geometry(places), "properties": {"name": name, **facts}}
        lines.append(json.dumps(feature, ensure_ascii=False))
    return '{"type": "FeatureCollection", "features": [\n' + ",\n".join(lines) + "\n]}\n"


def _geometry(places: list[Spot]) -> dict[str, object]:
    if len(places) == 1:
        return {"type": "Point", "coordinates": places[0]}
    parts = line_parts(*places)
    if len(parts) == 1:
        return {"type": "LineString", "coordinates": parts[0]}
    return {"type": "MultiLineString", "coordinates": parts}
