"""Convert the features of a map to nodes and links. Points are sites, and a line joins the sites at its vertices."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from tdmasim.errors import InputError
from tdmasim.formats.networks.projection import on_unit_sphere
from tdmasim.formats.tables.meanings import LINKS, NODES
from tdmasim.formats.tables.records import NESTING, Document, Records, as_id, parse_number
from tdmasim.model import limits
from tdmasim.model.elements import Node
from tdmasim.phrases import count, some

# A link that was drawn as a line has the row numbers of its two sites under these keys.
ROW_OF_SOURCE, ROW_OF_TARGET = "first point", "last point"
GEOMETRY = f"geometry{NESTING}lonlat"
_EARTH_RADIUS_M = 6_371_000
# A vertex within the first distance is on a site. A line that was drawn by hand may end up to the second from its site.
_ON_SITE_M, _SNAP_M = 2.3, 15.0

Position = list[float]  # Longitude, latitude and perhaps a third.


@dataclass
class MapFeature:
    """One GeoJSON feature or KML placemark, with its place in the file for error messages."""

    place: str
    properties: dict[str, Any]
    points: list[Position] = field(default_factory=list)
    lines: list[list[Position]] = field(default_factory=list)
    height_key: str = ""  # If given, a point's third coordinate is a height above the ground, and goes under it.
    other_shape: bool = False  # Whether it has an area or another geometry that is neither a site nor a link.

    def names_its_ends(self) -> bool:
        """Return whether its properties give a link's source and target."""
        return {"source", "target"} <= LINKS.find(map(str, self.properties)).keys()


def map_document(kind: str, features: list[MapFeature], warnings: list[str]) -> Document:
    """Return a node for each feature that is one point, and links for those that are lines. Warn of the others."""
    nodes, points, lines, others, unplaced = Records(), [], [], [], []
    has_sites = any(len(feature.points) == 1 for feature in features)
    for feature in features:
        if len(feature.points) == 1:
            at = feature.points[0]
            height = {feature.height_key: at[2]} if feature.height_key and len(at) > 2 else {}
            nodes.add(feature.place, feature.properties | height | {GEOMETRY: at[:2] if height else at})
            points.append(at)
        elif feature.lines or feature.names_its_ends():
            lines.append(feature)
        else:
            name = next((as_id(cell) for key, cell in feature.properties.items() if key.lower() in ("name", "id")), "")
            if name and has_sites and not (feature.points or feature.other_shape):
                unplaced.append(feature)
            else:
                others.append(name or feature.place)
    if not points and not lines:
        raise InputError("it has no points, so no sites. Mark each site with a point.")
    limits.enforce(len(points), 5 * limits.NODES, "points", "Use a part of the map.")
    if others:
        warnings.append(f"Left out {count(len(others), 'feature')} other than single points and lines: {some(others)}.")
    links = _link_records(lines, _SiteLocator(points, nodes), warnings) if lines else None
    for feature in unplaced:  # These are sites without a position, whose demand still counts.
        nodes.add(feature.place, feature.properties)
    return Document(kind, nodes, links, unmatched_lines=[] if points else lines)


def links_along_lines(lines: list[MapFeature], nodes: Sequence[Node], warnings: list[str]) -> Records:
    """Return the links that a map's lines draw between `nodes`, which come from another file."""
    points = [[node.longitude or 0, node.latitude or 0, node.z] for node in nodes]
    return _link_records(lines, _SiteLocator(points, Records([{"mast": node.mast} for node in nodes])), warnings)


def _rejoined(lines: list[list[Position]]) -> list[list[Position]]:
    """Return a feature's lines, with the parts of any that was cut at the antimeridian put together again."""
    whole: list[list[Position]] = []
    for line in filter(None, lines):
        if whole and abs(line[0][0]) == 180 and whole[-1][-1][:2] == [-line[0][0], line[0][1]]:
            whole[-1] = whole[-1][:-1] + line[1:] or line
        else:
            whole.append(line)
    return whole


