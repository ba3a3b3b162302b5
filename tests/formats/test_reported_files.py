"""Files that were once misread, each with other files of its kind."""

import json
import math
from xml.etree import ElementTree

import pytest

import tdmasim
from tdmasim.formats.inspection import inspect
from tdmasim.formats.networks.context import ReadContext
from tdmasim.formats.networks.topology_file import TopologyOptions, read_topology
from tdmasim.formats.radios.antenna_file import read_antenna
from tests.support import CASES

REPORTED = CASES / "reported"
K7_HEADER = "datetime,src,dst,channel,mean_rssi,pdr,tx_count\n"


def read(path):
    reading = ReadContext()
    return read_topology(path, TopologyOptions(), reading), " ".join(reading.warnings)


@pytest.fixture
def read_text(files):
    def read_text(content, name="network"):
        files.write(name, content)
        return read(files.path / name)

    return read_text


def ratios(sites):
    return {link.source + link.target: link.delivery_ratio for link in sites.links}


def test_channels_on_which_a_link_was_not_heard_count_as_zero():
    sites, said = read(REPORTED / "unheard-channels.k7")
    assert ratios(sites) == {"12": 1, "21": 1, "20": 1, "02": 1, "10": 1 / 16, "01": 1 / 16}
    assert "2 links not heard on all 16 channels: 1→0, 0→1" in said


@pytest.mark.parametrize(
    ("channels", "rows", "expected"),
    [
        # One of a's two bursts reached c. The receivers' clocks differ by a second.
        ([11], ["00:00,a,b,11", "00:01,a,c,11", "05:00,a,b,11"], {"ab": 1, "ac": 1 / 2}),
        # Each of two bursts reached another receiver.
        ([11], ["00:00,a,b,11", "05:00,a,c,11"], {"ab": 1 / 2, "ac": 1 / 2}),
        # Nobody heard channel 12, and each link has a single row.
        ([11, 12], ["00:00,a,b,11"], {"ab": 1 / 2}),
        # Nobody heard a's second burst on channel 12, though the trace went on.
        (
            [11, 12],
            ["00:00,a,b,11", "01:00,a,b,12", "05:00,a,b,11", "01:10,b,a,12", "06:10,b,a,12"],
            {"ab": 3 / 4, "ba": 1 / 2},
        ),
        ([11, 12], ["00:00,a,b,", "00:00,b,a,[11;12]"], {"ab": 1, "ba": 1}),
    ],
)
def test_bursts_without_a_row_count_as_zero(read_text, channels, rows, expected):
    table = K7_HEADER + "".join(f"2020-01-01T00:{row},-70,1.0,100\n" for row in rows)
    assert ratios(read_text(json.dumps({"channels": channels}) + "\n" + table)[0]) == pytest.approx(expected)


def test_other_files_with_missing_channels(read_text):
    without_first_line = (REPORTED / "unheard-channels.k7").read_text().partition("\n")[2]
    assert ratios(read_text(without_first_line)[0])["10"] == 1 / 16
    assert "missing for 1 link (b→c)" in read_text("from,to,channel,pdr\na,b,1,1\na,b,2,1\nb,c,1,1\n")[1]
    connections = [
        {"FROM_ID": 1, "TO_ID": 2, "LINK_QUALITY": {"15": 1, "20": 1}},
        {"FROM_ID": 2, "TO_ID": 1, "LINK_QUALITY": {"15": 1}},
    ]
    assert ratios(read_text({"NODE_TYPES": [{"COUNT": 2}], "CONNECTIONS": connections})[0]) == {"12": 1, "21": 0.5}


def test_coojas_success_ratios_are_delivery_ratios():
    sites, said = read(REPORTED / "lossy-medium.csc")
    assert ratios(sites) == dict.fromkeys(["12", "21", "23", "32"], 0.5)
    assert "interference range of 100 m was not used" in said


