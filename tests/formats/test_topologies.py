import contextlib
import itertools
import json
import math

import pyproj
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tdmasim
from tdmasim.formats.inspection import inspect
from tdmasim.model import limits
from tests.formats.file_variants import damaged, node_lists, saved, with_a_wrong_value, zipped
from tests.formats.test_gateways_and_maps import GPX, KML, SITES
from tests.formats.test_without_positions import COOJA, K7, TSCH_SIM
from tests.support import ROOT, chain, outside_file

A, B, C = (8.0, 50.0), (8.001, 50.0), (8.001, 50.001)


def point(name, at):
    return {"type": "Feature", "properties": {"name": name}, "geometry": {"type": "Point", "coordinates": at}}


def line(*vertices, **properties):
    return {"type": "Feature", "properties": properties, "geometry": {"type": "LineString", "coordinates": vertices}}


def located(key, name, at, lon="longitude", lat="latitude"):
    return {key: name, "location": {lon: at[0], lat: at[1]}}


# Each has the nodes a, b and c, and radio links a–b and b–c.
DIALECTS = {
    "netjson": {
        "type": "NetworkGraph",
        "nodes": [located("id", *node, "lng", "lat") for node in zip("abc", (A, B, C), strict=True)],
        "links": [{"source": "a", "target": "b", "cost": 1}, {"source": "c", "target": "b", "cost": 1}],
    },
    "meshviewer": {
        "nodes": [
            *(located("node_id", *n) | {"hostname": "router"} for n in zip("abc", (A, B, C), strict=True)),
            {"node_id": "gw"},
        ],
        "links": [
            {"source": s, "target": t, "type": kind, "source_tq": 1}
            for s, t, kind in [("a", "b", "wifi"), ("b", "c", "wifi"), ("a", "c", "other"), ("a", "gw", "vpn")]
        ],
    },
    "terragraph": {
        "sites": [located("name", *node) for node in zip("abc", (A, B, C), strict=True)],
        "nodes": [{"name": name, "site_name": name[0]} for name in ("a1", "b1", "b2", "c1")],
        "links": [
            {"a_node_name": a, "z_node_name": z, "link_type": kind}
            for a, z, kind in [("a1", "b1", 1), ("b2", "c1", 1), ("b1", "b2", 2), ("a1", "c1", 2)]
        ],
    },
    "geojson": {
        "type": "FeatureCollection",
        "features": [
            point("a", A),
            point("b", B),
            point("c", C),
            line(A, (8.0005, 50.0002), B, C),
            line(A, C, type="fibre"),
        ],
    },
    "by place in the list": {
        "nodes": [{"name": name, "lon": at[0], "lat": at[1]} for name, at in zip("abc", (A, B, C), strict=True)],
        "links": [{"source": 0, "target": 1}, {"source": 1, "target": 2}],
    },
}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")

    def read(content, coordinates=None, **more):
        (folder / "network").write_bytes(content if isinstance(content, bytes) else content.encode())
        return inspect(folder / "network", {"topology.coordinates": coordinates} | more)

    read.folder = folder
    return read


@settings(max_examples=300)
@given(st.data(), node_lists())
def test_however_a_file_is_saved_it_gives_the_same_scenario(read, data, nodes):
    (read.folder / "saved").write_bytes(data.draw(saved(nodes)))
    sections = {"radio": {"range_m": 10_000}, "traffic": {"to_sink": nodes[0][0]}}
    got = tdmasim.build_scenario({"file": read.folder / "saved"}, **sections)
    clean = tdmasim.build_scenario({"nodes": [{"id": name, "x": x, "y": y} for name, x, y in nodes]}, **sections)
    assert got.model_dump(exclude={"warnings"}) == clean.model_dump(exclude={"warnings"})


@settings(max_examples=600)
@given(st.data(), node_lists())
def test_a_damaged_topology_is_read_or_refused_and_never_crashes(read, data, nodes):
    dialects = st.sampled_from([*DIALECTS.values(), TSCH_SIM])
    wrong = dialects.flatmap(with_a_wrong_value).map(json.dumps)
    with contextlib.suppress(tdmasim.InputError):
        found = read(data.draw(wrong | (saved(nodes) | dialects.map(json.dumps).map(str.encode)).flatmap(damaged)))
        assert all(
            math.isfinite(value) for at in json.loads(found.model_dump_json())["positions"].values() for value in at
        )


