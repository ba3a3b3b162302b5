"""Write a plan as GeoJSON (RFC 7946)."""

import json

from tdmasim.formats.maps.features import Vertex, line_parts, plan_features
from tdmasim.model.plan import Plan


def geojson_text(plan: Plan) -> str:
    """Return a FeatureCollection of the plan's sites and used links, with one feature on each line."""
    sites, links = plan_features(plan)
    lines = []
    for name, vertices, properties in (*sites, *links):
        # GeoJSON's third coordinate is an altitude, so a height above the ground stays a property.
        places = [spot if plan.scenario.topology.altitudes else spot[:2] for spot in vertices]
        feature = {"type": "Feature", "geometry": _geometry(places), "properties": {"name": name, **properties}}
        lines.append(json.dumps(feature, ensure_ascii=False))
    return '{"type": "FeatureCollection", "features": [\n' + ",\n".join(lines) + "\n]}\n"


def _geometry(places: list[Vertex]) -> dict[str, object]:
    if len(places) == 1:
        return {"type": "Point", "coordinates": places[0]}
    parts = line_parts(*places)
    if len(parts) == 1:
        return {"type": "LineString", "coordinates": parts[0]}
    return {"type": "MultiLineString", "coordinates": parts}
