"""Parse KML and KMZ files, as Google Earth and Terragraph's planner save them."""

import math
import re
from collections.abc import Iterator
from xml.etree.ElementTree import Element

from tdmasim.errors import InputError
from tdmasim.formats.archives import opened_zip, read_member
from tdmasim.formats.networks.parsers.map_features import MapFeature, Position, map_document
from tdmasim.formats.safe_xml import child_text, children, local_name
from tdmasim.formats.tables.records import Document
from tdmasim.formats.tables.units import split_name
from tdmasim.phrases import count, some

_DEMAND_FOLDERS = ("demand sites", "demand connections")
_OTHER_SHAPES = ("Polygon", "LinearRing", "Model", "Track")


def unpacked_kmz(content: bytes, warnings: list[str]) -> bytes | None:
    """Return the main KML file of a zip archive, or None if it has none."""
    with opened_zip(content) as archive:
        names = [name for name in archive.namelist() if name.lower().endswith(".kml") and "__MACOSX" not in name]
        if not names:
            return None
        main, *others = sorted(names, key=lambda name: (name.count("/"), name.lower() != "doc.kml"))
        if others:
            warnings.append(f"Only {main} was read from the archive, and not {some(others)}.")
        return read_member(archive, main)


def parse_kml(root: Element, warnings: list[str]) -> Document:
    """Return the sites and links that the placemarks draw. Terragraph's demand points are left out."""
    features, demand, clamped = [], [], []
    for number, (mark, folder) in enumerate(_placemarks(root), 1):
        name = child_text(mark, "name")
        feature = MapFeature(f"placemark {number}" + f" ({name[:40]})" * bool(name), _properties(mark, name, folder))
        kinds = [value for key, value in feature.properties.items() if split_name(key)[0] == ("site", "type")]
        if folder.casefold() in _DEMAND_FOLDERS or "demand" in map(str.casefold, kinds):
            demand.append(name or feature.place)
            continue
        for part in mark.iter():
            if local_name(part) == "LineString":
                feature.lines.append(_positions(part, feature.place))
            elif local_name(part) == "Point":
                feature.points += _positions(part, feature.place)
                mode = child_text(part, "altitudeMode")
                feature.height_key = "height above ground" * mode.startswith("relative")
                clamped += [feature] * (mode != "absolute" and not feature.height_key)
            elif local_name(part) in _OTHER_SHAPES:
                feature.other_shape = True
        features.append(feature)
    # A point is clamped to the ground unless its mode says otherwise, and its altitude then means nothing.
    if ignored := [feature.place for feature in clamped if any(any(at[2:]) for at in feature.points)]:
        warnings.append(
            f"The altitudes of points that are clamped to the ground were not used: {some(ignored, 3)}. To use them, "
            "set their altitudeMode to absolute or relativeToGround."
        )
    for feature in clamped:
        feature.points = [at[:2] for at in feature.points]
    if demand:
        warnings.append(f"Left out {count(len(demand), 'placemark')} of demand, and not of sites: {some(demand, 3)}.")
    linked = any(local_name(element) == "NetworkLink" for element in root.iter())
    if linked and not features:
        raise InputError("it only links to other maps, which are never fetched. Save the folder of sites itself.")
    document = map_document("KML", features, warnings)
    document.unread_parts += ["NetworkLink"] * linked
    return document


def _placemarks(root: Element) -> Iterator[tuple[Element, str]]:
    """Yield the placemarks in the file's order, each with the name of its folder."""
    waiting = [(root, "")]
    while waiting:
        element, folder = waiting.pop()
        if local_name(element) == "Placemark":
            yield element, folder
            continue
        folder = child_text(element, "name") if local_name(element) == "Folder" else folder
        waiting += [(child, folder) for child in reversed(element)]


def _properties(mark: Element, name: str, folder: str) -> dict[str, str]:
    """Return a placemark's name, description, folder and extended data."""
    found = {}
    for item in (item for data in children(mark, "ExtendedData") for item in data.iter()):
        if local_name(item) == "Data":
            found[item.get("name", "")] = child_text(item, "value")
        elif local_name(item) == "SimpleData":
            found[item.get("name", "")] = (item.text or "").strip()
    own = {"name": name, "description": child_text(mark, "description"), "folder": folder}
    return {key: value for key, value in own.items() if value} | {
        key: value for key, value in found.items() if not own.get(key)
    }


def _positions(geometry: Element, place: str) -> list[Position]:
    """Parse the <coordinates> of a point or a line. `place` names the placemark in the error."""
    positions = []
    for text in re.sub(r"\s*,\s*", ",", child_text(geometry, "coordinates")).split():
        try:
            at = [float(part) for part in text.rstrip(",").split(",")]
        except ValueError:
            at = []
        if len(at) not in (2, 3) or not all(map(math.isfinite, at)):
            raise InputError(f"{place}: got {text[:60]!r}, but coordinates read longitude,latitude,altitude.")
        positions.append(at)
    return positions
