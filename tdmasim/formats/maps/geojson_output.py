"""A plan as GeoJSON (RFC 7946)."""

import json

from tdmasim.formats.maps.features import features
from tdmasim.model.plan import Plan


def geojson(plan: Plan) -> str:
    sites, links = features(plan)
    lines = []
    for name, spots, facts in (*sites, *links):
        # GeoJSON's third coordinate is an altitude, so a height above the ground stays a property.
        places = [spot if plan.scenario.topology.altitudes else spot[:2] for spot in spots]
        kind, coordinates = ("Point", places[0]) if len(places) == 1 else ("LineString", places)
        geometry = {"type": kind, "coordinates": coordinates}
        feature = {"type": "Feature", "geometry": geometry, "properties": {"name": name, **facts}}
        lines.append(json.dumps(feature, ensure_ascii=False))
    return '{"type": "FeatureCollection", "features": [\n' + ",\n".join(lines) + "\n]}\n"
