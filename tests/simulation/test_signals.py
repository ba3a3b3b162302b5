"""The simulator's own link budget, against published values and arithmetic."""

import ast
import math

import numpy as np
import pytest
from scipy.stats import kstest, norm

from tdmasim.model.scenario import Scenario
from tdmasim.simulation.media.decoding import as_db
from tdmasim.simulation.media.fading import fade_index, fades_of
from tdmasim.simulation.media.models import medium_of
from tdmasim.simulation.media.powers import PowerTable
from tdmasim.simulation.media.signals import Signals
from tests.simulation.by_hand import cell, db, plan_of, scenario_with
from tests.support import ROOT

AB, CD = ("a", "b"), ("c", "d")
WIFI = {"frequency_hz": 299_792_458 / 0.125, "tx_power_dbm": 10 * math.log10(50.35702)}


def crossed_db(signals):
    """Row i has the level of a→b and of c→d at the antenna that receives the ith of them."""
    return as_db(PowerTable(signals, np.array([(0, 1), (2, 3)])).cross_powers(np.arange(2)))


def signals_of(nodes, phy, **radio):
    return Signals(scenario_with(nodes, ["ab"], phy=phy, radio={"range_m": 1e4, **radio}))


def around(degrees_clockwise, metres=100):
    """From the origin, where the aim is east."""
    return metres * math.cos(math.radians(degrees_clockwise)), -metres * math.sin(math.radians(degrees_clockwise))


@pytest.mark.parametrize(
    ("law", "metres", "watts"),
    [
        ("free-space", 100, 4.98265e-10),
        ("two-ray", 500, 4.07891862e-12),
        ("two-ray", 100, 4.98265e-10),  # Before the rays cross, it is free space.
        ("log-distance", 20, 6.22831e-10),
    ],
)
def test_the_losses_of_ns3s_propagation_tests(law, metres, watts):
    nodes = {"a": (0, 0, {"z": 1.5}), "b": (metres, 0, {"z": 1.5})}
    signals = signals_of(nodes, WIFI | {"path_loss": law}, path_loss_exponent=3)
    assert 10 ** ((signals.snr_db([AB])[0] + signals.noise_dbm - 30) / 10) == pytest.approx(watts, rel=1e-5, abs=0)


@pytest.mark.parametrize(("metres", "dbm"), [(100, -64.5), (125, -67.1), (150, -69.3)])
def test_the_budget_of_the_terragraph_planners_tests(metres, dbm):
    phy = {"frequency_hz": 60e9, "tx_power_dbm": 16, "gain_dbi": 15, "absorption_db_per_km": 25.193}
    signals = signals_of({"a": (0, 0), "b": (metres, 0)}, phy)
    assert signals.snr_db([AB])[0] + signals.noise_dbm == pytest.approx(dbm, abs=0.05)


@pytest.mark.parametrize(("degrees", "drop_db"), [(30, -3), (-30, -3), (90, -20), (180, -20)])
def test_the_pattern_of_ns3s_parabolic_antenna_test(degrees, drop_db):
    nodes = {"a": (0, 0), "b": around(0), "c": (0, 999), "d": around(degrees)}
    signals = signals_of(nodes, WIFI | {"gain_dbi": 9, "receive": "omni"}, beamwidth_deg=60)
    (wanted, _), (stray, _) = crossed_db(signals)
    assert stray - wanted == pytest.approx(drop_db)
    assert signals.pattern_db("a")[degrees] == pytest.approx(drop_db)


@pytest.mark.parametrize(("near", "far", "sinr"), [(50, 100, 3.999955), (3000, 6000, 3.844681)])
def test_the_sinr_of_ns3s_lte_interference_test(near, far, sinr):
    nodes = {"a": (near, 0), "b": (0, 0), "c": (0, far), "d": (0, far + 10)}
    phy = {"frequency_hz": 2120e6, "tx_power_dbm": 30, "noise_figure_db": 9}
    scenario = scenario_with(nodes, ["ab"], phy=phy, radio={"range_m": 1e4, "bandwidth_hz": 4.5e6})
    beam = medium_of(scenario).evaluate_slot([cell(AB), cell(CD)]).beams[0]
    assert 10 ** (beam.sinr_db / 10) == pytest.approx(sinr, abs=5e-4)


