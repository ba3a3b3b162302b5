"""Parse the motes and the radio medium of a Cooja simulation (.csc)."""

from xml.etree.ElementTree import Element

from tdmasim.errors import InputError
from tdmasim.formats.networks.parsers.cooja_media import SETTINGS, lossy_links
from tdmasim.formats.tables.records import Document, Records, parse_number


def parse_cooja(root: Element, warnings: list[str]) -> Document:
    """Return the motes, and their links where the radio medium lists them or loses packets."""
    motes, links = Records(), Records()
    for mote in root.iterfind("simulation//mote[interface_config]"):
        row: dict[str, object] = {}
        for interface in mote.iterfind("interface_config"):
            kind = (interface.text or "").strip()
            if kind.endswith("Position"):  # Newer versions have <pos x= y=>, and older ones <x> and <y>.
                given = {part.tag: part.text for part in interface} | next(
                    (p.attrib for p in interface.iter("pos")), {}
                )
                row |= {f"{axis} (m)": given[axis] for axis in "xyz" if axis in given}
            elif interface.find("id") is not None:
                row["id"] = interface.findtext("id")
        motes.add(f"mote {len(motes.rows) + 1}", row)
    if not motes.rows:
        raise InputError("this Cooja simulation has no motes. Add some, and save it again.")
    for edge in root.iterfind("simulation/radiomedium/edge"):  # The directed graph medium lists its links.
        ends = {"source": edge.findtext("source"), "target": edge.findtext("dest/radio")}
        if (channel := (edge.findtext("dest/channel") or "-1").strip()) != "-1":  # That stands for all channels.
            ends["channel"] = channel
        links.add(f"edge {len(links.rows) + 1}", ends | {"delivery_ratio": edge.findtext("dest/ratio")})
    medium = {part.tag: part.text for part in root.iterfind("simulation/radiomedium/*") if part.tag != "edge"}
    range_m = parse_number(medium.get("transmitting_range")).get(".", 0)
    name = (root.findtext("simulation/radiomedium") or "").strip().rpartition(".")[2]
    by_distance = not links.rows and 1e-9 < range_m < 1e9
    if by_distance:
        links = lossy_links(name, medium, motes, range_m)
        warnings += _range_warnings(range_m, parse_number(medium.get("interference_range")).get("."), bool(links.rows))
    elif name and not links.rows:
        warnings.append(f"Cooja's radio medium {name} was not read, so the links follow from the scenario's radio.")
    return Document(
        "Cooja simulation",
        motes,
        links if links.rows else None,
        directed=bool(links.rows),
        unread_parts=[f"radiomedium.{key}" for key in medium if not (by_distance and key in SETTINGS)],
        range_m=range_m if 1e-9 < range_m < 1e9 else None,
    )


def _range_warnings(range_m: float, interference_m: float | None, listed: bool) -> list[str]:
    """Say what became of the medium's two ranges. `listed` tells whether its losses made a list of links."""
    if listed:
        links = f"The motes within Cooja's transmitting range of {range_m:g} m are linked, at its delivery ratios."
        remedy = f"Set that to {max(interference_m or 0, range_m):g} to match Cooja, which adds no links."
    else:
        links = f"Cooja's transmitting range is {range_m:g} m, and the links follow from radio.range_m."
        remedy = "Interference from farther away is left out."
    if interference_m is None or (interference_m <= range_m and not listed):
        return [links]
    return [
        f"{links} Its interference range of {interference_m:g} m was not used: under the protocol model, a sender "
        f"disturbs the receivers within radio.range_m. {remedy}"
    ]