OTHER_FILES = {
    "links": (
        b"source,target,capacity_mbps\na,b,5\nb,c,7.5\n",
        lambda path: (
            tdmasim.build_scenario({"nodes": chain("abc").topology.nodes, "links_file": path}, flows=[("a", "c")]).flows
        ),
    ),
    "flows": (
        b"id,source,destination,demand_bps,weight\nv,a,c,1e6,2\n",
        lambda path: (
            tdmasim.build_scenario(
                {"nodes": chain("abc").topology.nodes}, radio={"range_m": 100}, traffic={"file": str(path)}
            ).flows
        ),
    ),
    "slots": (b"slot,sender,receiver\n0,a,b\n1,b,c\n", lambda path: tdmasim.load_schedule(chain("abc"), path).flows),
    "emane": (
        b'<emane-tdma-schedule><structure frames="1" slots="2" slotduration="1000" slotoverhead="0" bandwidth="1M"/>'
        b'<multiframe frequency="2G" datarate="1M"><frame index="0">'
        b'<slot index="0" nodes="1"><tx destination="2"/></slot>'
        b'<slot index="1" nodes="2:3"/></frame></multiframe></emane-tdma-schedule>',
        lambda path: tdmasim.load_schedule(chain("abc"), path).flows,
    ),
    "ns-2": (
        b"$node_(0) set X_ 1.5\n$node_(0) set Y_ 2\n$node_(1) set X_ 9\n$node_(1) set Y_ 2\n",
        lambda path: inspect(path).nodes,
    ),
    **{
        kind: (content.encode(), lambda path: inspect(path).nodes)
        for kind, content in {
            "kml": KML,
            "gpx": GPX,
            "gateways": SITES,
            "k7": K7,
            "cooja": COOJA,
            "tsch-sim": json.dumps(TSCH_SIM),
            "tree": "node,parent,PDR (%),status\na,,,\nb,a,90,up\nc,b,80,up\n",
        }.items()
    },
    "kmz": (zipped({"doc.kml": KML}), lambda path: inspect(path).nodes),
    "scenario": (
        (ROOT / "scenarios" / "gateway-uplink.toml").read_bytes(),
        lambda path: tdmasim.load_scenario(path).flows,
    ),
}


@pytest.mark.parametrize("kind", OTHER_FILES)
@settings(max_examples=60)
@given(data=st.data())
def test_other_damaged_files_are_read_or_refused_too(read, kind, data):
    content, reader = OTHER_FILES[kind]
    (path := read.folder / "other").write_bytes(content)
    assert reader(path)
    path.write_bytes(data.draw(damaged(content)))
    with contextlib.suppress(tdmasim.InputError):
        assert reader(path)


@settings(max_examples=200)
@given(st.data())
def test_a_plan_with_a_wrong_value_is_checked_or_refused(read, data):
    plan = json.loads((ROOT / "tests" / "formats" / "version-1" / "plan.json").read_bytes())
    (read.folder / "plan.json").write_text(json.dumps(data.draw(with_a_wrong_value(plan))))
    with contextlib.suppress(tdmasim.InputError):
        assert tdmasim.check(tdmasim.load_plan(read.folder / "plan.json")).model_dump_json()


@pytest.mark.parametrize("dialect", DIALECTS)
def test_json_dialects(read, dialect):
    found = read(json.dumps(DIALECTS[dialect]))
    assert list(found.positions) == ["a", "b", "c"]
    assert found.link_names == (("a", "b"), ("b", "a"), ("b", "c"), ("c", "b"))
    assert found.range_m == pytest.approx(111.2, abs=0.1)  # A thousandth of a degree of latitude at 50° north.


