"""A mesh as it is built, from its tables to its maps, its advice and its what-ifs."""

import json
import re
import shlex
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import numpy as np
import pytest

import tdmasim
from tdmasim.reporting.charts.layout import layout_from, layout_of
from tdmasim.reporting.text.advice import about_limits_and_commands
from tests.support import ROOT, command

EXAMPLE = ROOT / "scenarios" / "as-built.toml"


@pytest.fixture(scope="module")
def plan():
    return tdmasim.plan(tdmasim.load_scenario(EXAMPLE))


def scenario_from(folder, sites, links="", settings=""):
    (folder / "sites.csv").write_text(sites)
    (folder / "links.csv").write_text(links)
    text = f'[radio]\nrange_m = 100\n[topology]\nfile = "sites.csv"\n{settings}\n'
    (folder / "s.toml").write_text(text + 'links_file = "links.csv"\n' * bool(links))
    return tdmasim.load_scenario(folder / "s.toml")


@pytest.mark.parametrize(("header", "cell"), [("Azimuth", "90"), ("Bearing (deg)", "90°"), ("Antenna azimuth", "E")])
def test_azimuths_count_only_if_the_scenario_says_so(tmp_path, header, cell):
    sites = f"id,x,y,gateway,Down (Mbit/s),{header}\ng,0,0,yes,,{cell}\na,100,0,,1,\n"
    assert scenario_from(tmp_path, sites, settings="fixed_antennas = true").topology.nodes[0].azimuth_deg == 90
    with pytest.warns(UserWarning, match=r"topology\.fixed_antennas"):
        assert scenario_from(tmp_path, sites).topology.nodes[0].azimuth_deg is None


def test_an_event_log_gives_azimuths_only_if_the_scenario_says_so(tmp_path):
    events = [
        "1 location gps 40,-74,3",
        "2 location gps 40.001,-74,3",
        "1 pathloss nem:2,80",
        "1 antennaprofile 1,15,0",
    ]
    (tmp_path / "net.eel").write_text("".join(f"0.0 nem:{event}\n" for event in events))
    topology, flows = {"file": str(tmp_path / "net.eel")}, [{"source": "1", "destination": "2"}]
    sections = {"phy": {"frequency_hz": 5e9, "tx_power_dbm": 20}, "flows": flows}
    assert tdmasim.build_scenario(topology | {"fixed_antennas": True}, **sections).topology.nodes[0].azimuth_deg == 15
    with pytest.warns(UserWarning, match=r"topology\.fixed_antennas"):
        assert tdmasim.build_scenario(topology, **sections).topology.nodes[0].azimuth_deg is None


def test_uplink_alone_is_a_demand_and_uplink_capacity_is_a_limit(tmp_path):
    sites = "id,x,y,gateway,Uplink (Mbit/s),Uplink capacity (Mbit/s)\ng,0,0,yes,,50\na,100,0,,2,\n"
    scenario = scenario_from(tmp_path, sites)
    assert (scenario.topology.nodes[0].uplink_bps, scenario.flows[0].demand_bps) == (50e6, 2e6)


def test_a_mast_may_be_spelt_in_several_ways(tmp_path):
    sites = "id,x,y,Mast,gateway,Down (Mbit/s)\ng,0,0,Tower,yes,\nh,0,0,TOWER.,,\na,100,0,,,1\n"
    assert [node.mast for node in scenario_from(tmp_path, sites).topology.nodes] == ["Tower", "Tower", None]


@pytest.mark.parametrize(("header", "cell"), [("Mast", "12"), ("Pole", "wood")])
def test_nodes_that_stand_apart_are_not_joined_into_a_mast_in_silence(tmp_path, header, cell):
    sites = f"id,x,y,{header},gateway,Down (Mbit/s)\ng,0,0,{cell},yes,\nh,40,0,{cell},,\na,100,0,,,1\n"
    with pytest.warns(UserWarning, match="taken for the sectors of a mast"):
        scenario_from(tmp_path, sites)


def test_the_uplink_of_a_site_that_is_no_gateway_does_not_limit_its_own_traffic(tmp_path):
    sites = "id,x,y,gateway,Down (Mbit/s),Uplink capacity (Mbit/s)\ng,0,0,yes,,8\na,100,0,,4,1\n"
    with pytest.warns(UserWarning, match="uplink_bps of a has no effect"):
        scenario = scenario_from(tmp_path, sites)
    assert tdmasim.plan(scenario).headroom == pytest.approx(8 / 4)


def test_a_map_export_counts_the_retries_on_a_lossy_wire(tmp_path):
    sites = "id,latitude,longitude,gateway,Down (Mbit/s)\ng,47,8,yes,\na,47.01,8,,2\n"
    wires = 'wires = [{source = "g", target = "a", capacity_bps = 8e6, delivery_ratio = 0.5}]'
    tdmasim.export(tdmasim.plan(scenario_from(tmp_path, sites, settings=wires)), tmp_path / "map.geojson")
    wire = json.loads((tmp_path / "map.geojson").read_text())["features"][-1]["properties"]
    assert wire["utilisation"] == pytest.approx(2 / (8 * 0.5))