@pytest.mark.parametrize(
    ("medium", "settings", "expected"),
    [
        ("UDGM", {"success_ratio_rx": 0.5}, 0.5 * (1 - (40 / 50) ** 2 * 0.5)),
        ("UDGMConstantLoss", {"success_ratio_rx": 0.5}, 0.25),
        # At the inflection point half of the packets arrive, whatever the noise.
        ("LogisticLoss", {"rssi_inflection_point": -100 - 30 * math.log10(40 / 50)}, 0.25),
    ],
)
def test_coojas_media_lose_more_with_distance(read_text, medium, settings, expected):
    elements = "".join(f"<{key}>{value}</{key}>" for key, value in settings.items())
    text = (REPORTED / "lossy-medium.csc").read_text().replace("UDGM", medium)
    sites, _ = read_text(text.replace("<success_ratio_rx>1</success_ratio_rx>", elements))
    assert ratios(sites)["12"] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("figures", "there", "back"),
    [
        ({"source_tq": 0.9, "target_tq": 0.05}, 0.9, 0.05),
        ({"source_tq": 0.9, "target_tq": 0}, 0.9, None),
        ({"tq": 51}, 0.2, 0.2),
        ({"tq": 1.25}, 0.8, 0.8),
        ({"linkQuality": 0.5, "neighborLinkQuality": 0.8}, 0.8, 0.5),
        ({"pdr": 0.5, "reverse_pdr": 0.8}, 0.5, 0.8),
        ({"etx": 4}, 0.25, 0.25),
        ({"cost": 2}, 0.5, 0.5),
    ],
)
def test_measures_of_link_quality_are_delivery_ratios(read_text, figures, there, back):
    found = ratios(read_text({"metric": "ETX", "links": [{"source": "a", "target": "b"} | figures]})[0])
    assert (found["ab"], found.get("ba")) == (there, back)


def test_a_cost_is_no_ratio_under_another_metric_or_when_it_is_ignored(files):
    links = [{"source": "a", "target": "b", "cost": 2}]
    for metric, columns in (("hop", {}), ("ETX", {"cost": "ignore"})):
        scenario = files.scenario({"metric": metric, "links": links}, flows=[("a", "b")], columns=columns)
        assert scenario.network.delivery_ratio.tolist() == [1, 1]


@pytest.mark.parametrize("mode", ["clampToGround", "clampToSeaFloor", None])
@pytest.mark.parametrize("altitude", [0, 9])
def test_a_clamped_point_has_no_altitude(read_text, mode, altitude):
    text = (REPORTED / "clamped.kml").read_text().replace("47.2,0<", f"47.2,{altitude}<")
    stated = f"<altitudeMode>{mode}</altitudeMode>" if mode else ""
    sites, said = read_text(text.replace("<altitudeMode>clampToGround</altitudeMode>", stated))
    assert [node.z for node in sites.nodes] == [460, 455, 457.5]
    assert "no height for 1 node (c)" in said


def test_other_altitudes_that_mean_nothing(read_text):
    sites, said = read_text((REPORTED / "clamped.kml").read_text().replace("absolute", "clampToGround"))
    assert ([node.z for node in sites.nodes], "clamped to the ground were not used" in said) == ([0, 0, 0], True)
    sites, said = read_text("0 nem:1 location gps 47,8,460\n0 nem:2 location gps 47.001,8\n")
    assert ([node.z for node in sites.nodes], "no height for 1 node (2)" in said) == ([460, 460], True)


def test_sites_without_a_position_keep_their_marks_and_rates(read_text):
    sites, _ = read_text("id,x,y,gateway,down_mbps\nhub,,0,yes,\na,0,0,,1\nb,,,,2\n,,,,4\n")
    assert (sites.left_out, sites.traffic.gateways) == (["hub", "b", "line 5"], ["hub"])
    assert sites.traffic.down_bps == {"a": 1e6, "b": 2e6, "line 5": 4e6}
    kml = (REPORTED / "clamped.kml").read_text()
    marks = "<Placemark><name>d</name></Placemark><Placemark><name>park</name><Polygon/></Placemark>"
    assert read_text(kml.replace("</Document>", f"{marks}</Document>"))[0].left_out == ["d"]
    point = {"properties": {"name": "a"}, "geometry": {"type": "Point", "coordinates": [8, 47]}}
    assert read_text({"features": [{"properties": {"name": "d"}, "geometry": None}, point]})[0].left_out == ["d"]


def test_names_in_other_files_that_nearly_match_an_id(files):
    scenario = files.scenario("id,x,y\ngw,0,0\na,9,0\nb,0,9\n", "from,to\ngw,a\nGW,b\n", flows=[("a", "gw")])
    assert "'GW' is not 'gw'" in " ".join(scenario.warnings)


def test_field_ratios_let_two_links_share_a_slot():
    plan = tdmasim.plan(tdmasim.load_scenario(REPORTED / "field-ratios.toml"))
    assert sum(path.rate_bps for flow in plan.frame.flows for path in flow.paths) == pytest.approx(2 * 54e6)


@pytest.mark.parametrize(
    ("start", "peak", "back", "peak_dbi"),
    [
        ("90.0 ; rotation", 1, "0.1 ; the back", 0),
        ("angle relative_field", 1, 0.1, 0),
        ("angle E/Emax", 1, 0.1, 0),
        ("angle amplitude", 1, 0.1, 0),
        ("angle field_percent", 100, 10, 0),
        ("angle gain_linear", 10, 0.1, 10),
        ("angle relative_power", 1, 0.01, 0),
    ],
)
def test_patterns_of_ratios(files, start, peak, back, peak_dbi):
    antenna = read_antenna(files.write("pattern", f"{start}\n0 {peak}\n180 {back}\n"), [])
    assert (antenna.angles_deg, antenna.gains_dbi) == ((0, 180), pytest.approx((peak_dbi, peak_dbi - 20)))