@pytest.mark.parametrize(("lon", "lat"), [(13.4, 52.5), (179.95, -17), (-70, 0), (15, 78)])
def test_distances_across_a_city_match_the_ellipsoid(read, lon, lat):
    places = [
        ((lon + east + 180) % 360 - 180, lat + north) for east, north in [(0, 0), (0.3, 0.1), (-0.2, 0.2), (0.1, -0.2)]
    ]
    found = read("Lat,Lng,Site\n" + "".join(f"{y},{x},s{i}\n" for i, (x, y) in enumerate(places)))
    for (i, a), (j, b) in itertools.combinations(enumerate(places), 2):
        true = pyproj.Geod(ellps="WGS84").inv(*a, *b)[2]
        assert math.dist(found.positions[f"s{i}"], found.positions[f"s{j}"]) == pytest.approx(true, rel=1e-4)
    assert not found.warnings


def test_an_outlier_is_named_and_does_not_distort_the_rest(read):
    found = read("id,lat,lon\na,50,8\nb,50.001,8\nc,50.002,8\nswapped,8,50\nunset,0,0\n")
    assert "(swapped)" in found.warnings[0]
    assert "without a position: unset" in found.warnings[1]
    assert math.dist(found.positions["a"], found.positions["b"]) == pytest.approx(111.2, abs=0.1)


def test_degrees_and_metres_are_never_mixed_up_silently(read):
    with pytest.raises(tdmasim.InputError, match=r"topology\.coordinates"):
        read("50 8\n50.001 8\n")
    assert read("50 8\n50.001 8\n", "latlon").connecting_range_m == pytest.approx(111.2, abs=0.1)
    assert read("50 8\n50.001 8\n", "metres").connecting_range_m == pytest.approx(0.001)
    assert "look like degrees" in read("id,x,y\na,8,50\nb,8,50.001\n").warnings[0]
    with pytest.raises(tdmasim.InputError, match=r"line 2: .* not on Earth"):
        read("id,lat,lon\na,5000,800\nb,5100,800\n")


@pytest.mark.parametrize(
    ("text", "positions"),
    [
        ("300\t10\n400\t20\n", {"0": (300, 10), "1": (400, 20)}),
        ("1 300 10\n2 400 20\n", {"1": (300, 10), "2": (400, 20)}),
        ("300,5;10;a\n400;20;b\n", {"a": (300.5, 10), "b": (400, 20)}),
        ("300,5 10,5\n400,5 20,5\n", {"0": (300.5, 10.5), "1": (400.5, 20.5)}),
        ("sep=;\nid;x;y\na;1.300,5;1.000\nb;2;3\n", {"a": (1300.5, 1000), "b": (2, 3)}),
        ('id,x,y\na,"1,300.5","1,000"\nb,2,3\n', {"a": (1300.5, 1000), "b": (2, 3)}),
        ("id,x,y\nCafe\u0301,1,2\nb,3,4\nTotal,4,6\n", {"Café": (1, 2), "b": (3, 4)}),
        ("id,x,y\nМосква,1,2\nНовгород,3,4\n".encode("cp1251"), {"Москва": (1, 2), "Новгород": (3, 4)}),
        ("# id x (km) y (km)\na 1 2\nb  3   4\n", {"a": (1000, 2000), "b": (3000, 4000)}),
        (
            '$node_(0) set X_ 1\n$node_(0) set Y_ 2\n$ns_ at 1 "$node_(0) set X_ 9"\n'
            "$node_(1) set X_ 3\n$node_(1) set Y_ 4",
            {"0": (1, 2), "1": (3, 4)},
        ),
    ],
)
def test_tables_without_a_header_and_with_other_numbers(read, text, positions):
    assert read(text).positions == positions


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("id,x,y\na,1,2\na,3,4\n", "line 3: node id 'a' is repeated from line 2"),
        ("id,x,y\na,1,2\nb,3x,4\n", "line 3, x: got '3x'"),
        ("id,x,y\na,1,5,2,5\nb,3,4\n", "line 2: 5 values"),
        ('id,x,y\n"a,1,2\nb,3,4\nc,5,6\n', "quote"),
        ("id\tx\ty\na\t1,234\t2\nb\t3\t4\n", "could be 1.234 or 1234"),
        ("id,p,q\na,1,2\nb,3,4\n", "no positions among"),
        ("100 0 0\n300 0 0\n700 5 0\n", "id, x, y or x, y, z"),
        ('<?xml version="1.0"?><!DOCTYPE g [<!ENTITY e "x">]><graphml>&e;</graphml>', "entities"),
        ("id,x,y\néàü,1,2\n".encode() + b"\xe9,3,4\n", "line 3: this is not UTF-8"),
        ("[" * 100_000, "not valid JSON"),
    ],
    ids=lambda value: repr(value[:30]),
)
def test_what_cannot_be_read_for_sure_is_refused(read, text, message):
    with pytest.raises(tdmasim.InputError, match=f"network: .*{message}"):
        read(text)