def test_cables_are_wires_only_if_the_scenario_says_so(tmp_path):
    sites = "id,x,y,gateway,Down (Mbit/s)\ng,0,0,yes,\na,100,0,,1\nb,5000,0,,1\n"
    links = "from,to,type\ng,a,wireless\na,b,fibre\n"
    with pytest.warns(UserWarning, match="No capacity is given for 1 wire"):
        carried = scenario_from(tmp_path, sites, links, 'cables = "carry"')
    assert tdmasim.network(carried).edges["b", "a"] == {"capacity_bps": 1e9, "wired": True}
    with pytest.warns(UserWarning) as warned:
        assert list(scenario_from(tmp_path, sites, links).unreachable) == ["b"]
    assert any("topology.cables" in str(warning.message) for warning in warned)


def test_the_example_is_limited_by_its_uplink_and_the_advice_measures_a_faster_one(plan):
    assert plan.headroom == pytest.approx(60 / 44)
    advice = " ".join(about_limits_and_commands(plan))
    assert "The uplink is full at Tower N (60" in advice
    done = command(*shlex.split(re.search("`tdmasim (.*?)`", advice)[1]), "--json", cwd=EXAMPLE.parent)
    assert json.loads(done.stdout)["headroom"] > 1.2 * plan.headroom


def test_an_uplink_can_be_set_on_a_scenario_or_a_plan_that_is_already_made(plan):
    faster = plan.scenario.with_settings({"topology.uplink_bps": {"Tower SE": 120e6}})
    assert faster.uplinks.capacity_bps == {"Tower N": 120e6}
    slower = plan.with_settings({"topology.uplink_bps.Tower N": 30e6})  # The sites ask for 44 Mbit/s down and 16 up.
    assert ([found.rule for found in tdmasim.check(slower).violations], slower.headroom) == (["capacity"], None)
    for setting, words in (({"Towr N": 1e6}, "Did you mean 'Tower N'"), ({"Tower N": -1}, "above 0")):
        with pytest.raises(tdmasim.InputError, match=words):
            plan.with_settings({"topology.uplink_bps": setting})
    with pytest.raises(tdmasim.InputError, match="how files are read"):
        plan.scenario.with_settings({"topology.cables": "ignore"})


def test_a_map_export_says_what_to_configure_and_reads_back(plan, tmp_path):
    tdmasim.export(plan, tmp_path / "mesh.geojson")
    features = {
        f["properties"]["name"]: f["properties"]
        for f in json.loads((tmp_path / "mesh.geojson").read_text())["features"]
    }
    link = features["Tower SE → Farm"]
    assert link["channel"] == 44
    assert 6e6 <= link["rate_bps"] <= 54e6
    assert (link["azimuth_deg"], link["length_m"]) == pytest.approx((121.4, 533.2), abs=0.5)
    assert link["snr_db"] == pytest.approx(17 + 2 * 14 - 101.3 + 94, abs=3)
    assert features["Tower N → School"]["wired"]
    tdmasim.export(plan, tmp_path / "mesh.kml")
    assert ElementTree.parse(tmp_path / "mesh.kml").find(".//{*}Data[@name='channel']") is not None
    for name in ("mesh.geojson", "mesh.kml"):
        keys = {"topology.file": str(tmp_path / name), "topology.links_file": None, "traffic.down_bps": 1e6}
        again = tdmasim.load_scenario(EXAMPLE, keys)
        assert again.uplinks.capacity_bps == {"Tower N": 60e6}
        assert [node.azimuth_deg for node in again.topology.nodes[:4]] == [0, 120, 240, None]
        assert tdmasim.network(again).edges["Tower N", "School"]["wired"]


def test_a_map_shows_wires_sectors_and_the_names_of_masts(plan):
    axes = tdmasim.draw(plan)
    assert {"wire", "fixed antenna"} <= {text.get_text() for text in axes.get_legend().get_texts()}
    assert {text.get_text() for text in axes.texts if "Tower" in text.get_text()} == {"Tower"}
    plt.close(axes.figure)


def test_a_map_shows_sites_by_name(tmp_path):
    scenario = scenario_from(tmp_path, "id,name,x,y,gateway,Down (Mbit/s)\n17,Exchange,0,0,yes,\n23,Mill,100,0,,1\n")
    assert layout_of(scenario.network).labels(20) == {"17": "Exchange", "23": "Mill"}


def test_a_stray_is_drawn_at_the_edge():
    positions = {f"n{i}": (100 * (i % 3), 100 * (i // 3)) for i in range(9)}
    assert not layout_from(positions, []).strays
    layout = layout_from(positions | {"far": (50_100, 100)}, [])
    assert np.ptp(layout.points, axis=0).max() < 300
    assert layout.at["far"][0] > 200
    assert layout.place_labels(20)["far"] == "far (50 km)"


def test_what_if_loses_a_wire_like_any_link_and_adds_a_gateway(tmp_path):
    (tmp_path / "new.csv").write_text("Site,Latitude,Longitude,Gateway\nDepot,47.2085,8.5160,yes\n")
    scenario = tdmasim.load_scenario(EXAMPLE)
    with pytest.warns(UserWarning, match="lists no links"):
        table = tdmasim.what_if(
            scenario, lose=["Tower SW"], lose_link=[("Tower N", "School")], add=[tmp_path / "new.csv"], workers=1
        )
    rows = table.set_index("change")
    assert set(rows.verdict) == {"pass"}
    assert rows.cut_off["lose-node"] == ["Clinic-down", "Clinic-up"]
    assert (rows.cut_off["lose-link"], rows.headroom["lose-link"] < rows.headroom["none"]) == ([], True)
    assert rows.headroom["add"] > rows.headroom["none"]