def _earth_centred_m(positions: list[Position]) -> np.ndarray:
    """Convert longitudes and latitudes to Cartesian coordinates in metres, on a spherical Earth."""
    return _EARTH_RADIUS_M * on_unit_sphere(np.array([at[:2] for at in positions]))


class _SiteLocator:
    """An index that finds the site at a vertex of a line.

    `snapped` collects the places of the lines that ended only near a site, and `ambiguous` those that fitted several.
    """

    def __init__(self, points: list[Position], records: Records) -> None:
        self._tree, self.snapped, self.ambiguous = KDTree(_earth_centred_m(points)), list[str](), list[str]()
        found = NODES.find(records.names)
        keys = [column for role in ("z", "height", "altitude") for column in found.get(role, ())]
        self._masts = records.texts(found.get("mast", ())[:1])
        self._heights = [
            [*at[2:], *(value * key.scale for key in keys for value in parse_number(row.get(key.name)).values())]
            for at, row in zip(points, records.rows, strict=True)
        ]

    def row_at(self, vertex: Position, within_m: float, place: str) -> int | None:
        """Return the row of the nearest site within `within_m` of a vertex, or None.

        Among sites on one mast, the one that is nearest in height is chosen.
        """
        spot = _earth_centred_m([vertex])[0]
        away_m, nearest = self._tree.query(spot)
        if away_m > within_m:
            return None
        rows = sorted(self._tree.query_ball_point(spot, max(away_m + 0.5, 2 * away_m * (away_m > _ON_SITE_M))))
        if len(rows) > 1 and len(vertex) > 2:
            height_gap_m = {
                row: min((abs(z - vertex[2]) for z in self._heights[row] if z), default=abs(vertex[2])) for row in rows
            }
            rows = (
                [row for row in rows if height_gap_m[row] <= min(height_gap_m.values()) + 0.01] if vertex[2] else rows
            )
        self.snapped += [place] * bool(away_m > _ON_SITE_M)
        masts = {self._masts[row] or row for row in rows}  # The sector of a mast is chosen later, by its azimuth.
        self.ambiguous += [place] * (len(masts) > 1 and not 0 <= away_m < 1e-3 < self._tree.query(spot, 2)[0][1])
        return int(nearest) if nearest in rows else int(rows[0])


def _link_records(features: list[MapFeature], sites: _SiteLocator, warnings: list[str]) -> Records:
    """Return a link between each two successive sites on each line.

    If a feature's properties name its ends, it makes one link, and those names take precedence over the positions.
    """
    links, named = Records(), set()
    for feature in features:
        if by_name := feature.names_its_ends():
            named.add(feature.place)
        if not feature.lines:
            links.add(feature.place, feature.properties)
        for line in _rejoined(feature.lines):
            length_m = float(np.linalg.norm(np.diff(_earth_centred_m(line), axis=0), axis=1).sum())
            first, last = (
                sites.row_at(end, min(max(length_m / 10, _ON_SITE_M), _SNAP_M), feature.place)
                for end in (line[0], line[-1])
            )
            between = [] if by_name else [sites.row_at(vertex, _ON_SITE_M, feature.place) for vertex in line[1:-1]]
            stops = [first, *(row for row in between if row not in (None, first, last)), last]
            for source, target in pairwise(stops):
                links.add(feature.place, feature.properties | {ROW_OF_SOURCE: source, ROW_OF_TARGET: target})
    if snapped := [place for place in dict.fromkeys(sites.snapped) if place not in named]:
        warnings.append(f"Lines that end within {_SNAP_M:g} m of a site were joined to it: {some(snapped, 3)}.")
    if ambiguous := [place for place in dict.fromkeys(sites.ambiguous) if place not in named]:
        warnings.append(
            f"Several sites stand where these lines end, and the nearest or first was taken: {some(ambiguous, 3)}. "
            "Give the lines heights, or a source and a target."
        )
    return links