@pytest.mark.parametrize("header", ["", "angle,gain\n"])
def test_gains_that_could_be_ratios_are_refused(files, header):
    with pytest.raises(tdmasim.InputError, match="could be ratios"):
        read_antenna(files.write("pattern", f"{header}0,1\n90,0.5\n180,0.1\n"), [])
    assert read_antenna(files.write("pattern", "angle,gain_dbi\n0,1\n180,0.1\n"), []).gains_dbi == (1, 0.1)


def test_bonnmotion_gives_the_positions_at_the_start(read_text):
    found = inspect(REPORTED / "static.movements")
    assert found.positions == {"0": (120.5, 40.25), "1": (220.5, 60.75), "2": (320, 45.5), "3": (410.25, 80)}
    assert (found.heights_m, "at the start" in found.warnings[0]) == ({}, True)
    for text, z in (("0.0 1 2 5.0 7 8\n0.0 3 4\n", 0), ("#3D\n0.0 1 2 9 5.0 7 8 9\n0.0 3 4 9\n", 9)):
        assert [(node.x, node.y, node.z) for node in read_text(text)[0].nodes] == [(1, 2, z), (3, 4, z)]
    assert [(node.x, node.y) for node in read_text("0.0 0 2\n0.0 300 2\n")[0].nodes] == [(0, 0), (0, 300)]


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1251", "Дом Сад"),
        ("cp1251", "ШЛЮЗ ДОМ"),
        ("cp1251", "Узел1 Узел2"),
        ("gbk", "北京 上海"),
        ("gbk", "网关 节点1"),
        ("cp949", "서울 부산"),
        ("cp932", "東京 大阪"),
        ("big5", "台北 高雄"),
        ("cp1253", "Αθήνα Πάτρα"),
        ("cp1250", "Łódź Žďár"),
        ("cp1252", "Ação Été"),
    ],
)
def test_short_names_in_a_legacy_code_page(files, encoding, names):
    first, second = names.split()
    assert files.inspect(f"id,x,y\n{first},0,0\n{second},9,0\n".encode(encoding)).ids == (first, second)


@pytest.mark.parametrize(
    "text",
    [
        *(f"a {arrow} b\nb {arrow} c\n" for arrow in ("-->", "->", "=>", "→", ">")),
        "a-->b\nb-->c\n",
        "b <-- a\nc ← b\n",
        "a -> b -> c;\n",
        "a,-->,b\nb,-->,c\n",
        "a b\nb --> c\n",
        "a,b\nb --> c\n",
        "My own mesh\na --> b\nb --> c\n",
        "from,to\na --> b\nb,c\n",
        "from to\na --> b\nb --> c\n",
        "source -> target\na -> b\nb -> c\n",
        "name,from,to\na->b,a,b\nb->c,b,c\n",
    ],
)
def test_an_arrow_is_no_node(files, text):
    assert set(files.inspect(text, topology__directed=True).link_names) == {("a", "b"), ("b", "c")}


@pytest.mark.parametrize("arrow", ["<->", "↔", "--", "-"])
def test_a_line_without_one_direction_leads_both_ways(files, arrow):
    found = files.inspect(f"Town Hall {arrow} Mast 2\n", topology__directed=True)
    assert set(found.link_names) == {("Town Hall", "Mast 2"), ("Mast 2", "Town Hall")}


def test_flows_may_be_written_with_arrows(files):
    scenario = files.scenario("a b\nb c\n", traffic={"file": files.write("flows", "a -> c 20000\nb <- c 30000\n")})
    flows = [(flow.source, flow.destination, flow.demand_bps) for flow in scenario.flows]
    assert flows == [("a", "c", 20000), ("c", "b", 30000)]