def test_a_received_link_has_its_own_antenna_and_a_node_its_own_power_and_gain():
    nodes = {"a": around(0), "b": (0, 0, {"gain_dbi": 4}), "c": (*around(15), {"tx_power_dbm": 7}), "d": (0, 0.001)}
    signals = signals_of(nodes, {"frequency_hz": 1e9, "tx_power_dbm": 10}, beamwidth_deg=60)
    free_space_db = 20 * math.log10(4 * math.pi * 100 * 1e9 / 299_792_458)
    received_dbm = crossed_db(signals)[0] + (-174 + 60 + 7)
    assert received_dbm == pytest.approx([10 + 4 - free_space_db, 7 + 4 - 12 / 16 - free_space_db])


@pytest.mark.parametrize(("degrees", "gain_dbi"), [(90, 2), (45, 6), (-90, -14), (-45, -2)])
def test_a_measured_pattern_runs_clockwise(degrees, gain_dbi):
    spots = {"a": (0, 0), "b": around(0), "c": (0, 999), "d": around(degrees)}
    scenario = Scenario(
        topology={"nodes": [{"id": name, "x": x, "y": y} for name, (x, y) in spots.items()]},
        radio={"range_m": 1e4},
        phy=WIFI | {"antenna": "sector", "receive": "omni"},
        antennas={"sector": {"angles_deg": [0, 90, 180, 270], "gains_dbi": [10, 2, -20, -14]}},
        flows=[{"id": "f", "source": "a", "destination": "b"}],
    )
    (wanted, _), (stray, _) = crossed_db(Signals(scenario))
    assert stray - wanted == pytest.approx(gain_dbi - 10)
    assert medium_of(scenario).pattern_db("a")[degrees] == pytest.approx(gain_dbi - 10)


def test_measured_losses_have_a_direction_and_other_pairs_hear_nothing():
    losses = [{"source": a, "target": b, "loss_db": loss} for a, b, loss in (("a", "b", 80), (*CD, 70), ("c", "b", 95))]
    scenario = Scenario(
        topology={"nodes": [{"id": name} for name in "abcd"], "losses": losses},
        phy={"frequency_hz": 1e9, "tx_power_dbm": 0, "gain_dbi": 2},
        flows=[{"id": "f", "source": "a", "destination": "b"}],
    )
    assert crossed_db(Signals(scenario)).ravel() == pytest.approx([31, 16, -math.inf, 41])


def test_without_phy_the_papers_law_holds_inside_the_lobe_at_any_distance():
    nodes = {"a": (0, 0), "b": (100, 0), "c": (300, 50), "d": (300, 0)}
    signals = Signals(scenario_with(nodes, ["ab"], radio={"range_m": 100, "beamwidth_deg": 60}))
    assert crossed_db(signals).ravel() == pytest.approx([db(1023), -math.inf, db(1023 / 81), db(1023 * 16)])


def test_the_simulator_uses_none_of_the_planners_signal_code():
    trees = [ast.parse(path.read_text("utf-8")) for path in (ROOT / "tdmasim" / "simulation").rglob("*.py")]
    nodes = [node for tree in trees for node in ast.walk(tree)]
    assert "tdmasim.model.radio.link_budget" not in {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    assert "budget" not in {node.attr for node in nodes if isinstance(node, ast.Attribute)}


def test_fades_are_normal_far_into_the_tails_and_unrelated():
    scenario = scenario_with(
        {"a": (0, 0), "b": (9, 0)}, ["ab"], phy=WIFI | {"rates": "802.11a"}, simulation={"fading_db": 2}
    )
    fades = fades_of(plan_of(scenario, [["ab"]], [{"ab": 1}]), 0)
    for chance in (0.4, 0.1, 1e-3, 1e-6, 2e-9):
        bits = np.uint64(chance * 2**65) & ~np.uint64(1)  # Half of all draws are fades, and the odd ones are peaks.
        deviations = as_db(fades.ratios[fade_index(np.array([bits, bits + np.uint64(1)]))]) / 2
        assert norm.cdf(deviations * (1, -1)) == pytest.approx([chance] * 2, rel=5e-4)
    nodes = np.arange(4)
    drawn = as_db(fades.between(nodes, nodes[:, None], np.arange(50_000))) / 2
    assert (drawn == drawn.transpose(0, 2, 1)).all()
    pairs = drawn[:, *np.triu_indices(4, 1)]
    assert kstest(pairs.ravel(), "norm").pvalue > 0.001
    assert np.cov(np.hstack([pairs[1:], pairs[:-1]]).T) == pytest.approx(np.eye(12), abs=0.025)
