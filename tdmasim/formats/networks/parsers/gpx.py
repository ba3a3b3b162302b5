"""Parse the waypoints of a GPX file."""

from xml.etree.ElementTree import Element

from tdmasim.errors import InputError
from tdmasim.formats.safe_xml import children, local_name
from tdmasim.formats.tables.records import Document, Records


def parse_gpx(root: Element) -> Document:
    """Return a node for each waypoint. Routes and tracks are not read."""
    records = Records()
    for number, point in enumerate(children(root, "wpt"), 1):
        leaves = {local_name(part): (part.text or "").strip() for part in point.iter() if not len(part)}
        leaves.pop("wpt", None)
        records.add(f"waypoint {number}", leaves | {"lat": point.get("lat"), "lon": point.get("lon")})
    if not records.rows:
        raise InputError("it has no waypoints, and routes and tracks are not sites. Save each site as a waypoint.")
    others = [name for tag, name in (("rte", "routes"), ("trk", "tracks")) if children(root, tag)]
    return Document("GPX waypoints", records, unread_parts=others)