@pytest.mark.parametrize("ends", [("a", "b"), ("b", "a")])
def test_a_link_across_the_antimeridian_is_cut_there(files, ends):
    sites = "id,latitude,longitude,altitude\na,-16.8,179.999,10\nb,-16.804,-179.997,50\n"
    scenario = files.scenario(sites, radio={"range_m": 900}, flows=[ends])
    plan = tdmasim.load_schedule(scenario, [[ends]])
    # The antimeridian is a quarter of the way from a to b.
    spots = [[179.999, -16.8, 10], [180, -16.801, 20], [-180, -16.801, 20], [-179.997, -16.804, 50]]
    expected = [pytest.approx(spot, abs=1e-6) for spot in (spots if ends[0] == "a" else spots[::-1])]
    for name in ("map.geojson", "map.kml"):
        tdmasim.export(plan, files.path / name)
        back = inspect(files.path / name)
        assert (back.links, [text for text in back.warnings if "Left out" in text]) == (2, [])
    geometry = json.loads((files.path / "map.geojson").read_text("utf-8"))["features"][-1]["geometry"]
    assert (geometry["type"], geometry["coordinates"]) == ("MultiLineString", [expected[:2], expected[2:]])
    lines = ElementTree.parse(files.path / "map.kml").findall(".//{*}MultiGeometry/{*}LineString/{*}coordinates")
    assert [list(map(float, spot.split(","))) for line in lines for spot in line.text.split()] == expected


@pytest.mark.parametrize(
    "links", [[("Hall", "Mast"), ("Bakery", "School")], [("Node A", "Node B"), ("Node B", "Node C")], [("101", "205")]]
)
def test_a_row_with_an_arrow_is_neither_a_header_nor_a_position(files, links):
    found = files.inspect("".join(f"{a} --> {b}\n" for a, b in links), topology__directed=True)
    assert set(found.link_names) == set(links)


@pytest.mark.parametrize(
    ("column", "working", "dead"),
    [
        ("is_online", "true", "false"),
        ("Status", "Active", "Offline"),
        ("state", "Alive", "Dead"),
        ("disabled", "", "x"),
    ],
)
@pytest.mark.parametrize("links", [None, "from,to\na,b\nb,c\na,c\n"], ids=["by range", "listed"])
def test_an_offline_node_stays_and_loses_its_links(files, column, working, dead, links):
    sites = f"id,x,y,{column}\na,0,0,{working}\nb,50,0,{dead}\nc,90,0,{working}\n"
    scenario = files.scenario(sites, links, radio={"range_m": 100}, flows=[("a", "c")])
    tdmasim.load_schedule(scenario, [[("a", "c")]]).save(files.path / "plan.json")
    network = tdmasim.load_plan(files.path / "plan.json").scenario.network
    assert (network.ids, set(network.links)) == (["a", "b", "c"], {("a", "c"), ("c", "a")})
    assert "1 node as offline: b" in " ".join(scenario.warnings)
    with pytest.raises(tdmasim.InputError, match=r"an offline node has no links \(b\)"):
        files.scenario(sites, links, radio={"range_m": 100}, flows=[("a", "b")])


def test_the_state_of_an_address_is_no_status(files):
    assert files.inspect("id,x,y,state\na,0,0,Ohio\nb,9,0,Iowa\n").unread == ("state",)


def test_a_mesh_whose_gateway_is_offline_is_not_served(files):
    with pytest.raises(tdmasim.InputError, match="aa01, the only gateway, is offline"):
        tdmasim.load_scenario(REPORTED / "offline-gateway.toml")
    found = inspect(REPORTED / "offline-gateway.json")
    assert (found.ids, found.links) == (("aa01", "aa02"), 0)

    # A second gateway serves a site of its own, and the bakery stays cut off.
    mesh = json.loads((REPORTED / "offline-gateway.json").read_text())
    for name, latitude in (("gw", 51.01), ("shop", 51.011)):
        mesh["nodes"].append({"node_id": name, "location": {"latitude": latitude, "longitude": 12}})
    mesh["links"].append({"source": "gw", "target": "shop", "source_tq": 1, "target_tq": 1})
    scenario = files.scenario(mesh, traffic={"gateways": ["aa01", "gw"], "down_bps": 1e5})
    assert [flow.destination for flow in scenario.unserved] == ["aa02"]


def test_the_only_gateway_lacks_a_latitude(files):
    with pytest.raises(tdmasim.InputError, match=r"position\.csv: Hub, the only gateway, has no latitude"):
        tdmasim.load_scenario(REPORTED / "gateway-without-position.toml")
    with pytest.raises(tdmasim.InputError, match="s, the only sink, has no y"):
        files.scenario("id,x,y\ns,0,\na,0,0\nb,9,0\n", radio={"range_m": 10}, traffic={"to_sink": "s"})


def test_ids_that_differ_only_in_case_are_named():
    assert "'gw' and 'GW'" in " ".join(inspect(REPORTED / "id-case.csv").warnings)


@pytest.mark.parametrize(
    ("other", "warned"), [("Mast1", True), ("Mast 1.", True), ("\uff2dast \uff11", True), ("Mast 11", False)]
)
def test_ids_that_nearly_match_are_named(files, other, warned):
    said = " ".join(files.inspect(f"id,x,y\nMast 1,0,0\n{other},9,0\n").warnings)
    assert (f"'Mast 1' and '{other}'" in said) == warned