def test_messy_links_are_left_out_and_counted(read):
    (read.folder / "links.csv").write_text(
        "From,To,Capacity (Mbit/s)\na,b,5\nb,a,7\na,b,5\nb,b,5\nb,z,5\nb,d,5\nb,c,\n"
    )
    found = read("id,x,y\na,0,0\nb,100,0\nc,200,0\nd,,\n", **{"topology.links_file": str(read.folder / "links.csv")})
    assert [warning.split(":")[0].removeprefix("Left out ") for warning in found.warnings] == [
        "1 node without a position",
        "1 link (repeated)",
        "1 link (from a node to itself)",
        "2 links (to a node that is unknown or has no position)",
        "The capacity is empty for 1 link, so the radio's rate was used",
    ]
    scenario = tdmasim.build_scenario(
        {"file": read.folder / "network", "links_file": read.folder / "links.csv"}, flows=[("a", "c")]
    )
    assert scenario.network.capacity_bps.tolist() == pytest.approx([5e6, 7e6, 10e6, 10e6])


def test_the_largest_component_can_be_kept_alone(read):
    found = read("id,x,y\nz,900,0\na,0,0\nb,50,0\n", **{"radio.range_m": 60, "topology.largest_component": True})
    assert list(found.positions) == ["a", "b"]


def test_flows_from_a_file(tmp_path):
    (tmp_path / "flows.csv").write_text("Src;Dst;Demand (kbit/s);Name\na;b;1,5;video\nb;a;;\n")
    scenario = tdmasim.build_scenario(
        {"a": (0, 0), "b": (9, 0)}, radio={"range_m": 10}, traffic={"file": str(tmp_path / "flows.csv")}
    )
    assert [(flow.id, flow.source, flow.demand_bps) for flow in scenario.flows] == [
        ("video", "a", 1500),
        ("f1", "b", None),
    ]


def test_sizes_past_the_limits_are_refused(read, tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(limits.FILE_BYTES + 1)
    with pytest.raises(tdmasim.InputError, match="bytes is more than the limit"):
        inspect(tmp_path / "huge.csv")
    with pytest.raises(tdmasim.InputError, match="nodes is more than the limit"):
        read("x,y\n" + "1,2\n" * (limits.NODES + 1))
    with pytest.raises(tdmasim.InputError, match="links is more than the limit"):
        read("x,y\n" + "1,2\n" * 2000, **{"radio.range_m": 5})


@pytest.mark.parametrize(
    ("name", "coordinates", "nodes", "links"),
    [
        ("intel-lab.txt", None, 54, None),
        ("iotlab-grenoble.csv", None, 250, None),
        ("iotlab-lille.json", None, 232, None),
        ("terragraph-sites.csv", None, 6, None),
        ("terragraph-san-jose.json", None, 43, 96),
        ("netjson-demo.json", None, 55, 44),  # Three of its 25 links have the status "down".
        ("germany50.json", "lonlat", 50, 176),
        ("topology-zoo-cogentco.graphml", None, 186, 424),
        ("ns3-coordinates.txt", "metres", 27, None),
        ("ns2-movements.txt", None, 2, None),
    ],
)
def test_public_files(name, coordinates, nodes, links):
    found = inspect(outside_file("real", name), {"topology.coordinates": coordinates})
    assert (found.nodes, found.links) == (nodes, links)


def test_a_public_file_of_links_listed_both_ways():
    links = {"topology.links_file": str(outside_file("real", "terragraph-links.csv"))}
    found = inspect(outside_file("real", "terragraph-sites.csv"), links)
    assert (found.links, found.gateways, found.unread, len(found.warnings)) == (16, ("POP5", "POP6"), ("sku",), 1)
