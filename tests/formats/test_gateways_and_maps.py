"""An operator's files: gateways and rates among the nodes, KML, KMZ and GPX."""

import math

import networkx as nx
import pandas as pd
import pytest

import tdmasim
from tdmasim.formats.inspection import inspect
from tdmasim.formats.networks.added_sites import read_added_sites
from tdmasim.model import limits
from tests.formats.file_variants import zipped
from tests.support import outside_file

SITES = "id,x,y,Role,Down (Mbps),Upload kbit/s\ng,0,0,POP,,\na,100,0,client,2,500\nb,200,0,client,,0\n"
RADIO = {"range_m": 100}


def mark(name, geometry, **data):
    values = "".join(f'<Data name="{key.replace("_", " ")}"><value>{v}</value></Data>' for key, v in data.items())
    return f"<Placemark><name>{name}</name><ExtendedData>{values}</ExtendedData>{geometry}</Placemark>"


def pin(at, mode="clampToGround"):
    return f"<Point><altitudeMode>{mode}</altitudeMode><coordinates>{at}</coordinates></Point>"


def path(*vertices):
    return f"<LineString><coordinates>\n{' '.join(vertices)} </coordinates></LineString>"


KML = (
    '<?xml version="1.0" encoding="UTF-8"?><kml xmlns="http://www.opengis.net/kml/2.2"><Document>'
    f"<Folder><name>Gateways</name>{mark('g', pin('8,50,30', 'relativeToGround'))}</Folder><Folder><name>Mesh</name>"
    + mark("a &amp; b", pin("8.002, 50, 10", "relativeToGround"))
    + mark("c", pin("8.004,50,20", "relativeToGround"))
    + mark("want", pin("8.004,50,0"), Site_Type="DEMAND")
    + mark("area", "<Polygon/>")
    + mark("hop", path("8,50,0", "8.002,50,0"), Mbps=7)
    + mark("by hand", path("8.002,50.00005,0", "8.00405,50,0"), Mbps=5)
    + f"</Folder><Folder><name>Planned</name>{mark('later', path('8,50', '8.004,50'))}</Folder></Document></kml>"
)
GPX = (
    '<gpx xmlns="http://www.topografix.com/GPX/1/1"><wpt lat="50" lon="8"><ele>120</ele><name>g</name>'
    '<type>Gateway</type></wpt><wpt lat="50.001" lon="8"><ele>130</ele><name>a</name></wpt><trk/></gpx>'
)


def demands(scenario):
    return {flow.id: flow.demand_bps for flow in scenario.flows}


def test_columns_make_flows_where_nothing_else_does(files):
    scenario = files.scenario(SITES, radio=RADIO)
    assert [(f.source, f.destination, f.demand_bps) for f in scenario.flows] == [(("g",), "a", 2e6), ("a", ("g",), 5e5)]
    assert "down rate is empty for 1 node (b)" in scenario.warnings[0]
    for other in ({"flows": [("a", "b")]}, {"traffic": {"random_flows": 1}}):
        scenario = files.scenario(SITES, radio=RADIO, **other)
        assert (demands(scenario), "make no flows" in scenario.warnings[0]) == ({"f0": None}, True)


def test_the_scenarios_gateways_and_the_nodes_own_rates_come_first(files):
    scenario = files.scenario(SITES, radio=RADIO, traffic={"gateways": ["b"], "down_bps": 7, "up_bps": 3})
    assert (scenario.gateways, demands(scenario)) == (["b"], {"g-down": 7, "g-up": 3, "a-down": 2e6, "a-up": 5e5})
    scenario = files.scenario(SITES, radio=RADIO, traffic={"down_bps": 7, "up_bps": 3})
    assert demands(scenario) == {"a-down": 2e6, "a-up": 5e5, "b-down": 7}


def test_only_the_directions_with_a_rate_get_flows(files):
    text, gateways = "id,x,y\ng,0,0\na,100,0\nh,200,0\nfar,900,0\n", {"gateways": ["g", "h"]}
    scenario = files.scenario(text, radio=RADIO, traffic=gateways | {"up_bps": 3})
    assert (demands(scenario), scenario.flows[0].destination) == ({"a-up": 3}, ("g", "h"))
    assert "far" in scenario.warnings[0]
    assert demands(files.scenario(text, radio=RADIO, traffic=gateways)) == {"a-down": None, "a-up": None}
    assert [f.period_s for f in files.scenario(text, radio=RADIO, traffic=gateways | {"period_s": 2}).flows] == [2]
    with pytest.raises(tdmasim.InputError, match="no column of the nodes marks a gateway"):
        files.scenario(text, radio=RADIO, traffic={"up_bps": 3})


