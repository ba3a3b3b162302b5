"""The planner's link budget against published values, and what a scenario makes of radio settings."""

import math

import numpy as np
import pytest

import tdmasim
from tdmasim.model.radio.phy import Antenna
from tdmasim.planning.interference.sinr import SinrModel
from tests.support import chain

NS3 = {"frequency_hz": 299_792_458 / 0.125, "tx_power_dbm": 10 * math.log10(50.35702)}
WIFI = {"frequency_hz": 5.18e9, "tx_power_dbm": 20, "rates": "802.11a"}


def built(spots, phy, radio=None, links=None, flows=("ab",), **sections):
    nodes = [{"id": name, **dict(zip("xyz", at, strict=False))} for name, at in zip("abcdef", spots, strict=False)]
    topology = {"nodes": nodes} | ({"links": links} if links else {})
    return tdmasim.build_scenario(topology, radio=radio or {}, phy=phy, flows=[tuple(f) for f in flows], **sections)


def received_dbm(scenario, aim=1, at=1):
    budget, noise_dbm = scenario.network.budget, -174 + 10 * math.log10(scenario.radio.bandwidth_hz) + 7
    power = budget.power(*map(np.array, (0, aim, at))) * budget.receive_gain(*map(np.array, (at, 0, 0)))
    return 10 * math.log10(power) + noise_dbm


@pytest.mark.parametrize(
    ("law", "metres", "watts"),
    [("free-space", 100, 4.98265e-10), ("two-ray", 500, 4.07891862e-12), ("log-distance", 20, 6.22831e-10)],
)
def test_path_loss_as_in_ns3(law, metres, watts):
    scenario = built(
        [(0, 0, 1.5), (metres, 0, 1.5)], NS3 | {"path_loss": law}, {"range_m": 1e3, "path_loss_exponent": 3}
    )
    assert 10 ** (received_dbm(scenario) / 10 - 3) == pytest.approx(watts, rel=1e-5)


@pytest.mark.parametrize(("metres", "dbm"), [(100, -64.5), (125, -67.1), (150, -69.3)])
def test_a_60_ghz_budget_as_in_terragraphs_planner(metres, dbm):
    phy = {"frequency_hz": 60e9, "tx_power_dbm": 16, "gain_dbi": 15, "absorption_db_per_km": 25.193}
    assert received_dbm(built([(0, 0), (metres, 0)], phy, {"range_m": 200})) == pytest.approx(dbm, abs=0.05)


@pytest.mark.parametrize(("degrees", "drop_db"), [(30, 3), (-30, 3), (90, 20), (180, 20)])
def test_the_parabolic_pattern_as_in_ns3(degrees, drop_db):
    aside = 100 * math.cos(math.radians(degrees)), 100 * math.sin(math.radians(degrees))
    scenario = built([(0, 0), (100, 0), aside], NS3, {"range_m": 100, "beamwidth_deg": 60})
    assert received_dbm(scenario) - received_dbm(scenario, at=2) == pytest.approx(drop_db)


@pytest.mark.parametrize(("near", "far", "sinr"), [(50, 100, 3.999955), (3000, 6000, 3.844681)])
def test_sinr_as_in_ns3s_lte_interference_test(near, far, sinr):
    phy = {"frequency_hz": 2120e6, "tx_power_dbm": 30, "noise_figure_db": 9}
    scenario = built([(near, 0), (0, 0), (-far, 0), (-far - near, 0)], phy, {"range_m": near, "bandwidth_hz": 4.5e6})
    links = np.array([scenario.network.link_index[link] for link in (("a", "b"), ("c", "d"))])
    assert 2 ** (SinrModel(scenario.network).rates_bps(links, np.zeros(2))[0] / 4.5e6) - 1 == pytest.approx(
        sinr, rel=5e-4
    )


def test_a_measured_patterns_angles_run_clockwise():
    pattern = Antenna(angles_deg=(0, 90, 180, 270), gains_dbi=(10, 4, -20, -10))
    scenario = built([(0, 0), (100, 0), (0, -100), (0, 100)], NS3 | {"receive": "omni"}, {"range_m": 100})
    plain, aimed = received_dbm(scenario), scenario.with_settings({"antennas": {"p": pattern}, "phy.antenna": "p"})
    assert [received_dbm(aimed, at=at) - plain for at in (1, 2, 3)] == pytest.approx([10, 4, -10])


def test_a_table_gives_the_best_rate_whose_threshold_is_met_after_the_margin():
    """The loss over 1 m at this frequency is 40 dB and the noise −107 dBm, so the SNR is the power plus 67 dB."""
    phy = {"frequency_hz": 299_792_458 * 100 / (4 * math.pi), "margin_db": 2}
    phy["rates"] = [{"sinr_db": db, "rate_bps": bps} for db, bps in ((0, 1e6), (5, 3e6), (8, 2e6), (10, 9e6))]
    got = [
        built([(0, 0), (1, 0)], phy | {"tx_power_dbm": db - 65}).network.capacity_bps[0] for db in (0, 4.99, 5, 9, 10)
    ]
    assert got == [1e6, 1e6, 3e6, 3e6, 9e6]


