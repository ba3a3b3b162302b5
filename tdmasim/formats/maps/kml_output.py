"""Write a plan as KML 2.2."""

import re
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np

from tdmasim import phrases
from tdmasim.formats.maps.features import PlanFeature, Vertex, line_parts, plan_features
from tdmasim.model.plan import Plan

_NOT_XML = re.compile("[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]")
_ICON_SCALES = {"site": 0.8, "gateway": 1.5}
# Colours are alpha, blue, green, red. A link takes the first style whose airtime it does not exceed.
_LINK_STYLES = {"light": (0.1, "ffe9b456", 2), "medium": (0.4, "ff009fe6", 4), "heavy": (1.0, "ff005ed5", 6)}


def kml_text(plan: Plan, warnings: list[str]) -> str:
    """Return a KML document with a folder of the plan's sites and a folder of its used links."""
    sites, links = plan_features(plan)
    root = Element("kml", xmlns="http://www.opengis.net/kml/2.2")
    document = SubElement(root, "Document")
    _add_children(document, name=plan.scenario.name or "tdmasim plan")
    for name, scale in _ICON_SCALES.items():
        _add_children(SubElement(SubElement(document, "Style", id=name), "IconStyle"), scale=str(scale))
    for name, (_, colour, width) in _LINK_STYLES.items():
        _add_children(SubElement(SubElement(document, "Style", id=name), "LineStyle"), color=colour, width=str(width))
    if any(link.properties.get("wired") for link in links):
        _add_children(SubElement(SubElement(document, "Style", id="wire"), "LineStyle"), color="ff739e00", width="3")
    # Left to itself a viewer fills the balloon with names as HTML. Our descriptions hold figures only.
    for style in document.iterfind("Style"):
        _add_children(SubElement(style, "BalloonStyle"), text="$[description]")
    datum = "absolute" if plan.scenario.topology.altitudes else "relativeToGround"
    for title, group in (("Sites", sites), ("Links", links)):
        folder = SubElement(document, "Folder")
        _add_children(folder, name=title)
        for feature in group:
            _add_placemark(folder, feature, datum)
    indent(root)
    if unfit := [phrases.printable(site.name) for site in sites if _NOT_XML.search(site.name)]:
        warnings.append(
            f"KML cannot hold the control characters in {phrases.some(unfit)}. Rename them, or use geojson."
        )
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{_NOT_XML.sub("?", tostring(root, encoding="unicode"))}\n'


def _add_children(parent: Element, **children: str) -> None:
    """Add a child element for each keyword, with the keyword as its tag and the value as its text."""
    for tag, text in children.items():
        SubElement(parent, tag).text = text


def _add_placemark(folder: Element, feature: PlanFeature, datum: str) -> None:
    name, vertices, properties = feature
    figures = {key: value for key, value in properties.items() if isinstance(value, float)}
    if len(vertices) == 1:
        style = "gateway" if properties["gateway"] else "site"
        starts, ends = (phrases.rate(figures[key]) for key in ("sourced_bps", "delivered_bps"))
        description = f"Traffic of {starts} starts here, and {ends} ends here."
    elif properties.get("wired"):
        style = "wire"
        description = f"Load {phrases.rate(figures['load_bps'])}, on a wire of {phrases.rate(figures['rate_bps'])}."
    else:
        style = next(style for style, (most, _, _) in _LINK_STYLES.items() if figures["airtime"] <= most)
        description = (
            f"Load {phrases.rate(figures['load_bps'])}, at a rate of {phrases.rate(figures['rate_bps'])} in "
            f"{phrases.percent(figures['airtime'])} of the slots."
        )
    placemark = SubElement(folder, "Placemark")
    _add_children(placemark, name=name, description=description, styleUrl=f"#{style}")
    data = SubElement(placemark, "ExtendedData")
    for key, value in properties.items():
        _add_children(
            SubElement(data, "Data", name=key), value=str(value).lower() if isinstance(value, bool) else str(value)
        )
    parts = [vertices] if len(vertices) == 1 else line_parts(*vertices)
    holder = placemark if len(parts) == 1 else SubElement(placemark, "MultiGeometry")
    for part in parts:
        _add_geometry(holder, part, datum)


def _add_geometry(parent: Element, vertices: tuple[Vertex, ...], datum: str) -> None:
    """Add a point or a line. `datum` is the KML altitudeMode, which says what the heights count from."""
    geometry = SubElement(parent, "Point" if len(vertices) == 1 else "LineString")
    if len(vertices[0]) == 3:
        _add_children(geometry, altitudeMode=datum)
    places = (",".join(np.format_float_positional(value, trim="-") for value in spot) for spot in vertices)
    _add_children(geometry, coordinates=" ".join(places))
