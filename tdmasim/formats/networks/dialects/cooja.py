"""The motes of a Cooja simulation (.csc)."""

from xml.etree.ElementTree import Element

from tdmasim.errors import InputError
from tdmasim.formats.tables.records import Document, Records, readings


def cooja(root: Element) -> Document:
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
        links.add(f"edge {len(links.rows) + 1}", ends | {"delivery_ratio": edge.findtext("dest/ratio")})
    medium = {part.tag: part.text for part in root.iterfind("simulation/radiomedium/*") if part.tag != "edge"}
    range_m = readings(medium.get("transmitting_range")).get(".", 0)
    return Document(
        "Cooja simulation",
        motes,
        links if links.rows else None,
        directed=bool(links.rows),
        passed_over=[f"radiomedium.{key}" for key in medium],
        range_m=range_m if 1e-9 < range_m < 1e9 else None,
    )