def test_defaults_follow_the_rest_of_the_scenario_and_what_was_stated_stays():
    def model(scenario):
        return scenario.radio.interference, scenario.radio.cancellation, scenario.radio.bandwidth_hz

    assert model(chain("ab")) == ("protocol", "ideal", 1e6)
    assert model(chain("ab").with_settings({"phy": WIFI})) == ("sinr", "none", 20e6)
    stated = chain("ab", radio={"interference": "protocol", "bandwidth_hz": 5e6}).with_settings({"phy": WIFI})
    assert model(stated) == ("protocol", "none", 5e6)
    assert "are for 20 MHz" in stated.warnings[0]
    assert stated.with_settings({"radio.bandwidth_hz": None}).warnings == ()
    unplaced = built([(), ()], WIFI, links=[{"source": "a", "target": "b"}])
    assert (unplaced.radio.interference, unplaced.network.capacity_bps[0]) == ("neighbours", 54e6)


@pytest.mark.parametrize(("ratio", "retries"), [(1, 0), (0.95, 3), (0.9, 4), (0.5, 13)])
def test_the_retry_limit_is_the_least_that_gives_up_on_under_one_packet_in_10000(ratio, retries):
    scenario = built([(), ()], None, links=[{"source": "a", "target": "b", "delivery_ratio": ratio}])
    assert scenario.simulation.retry_limit == retries


def test_a_listed_link_gets_the_lower_of_its_capacity_and_what_its_snr_carries():
    links = [{"source": "a", "target": end, "capacity_bps": bps} for end, bps in (("b", 1e6), ("c", 1e9), ("d", 1e6))]
    scenario = built([(0, 0), (10, 0), (0, 10), (1e5, 0)], WIFI, links=links)
    assert dict(zip(scenario.network.links[:2], scenario.network.capacity_bps, strict=False)) == {
        ("a", "b"): 1e6,
        ("a", "c"): 54e6,
    }
    assert ["a→d" in scenario.warnings[0], "a→c (54.00 Mbit/s)" in scenario.warnings[1]] == [True, True]


def test_links_that_are_down_leave_the_reach_as_it_was():
    scenario = built([(0, 0), (10, 0), (300, 0)], WIFI, {"interference": "protocol"})
    without = scenario.with_settings({"topology.down": [("a", "c"), ("c", "a")]})
    assert (len(without.network.links), without.network.range_m) == (4, 300)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"phy.tx_power_dbm": 100}, "40 dB over .* 100 mW is 20 dBm"),
        ({"phy.tx_power_dbm": "0.5 W"}, "That power is 27 dBm"),
        ({"phy.tx_power_w": 0.1}, "tx_power_dbm: this one is 20 dBm"),
        ({"phy.frequency_hz": 5.8}, "write 5.8e9"),
        ({"phy.rates": []}, "an empty table"),
        ({"phy.rates": [{"sinr_db": 3}]}, "row 1: rate_bps: this is missing"),
        ({"phy.rates": "shannon"}, "radio.range_m: this is missing"),
        ({"phy.path_loss": "two-ray"}, r"height above the ground, and has none for a \(0 m\)"),
        ({"phy.path_loss": "two-ray", "topology.altitudes": True}, "altitudes above the sea"),
        # 86.7 dB is lost over 100 m, the noise is −94 dBm and the slowest rate needs 0.93 dB.
        ({"phy.tx_power_dbm": -10}, r"closes no link.* 3\.7 dB more"),
        ({"phy.tx_power_dbm": -10, "topology.nodes.2.x": 110}, r"no path from 'a' to 'b'.* 3\.7 dB short"),
        ({"phy.antenna": "sector.msi"}, "was not read with the scenario"),
        ({"radio.interference": "protocol", "simulation.fading_db": 3}, "Set radio.interference to 'sinr'"),
        ({"plan.method": "deadline", "plan.objective": "sum"}, "its own objective"),
        ({"plan.method": "deadline"}, "period_s is missing from f0"),
        ({"flows.0.source": ["a", "b"]}, "both 'b'"),
        ({"flows.0.source": []}, "a node's id in quotes, or a list"),
    ],
)
def test_bad_input_says_by_how_much_and_what_to_change(changes, message):
    with pytest.raises(tdmasim.InputError, match=message):
        built([(0, 0), (100, 0), (200, 0)], WIFI).with_settings(changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"phy.tx_power_dbm": 0.1}, "If it is watts, write 20 dBm"),
        ({"radio.path_loss_exponent": 3}, "no effect unless phy.path_loss"),
        ({"radio.interference": "protocol", "radio.cancellation": "none"}, "radio.cancellation has no effect"),
        ({"phy": None, "radio.range_m": 100, "topology.nodes.0.gain_dbi": 3}, "gain_dbi of a has no effect without"),
        ({"phy": None, "radio.range_m": 100, "radio.min_distance_m": 200}, "is above the range"),
    ],
)
def test_a_setting_that_does_not_do_what_it_seems_to_gets_a_warning(changes, message):
    (warning,) = built([(0, 0), (100, 0)], WIFI).with_settings(changes).warnings
    assert message in warning
