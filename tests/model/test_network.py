import math

import numpy as np
import pytest
from hypothesis import given

import tdmasim
from tdmasim.model.geometry import connecting_range
from tdmasim.model.radio.beam_coverage import reach_matrix
from tdmasim.simulation.media.models import medium_of
from tests.oracle import Oracle, scenarios
from tests.support import EDGE_BPS, chain, scenario_of


def capacity(scenario, link=("a", "b")):
    return scenario.network.capacity_bps[scenario.network.link_index[link]]


@pytest.mark.parametrize(
    ("distance", "radio", "bps"),
    [
        (100, {}, EDGE_BPS),
        (50, {}, 1e6 * math.log2(1 + 1023 * 16)),
        (0, {}, 1e6 * math.log2(1 + 1023 * 100**4)),
        (50, {"max_rate_bps": 2e6}, 2e6),
        (50, {"path_loss_exponent": 2, "edge_efficiency": 1, "bandwidth_hz": 2e6}, 2e6 * math.log2(5)),
    ],
)
def test_shannon_capacity(distance, radio, bps):
    assert capacity(scenario_of({"a": (0, 0), "b": (distance, 0)}, ["ab"], radio)) == pytest.approx(bps)


def test_height_adds_to_distance():
    scenario = tdmasim.build_scenario(
        {"a": (0, 0, 0), "b": (60, 0, 80), "c": (0, 70, 80)}, radio={"range_m": 100}, flows=[("a", "b")]
    )
    assert capacity(scenario) == pytest.approx(EDGE_BPS)
    assert ("a", "c") not in scenario.network.link_index


def test_slots_offer_less_for_guard_time_and_whole_packets():
    assert chain("ab", frame={"guard_s": 1e-4}).usable_bps == pytest.approx(9e6)
    assert chain("ab", simulation={"fragment": False}).usable_bps == pytest.approx(8e6)


@given(scenarios(most_nodes=8, most_links=60))
def test_planner_and_simulator_each_find_the_nodes_that_a_beam_reaches(scenario):
    oracle, network = Oracle(scenario), scenario.network
    assert sorted(oracle.links) == sorted(network.links)
    for link, row in zip(network.links, reach_matrix(network).toarray(), strict=True):
        wanted = [node for node in network.ids if oracle.reaches(link, node)]
        assert [network.ids[i] for i in np.flatnonzero(row)] == wanted
        assert medium_of(scenario).covered(link) == wanted


def test_connecting_range_is_the_longest_step_needed():
    positions = np.array([(0, 0), (3, 4), (3, 11), (3, 13)], dtype=float)
    assert connecting_range(positions) == 7
    assert connecting_range(positions, (2, 3)) == 2


@pytest.mark.parametrize(
    ("topology", "links"),
    [
        ({"generator": "grid", "rows": 3, "columns": 4}, 2 * (3 * 3 + 2 * 4)),
        ({"generator": "grid", "count": 9}, 24),
        ({"generator": "chain", "count": 5}, 8),
        ({"generator": "star", "count": 5}, 8),
    ],
)
def test_regular_generators(topology, links):
    assert (
        len(tdmasim.build_scenario(topology, radio={"range_m": 100}, traffic={"to_sink": "n0"}).network.links) == links
    )


def drawn(seed, range_m=200, **topology):
    topology = {"generator": "random", **topology}
    return tdmasim.build_scenario(topology, radio={"range_m": range_m}, traffic={"random_flows": 10}, seed=seed)


def test_random_networks_are_connected_and_follow_the_seed():
    assert connecting_range(drawn(3).network.positions) <= 200
    assert drawn(3) == drawn(3)
    assert drawn(3).topology != drawn(4).topology
    wider = drawn(3, 400, connected_at_m=200)
    assert (wider.topology, wider.flows) == (drawn(3).topology, drawn(3).flows)


def test_a_random_network_that_will_not_connect_is_refused():
    with pytest.raises(tdmasim.InputError, match=r"connected at 20 m. Raise radio\.range_m"):
        drawn(1, 20, count=400)


def test_drawn_flows_keep_to_pairs_with_a_path_and_say_so():
    islands = {"a": (0, 0), "b": (90, 0), "c": (500, 0), "d": (590, 0)}
    scenario = tdmasim.build_scenario(islands, radio={"range_m": 100}, traffic={"random_flows": 4})
    assert {flow.source + flow.destination for flow in scenario.flows} == {"ab", "ba", "cd", "dc"}
    assert "4 of 12" in scenario.warnings[0]
    scenario = tdmasim.build_scenario(islands, radio={"range_m": 100}, traffic={"to_sink": "a"})
    assert [flow.source for flow in scenario.flows] == ["b"]
    assert "c, d" in scenario.warnings[0]
