"""What the names of users' columns and keys mean, in any letter case and with or without a unit."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

METRES = {"m": 1, "meter": 1, "meters": 1, "metre": 1, "metres": 1, "km": 1e3, "cm": 0.01, "mm": 1e-3}
METRES |= {"ft": 0.3048, "feet": 0.3048, "foot": 0.3048}
BPS = {"bps": 1, "kbps": 1e3, "mbps": 1e6, "gbps": 1e9}
_UNITS = METRES | BPS | {"s": 1, "sec": 1, "seconds": 1, "ms": 1e-3, "deg": 1, "degree": 1, "degrees": 1}
_DEGREES = {"deg", "degree", "degrees"}


@dataclass(frozen=True)
class Column:
    name: str
    rank: int  # Its place among the role's names. The first is the surest.
    unit: str

    @property
    def scale(self) -> float:
        """To metres, bit/s or seconds."""
        return _UNITS.get(self.unit, 1)

    @property
    def in_degrees(self) -> bool:
        return self.unit in _DEGREES


class Vocabulary:
    def __init__(self, filler: str, **roles: str) -> None:
        """Each role has its names, surest first. `filler` holds words that may stand beside a name."""
        self._filler = set(filler.split())
        self._roles = {name: (role, rank) for role, names in roles.items() for rank, name in enumerate(names.split())}

    def find(self, names: Iterable[str]) -> dict[str, list[Column]]:
        """The columns of each role, best first. A nested key, such as location.lat, goes by its last part."""
        found: dict[str, list[Column]] = {}
        for name in names:
            words, unit = split_name(name.rsplit(NESTING, 1)[-1])
            plain = "".join(word for word in words if word not in self._filler)
            whole = "".join(words)
            meaning = self._roles.get(whole + unit) or self._roles.get(whole) or self._roles.get(plain)
            if meaning:
                found.setdefault(meaning[0], []).append(Column(name, meaning[1], unit))
        for columns in found.values():
            columns.sort(key=lambda column: (column.rank, column.name.count(NESTING)))
        return found

    def names_ends(self, names: Iterable[str], first: str, second: str) -> bool:
        """Whether a row is a header with both roles. Single letters may be nodes' names, so they need a third role."""
        columns = self.find(names)
        return {first, second} <= columns.keys() and (len(columns) > 2 or len(columns[first][0].name) > 1)


NESTING = " › "


@lru_cache(maxsize=4096)
def split_name(name: str) -> tuple[tuple[str, ...], str]:
    """Lower-case words, and the unit among them if there is one."""
    text = re.sub(
        r"(?i)(?<![a-z])([kmg]?)(?:bits?|b)(?:/|_per_|p)s(?:ec)?(?![a-z])", r"\1bps", name.replace("°", " deg")
    )
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text)
    text = "".join(c for c in unicodedata.normalize("NFKD", text.casefold()) if not unicodedata.combining(c))
    words = re.findall(r"[^\W_]+", text)
    units = [word for word in words[1:] if word in _UNITS]
    return tuple(word for i, word in enumerate(words) if not (i and word in _UNITS)), units[0] if units else ""


NODES = Vocabulary(
    "pos position location loc coord coords coordinate coordinates gps geo wgs84 wgs 84 dd decimal site node point "
    "utm axis in centroid station antenna tower",
    id="id nodeid siteid moteid sensorid stationid deviceid identifier node name nodename sitename site mote sensor "
    "station stationname device hostname host label networkaddress address uid uuid eui64 mac macaddr macaddress ip "
    "code key nr no number index idx",
    x="x xpos posx xcoord xcoordinate xloc xlocation xm easting east rechtswert",
    y="y ypos posy ycoord ycoordinate yloc ylocation ym northing north hochwert",
    z="z zpos posz zcoord zcoordinate zloc zlocation zm altitude alt elevation elev height hohe",
    lat="latitude lat breitengrad breite latitud",
    lon="longitude lon lng long langengrad lange longitud",
    pair="pos position coordinates coords coord location loc xy xyz point geo geometry wkt",
    latlon="latlon latlng latlong",
    lonlat="lonlat lnglat longlat",
    beams="beams",
    decoders="decoders",
    beamwidth_deg="beamwidth",
    duplex="duplex",
)

_FIRST_END = "source src from sender tx transmitter origin anodename node1 nodea site1 sitea a u start end1"
_SECOND_END = "target destination dest dst to receiver rx sink znodename node2 nodeb site2 siteb b z v end end2"
_BESIDE_AN_END = "node site id name link station"

LINKS = Vocabulary(
    _BESIDE_AN_END + " max",
    source=_FIRST_END,
    target=_SECOND_END,
    capacity="capacity linkspeedraw datarate bitrate rate throughput bandwidth speed",
    medium="linktype type medium kind technology",
    wired="vpn wired tunnel cable",
    wireless="wireless iswireless",
)

FLOWS = Vocabulary(
    _BESIDE_AN_END,
    id="id flowid flow name flowname",
    source=_FIRST_END.replace(" start", ""),
    destination=_SECOND_END.replace(" end ", " "),
    demand_bps="demand rate bitrate bandwidth",
    offered_bps="offered",
    weight="weight",
    arrivals="arrivals",
    start_s="start",
    stop_s="stop",
    on_s="on",
    off_s="off",
)

SLOTS = Vocabulary(
    _BESIDE_AN_END + " index number no nr",
    slot="slot timeslot slotoffset ts",
    sender=_FIRST_END,
    receiver=_SECOND_END,
    channel="channel channeloffset frequency freq",
)
