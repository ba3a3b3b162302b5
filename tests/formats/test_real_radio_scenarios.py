"""Scenarios with a link budget: nodes' own radios, the files that they name, generators and starters."""

import math
from pathlib import Path

import pytest

import tdmasim
from tdmasim.formats.native.scenario_file import common_range_m
from tdmasim.formats.native.starter.writing import write_starter
from tdmasim.model.specification.sections import ScenarioSpec

PHY = {"frequency_hz": 2.4e9, "tx_power_dbm": 0, "rates": "802.11a"}
NOISE_DBM = -174 + 10 * math.log10(20e6) + 7
A_TO_B = {"phy": PHY, "flows": [("a", "b")]}
EEL = "0 nem:1 pathloss nem:2,80\n0 nem:2 pathloss nem:3,90\n"
LOCATIONS = "".join(f"0 nem:{n} location gps 50.00{n},8,3\n" for n in "123")


@pytest.mark.parametrize(
    ("column", "cell", "key", "value"),
    [
        ("Tx Power (dBm)", "17", "tx_power_dbm", 17),
        ("tx_power_mw", "100", "tx_power_dbm", 20),
        ("Transmit power [W]", "0.5", "tx_power_dbm", 10 * math.log10(500)),
        ("power", "10 mW", "tx_power_dbm", 10),
        ("power", "230", "tx_power_dbm", None),
        ("Power draw (W)", "12", "tx_power_dbm", None),
        ("Antenna gain", "12", "gain_dbi", 12),
        ("gain (dBd)", "12", "gain_dbi", 14.15),
        ("antenna", "sector", "antenna", None),
    ],
)
def test_a_nodes_own_radio(files, column, cell, key, value):
    scenario = files.scenario(f"id,x,y,{column}\na,0,0,{cell}\nb,50,0,{cell}\n", **A_TO_B)
    assert getattr(scenario.topology.nodes[0], key) == pytest.approx(value)
    assert any("Not read" in warning for warning in scenario.warnings) == (value is None)


def test_milliwatts_are_not_taken_for_dbm(files):
    with pytest.raises(tdmasim.InputError, match=r"line 2: .*100 mW is 20 dBm"):
        files.scenario("id,x,y,tx_power\na,0,0,100\nb,50,0,100\n", **A_TO_B)


def test_two_ray_takes_heights_and_refuses_altitudes(files):
    sections = A_TO_B | {"phy": PHY | {"path_loss": "two-ray"}}
    with pytest.raises(tdmasim.InputError, match="altitudes above the sea"):
        files.scenario("id,x,y,elevation\na,0,0,700\nb,50,0,700\n", **sections)
    scenario = files.scenario("id,x,y,elevation,Mast height\na,0,0,700,3\nb,50,0,700,4\n", **sections)
    assert [node.z for node in scenario.topology.nodes] == [3, 4]


def test_patterns_are_found_beside_the_file_that_names_them(files):
    files.write("p.csv", "angle,gain_dbi\n0,5\n180,-5\n")
    files.write("sites/p.csv", "angle,gain_dbi\n0,9\n180,-9\n")
    files.write("sites/n.csv", "id,x,y,antenna\na,0,0,p.csv\nb,50,0,\n")
    text = '[topology]\nfile = "sites/n.csv"\n[traffic]\nto_sink = "a"\n[phy]\nantenna = "p.csv"\n'
    scenario = tdmasim.load_scenario(files.write("s.toml", text), {f"phy.{key}": value for key, value in PHY.items()})
    assert [scenario.phy.peak_dbi(node, scenario.antennas) for node in scenario.topology.nodes] == [9, 5]


@pytest.mark.parametrize("content", [EEL, EEL + LOCATIONS, "from,to,loss_db\n1,2,80\n2,3,90\n"], ids=range(3))
def test_losses_as_the_topology(files, content):
    scenario = files.scenario(content, phy=PHY, flows=[(1, 3)])
    assert 12.81 < -80 - NOISE_DBM < 17.05 and 3.95 < -90 - NOISE_DBM < 6.44
    assert (scenario.radio.interference, scenario.network.capacity_bps.tolist()) == ("sinr", [36e6, 36e6, 12e6, 12e6])
    assert scenario.topology.has_positions == ("gps" in content)
    bare = files.scenario(content, flows=[(1, 3)])
    assert (len(bare.network.links), any("no [phy]" in warning for warning in bare.warnings)) == (4, True)


def test_a_loss_file_beside_nodes_or_alone(files):
    phy = PHY | {"loss_file": files.write("loss.csv", "tx,rx,dB lost,weather\na,b,80,wet\n")}
    for topology in ({}, {"nodes": [{"id": "a"}, {"id": "b"}]}):
        scenario = tdmasim.build_scenario(topology, phy=phy, columns={"dB lost": "loss_db"}, flows=[("a", "b")])
        assert scenario.network.capacity_bps.tolist() == [36e6] * 2
        assert [warning.split(". ")[0] for warning in scenario.warnings] == ["Not read from loss.csv: weather"]


def test_generators_space_nodes_by_the_budget():
    reach_m = 299_792_458 / 2.4e9 / (4 * math.pi) * 10 ** ((-NOISE_DBM - 0.93) / 20)
    sections = {"topology": {"generator": "chain", "count": 3}, "phy": PHY}
    scenario = tdmasim.build_scenario(**sections, flows=[("n0", "n2")])
    assert 0.9 * reach_m < scenario.topology.nodes[1].x <= reach_m
    assert scenario.network.capacity_bps.tolist() == [6e6] * 4
    specs = [ScenarioSpec.model_validate(sections | {"phy": PHY | {"tx_power_dbm": dbm}}) for dbm in (10, 0)]
    assert common_range_m(specs, Path()) == scenario.topology.nodes[1].x


@pytest.mark.parametrize("radio", [None, "802.11a", "802.11ad", "802.15.4"])
@pytest.mark.parametrize(
    "network", [None, "id,x,y,POP\na,0,0,\nb,150,0,yes\nc,300,0,\n", "child,parent\nb,a\nc,b\n", EEL], ids=range(4)
)
def test_starters_serve_every_node(files, radio, network):
    source = network and Path(files.write("network", network))
    placeholders = write_starter(files.path / "s.toml", source, None, None, radio)
    scenario = tdmasim.load_scenario(files.path / "s.toml")
    assert [warning for warning in scenario.warnings if "bare tree" not in warning] == []
    assert ("tx_power_dbm" in placeholders) == bool(network and scenario.phy)
    assert scenario.gateways == ["b"] * ("POP" in (network or ""))
    assert radio is None or scenario.phy.rates == radio
    if radio == "802.15.4":
        frame, tsch = scenario.frame, ("half", 16, 0.01, 1, "deadline")
        assert (
            scenario.radio.duplex,
            scenario.radio.channels,
            frame.slot_s,
            frame.packets_per_slot,
            scenario.plan.method,
        ) == tsch
        assert len(scenario.flows) == len(scenario.topology.nodes) - 1
    if network and radio != "802.11ad":
        result = tdmasim.simulate(tdmasim.plan(scenario))
        assert (result.verdict, result.service) == ("pass", "met")


def test_a_sensor_starter_sends_to_the_roots_of_its_trees(files):
    write_starter(files.path / "s.toml", Path(files.write("n", "child,parent\na,r\nb,s\n")), None, None, "802.15.4")
    assert tdmasim.load_scenario(files.path / "s.toml").gateways == ["r", "s"]