@pytest.mark.parametrize(
    ("column", "cells", "gateways"),
    [
        ("Gateway?", ("Yes", "no"), ("a",)),
        ("POP", ("x", ""), ("a",)),
        ("is_gateway", ("0", "1"), ("b",)),
        ("Site Type", ("DN", "POP"), ("b",)),
        ("role", ("Fibre gateway", "non-gateway"), ("a",)),
        ("gateway", ("10.0.0.1", "10.0.0.1"), ()),
        ("pop", ("5300", "12"), ()),
    ],
)
def test_columns_that_mark_gateways(files, column, cells, gateways):
    found = files.inspect(f"id,x,y,{column}\na,0,0,{cells[0]}\nb,300,0,{cells[1]}\n")
    assert (found.gateways, found.unread) == (gateways, () if gateways else (column,))


def test_rates_without_a_unit_are_refused_only_where_they_are_needed(files):
    text = "id,x,y,gateway,down\ng,0,0,1,\na,100,0,0,20\n"
    with pytest.raises(tdmasim.InputError, match="line 3, down: got '20', with no unit"):
        files.scenario(text, radio=RADIO)
    assert "Not read from network: down" in files.scenario(text, radio=RADIO, flows=[("g", "a")]).warnings[-1]


def test_gateways_in_a_data_frame():
    table = pd.DataFrame({"id": ["g", "a"], "x": [0, 100], "y": 0, "gateway": [True, False], "up_mbps": [None, 2]})
    assert demands(tdmasim.build_scenario(table, radio=RADIO)) == {"a-up": 2e6}


def test_an_end_may_be_any_of_several(files):
    for flows in ("from,to\ng|b,a\n", 'from,to\n"g, b",a\n', '[{"source": ["g", "b"], "destination": "a"}]'):
        scenario = files.scenario(SITES, radio=RADIO, traffic={"file": files.write("flows", flows)})
        assert scenario.flows[0].source == ("g", "b")
    flow = tdmasim.build_scenario(nx.grid_2d_graph(2, 2), flows=[((0, 0), [(0, 1), (1, 1)])]).flows[0]
    assert (flow.source, flow.destination) == ("(0, 0)", ("(0, 1)", "(1, 1)"))


@pytest.mark.parametrize("content", [KML, zipped({"files/icon.png": "", "doc.kml": KML})], ids=["kml", "kmz"])
def test_a_google_earth_map(files, content):
    scenario = files.scenario(content, traffic={"down_bps": 1e6})
    nodes = [(node.id, node.longitude, node.latitude, node.z) for node in scenario.topology.nodes]
    assert nodes == [("g", 8, 50, 30), ("a & b", 8.002, 50, 10), ("c", 8.004, 50, 20)]
    assert (scenario.gateways, scenario.topology.altitudes) == (["g"], None)
    assert scenario.network.capacity_bps.tolist() == [7e6, 7e6, 5e6, 5e6]
    for name in ("want", "area", "by hand", "planned"):
        assert any(name in warning for warning in scenario.warnings)


def test_archives_fall_under_the_size_limit(files, monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", 1000)
    with pytest.raises(tdmasim.InputError, match="unpacked is more than the limit"):
        files.inspect(zipped({"doc.kml": KML}))


def test_waypoints(files):
    found = files.inspect(GPX)
    assert (found.heights_m, found.altitudes, found.gateways, found.unread) == (
        {"g": 120, "a": 130},
        True,
        ("g",),
        ("tracks",),
    )
    assert math.dist(*found.positions.values()) == pytest.approx(111.2, abs=0.1)


def test_lines_in_a_file_of_their_own_join_the_sites(files):
    lines = f"<kml><Document>{mark('hop', path('8,50.001', '8,50'))}</Document></kml>"
    assert files.scenario(GPX, lines, flows=[("a", "g")]).network.links == [("g", "a"), ("a", "g")]


def test_added_sites_land_in_the_networks_plane(files):
    text = "id,lat,lon\na,50,8\nb,50.001,8\nc,50.3,8.4\nd,50.5,8.9\ne,50.7,8.3\n"
    sections = {"radio": {"range_m": 200}, "flows": [("a", "b")]}
    whole = files.scenario(text, **sections).topology
    part = tdmasim.build_scenario({"file": files.path / "network", "largest_component": True}, **sections).topology
    added = read_added_sites(files.write("more.csv", "id,lat,lon,gateway\na,50,8,\nd,50.5,8.9,yes\n"), part, [])
    [node] = added.nodes
    assert (node.x, node.y, added.gateways) == (
        pytest.approx(whole.nodes[3].x, abs=0.01),
        pytest.approx(whole.nodes[3].y, abs=0.01),
        ["d"],
    )
    with pytest.raises(tdmasim.InputError, match="already has a node 'a'"):
        read_added_sites(files.write("more.csv", "id,lat,lon\na,50.01,8\n"), part, [])


@pytest.mark.parametrize(
    ("name", "nodes", "links", "gateways"),
    [
        ("terragraph-square.kml", 6, 16, ("POP5", "POP6")),
        ("terragraph-san-jose.json", 43, 96, ("CC-N-CENT",)),
        ("terragraph-heights.csv", 8, None, ()),
    ],
)
def test_public_files(name, nodes, links, gateways):
    found = inspect(outside_file("real", name))
    assert (found.nodes, found.links, found.gateways) == (nodes, links, gateways)
