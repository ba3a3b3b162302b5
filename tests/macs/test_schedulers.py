"""Longest queue first, max-weight and backpressure, against enumeration and known capacities."""

from collections import Counter
from itertools import chain as joined
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tdmasim
from tdmasim.policies import max_weight
from tdmasim.policies.greedy import LongestQueueFirst
from tdmasim.simulation.backpressure import Backpressure
from tdmasim.simulation.network_state import NetworkState
from tdmasim.simulation.sizing.dynamic import DynamicSizing
from tests.macs.networks import ONE_PACKET_A_SLOT, longest_queue_first, ring, routed, saturated, with_events
from tests.radio_oracle import real_scenarios
from tests.simulation.by_hand import plan_of
from tests.support import CASES, EDGE_BPS, adds_up, chain, expected, scenario_of

BACKPRESSURE = {"routing": "backpressure"}
DIAMOND = {"a": (0, 0), "b": (70, 60), "c": (70, -60), "d": (140, 0)}
FIXED_RATE = {"max_rate_bps": EDGE_BPS}


def chosen_by(kind, scenario, backlog):
    """The cells that a MAC picks when the links have these backlogs."""
    plan = plan_of(scenario.with_settings({"mac": BACKPRESSURE}), [[]], [{} for _ in scenario.flows])
    state = NetworkState(DynamicSizing(plan, 1.0, "max-weight"), 0)
    routing = Backpressure(state)
    routing.backlog = lambda: backlog
    return kind(state, routing).select(0)


def weight_of(scenario, backlog, cells):
    """The sum of backlog × delivered rate of (link, channel) pairs, or None if they cannot share a slot."""
    network = scenario.network
    rates = tdmasim.rates(scenario, [(*network.links[k], channel) for k, channel in cells])
    if rates is None or not (payload := scenario.payload_bps(np.array(rates))).all():
        return None
    links = [k for k, _ in cells]
    return float(payload @ (backlog * network.delivery_ratio)[links])


def backlogs(data, scenario):
    usable = np.flatnonzero(scenario.usable_bps).tolist()
    backlog = np.zeros(len(scenario.usable_bps), int)
    for link in data.draw(st.lists(st.sampled_from(usable), min_size=1, max_size=5, unique=True)):
        backlog[link] = data.draw(st.integers(1, 9))
    return backlog


def as_pairs(scenario, cells):
    return [(scenario.network.link_index[cell.link], cell.channel) for cell in cells]


@settings(max_examples=25)
@given(real_scenarios(most_nodes=6, most_links=22), st.data())
def test_max_weight_picks_the_heaviest_set_that_enumeration_finds(scenario, data):
    backlog = backlogs(data, scenario)
    options = [[(), *(((k, c),) for c in range(scenario.radio.channels))] for k in np.flatnonzero(backlog)]
    heaviest = max(weight_of(scenario, backlog, list(joined(*picks))) or 0 for picks in product(*options))
    cells = chosen_by(max_weight.MaxWeight, scenario, backlog)
    assert weight_of(scenario, backlog, as_pairs(scenario, cells)) == pytest.approx(heaviest, rel=1e-6)


@settings(max_examples=25)
@given(real_scenarios(most_nodes=6, most_links=22), st.data())
def test_greedy_takes_a_link_exactly_if_it_fits_with_those_before_it(scenario, data):
    backlog, before = backlogs(data, scenario), []
    taken = dict(as_pairs(scenario, chosen_by(LongestQueueFirst, scenario, backlog)))
    for link in np.argsort(-backlog, kind="stable")[: np.count_nonzero(backlog)].tolist():
        fitting = [c for c in range(scenario.radio.channels) if weight_of(scenario, backlog, [*before, (link, c)])]
        assert taken[link] in fitting if fitting else link not in taken
        before += [(link, taken[link])] if fitting else []
    assert len(before) == len(taken)


@pytest.mark.parametrize(("links", "capacity"), [(5, 2 / 5), (6, 1 / 2)])
def test_max_weight_sustains_the_capacity_of_a_ring(links, capacity):
    result = tdmasim.simulate(ring(links), mac="max-weight", load="max")
    assert capacity / 1.02 <= result.load / links <= capacity * 1.025
    assert (result.lost_tries, result.approximate, result.service) == ({}, False, "met")


def test_greedy_reaches_the_capacity_of_a_ring_of_five():
    """Every maximal set of that ring has two links."""
    result = tdmasim.simulate(ring(5), mac="greedy", load=3)
    assert result.flows["measured_bps"].tolist() == pytest.approx([2 / 5 * EDGE_BPS] * 5, rel=0.01)


@pytest.mark.parametrize("interference", ["protocol", "sinr"])
def test_the_short_search_says_that_it_is_approximate_and_loses_nothing(interference, monkeypatch):
    plan = ring(6).with_settings({"radio.interference": interference, "simulation.duration_s": 0.4})
    monkeypatch.setattr(max_weight, "_MOST_EXACT_LINKS", 0)
    result = tdmasim.simulate(plan, mac="max-weight", load=2.7)
    assert (result.approximate, result.lost_tries) == (True, {})
    assert result.measured_bps == pytest.approx(2.7 * EDGE_BPS, rel=0.03)


@pytest.mark.parametrize("case", expected("small")[3:10:6], ids=lambda case: case["case"])
def test_backpressure_sustains_the_optimum_and_no_more(case):
    plan = tdmasim.plan(tdmasim.load_scenario(CASES / "small" / f"{case['case']}.toml"), "colgen", "max-min")
    result = tdmasim.simulate(plan.with_settings({"mac": BACKPRESSURE}), mac="max-weight", load="max")
    assert result.load >= 0.9
    assert 0.9 <= result.flows["measured_bps"].min() / float(case["optimum_max_min_bps"]) <= 1.02
    assert (result.lost_tries, result.approximate) == ({}, False)


@pytest.mark.parametrize("mac", ["greedy", "max-weight", longest_queue_first])
def test_backpressure_goes_round_a_relay_that_is_down_for_good(mac):
    simulation = {"duration_s": 0.6, "warmup_s": 0.2, "failures": [{"node": "b", "at_s": 0.1}]}
    plan = routed(scenario_of(DIAMOND, ["ad"], FIXED_RATE, simulation=simulation), "abd", bps=0.4 * EDGE_BPS)
    assert tdmasim.simulate(plan, mac=mac).measured_bps == 0
    result = tdmasim.simulate(plan.with_settings({"mac": BACKPRESSURE}), mac=mac)
    assert result.measured_bps == pytest.approx(0.4 * EDGE_BPS, rel=0.02)
    assert (result.lost_tries, result.service) == ({}, "met")
    assert adds_up(result)


def test_the_backlog_is_the_largest_difference_of_queues_and_names_what_is_carried():
    """Node a holds 5 packets for b and 7 for c, and node b holds 4 for c."""
    scenario = chain("abc", ["ab", "ac", "bc"], simulation=ONE_PACKET_A_SLOT | {"duration_s": 0.002}, mac=BACKPRESSURE)
    sources = {flow: lambda _, count=count: [0] * count for flow, count in (("f0", 5), ("f1", 7), ("f2", 4))}
    seen = []

    def first_link(state):
        seen.append({a + b: int(packets) for (a, b), packets in zip(state.links, state.backlog, strict=True)})
        return [0]

    result = tdmasim.simulate(routed(scenario, "ab", "abc", "bc"), mac=first_link, sources=sources)
    assert seen == [{"ab": 5, "ba": 0, "bc": 4, "cb": 0}, {"ab": 4, "ba": 0, "bc": 4, "cb": 0}]
    assert result.flows["delivered"].tolist() == [2, 0, 0]


def test_backpressure_uses_every_gateway_and_counts_what_each_carried():
    """The plan uses gateway a alone. Each flow offers one and a half links' worth, so both gateways are needed."""
    flows = [saturated(["a", "c"], "b", 1.5 * EDGE_BPS), saturated("b", ["a", "c"], 1.5 * EDGE_BPS)]
    radio, simulation = {"beams": 2, "decoders": 2, "beamwidth_deg": 30}, ONE_PACKET_A_SLOT | {"duration_s": 0.3}
    scenario = chain("abc", flows, radio, simulation=simulation, mac=BACKPRESSURE)
    result, events = with_events(routed(scenario, "ab", "ba"), mac="max-weight")
    assert result.flows["measured_bps"].tolist() == pytest.approx([1.5 * EDGE_BPS] * 2, rel=0.02)
    down = Counter(event.node for event in events if event.kind == "created" and event.flow == "f0")
    up = Counter(event.node for event in events if event.kind == "delivered" and event.flow == "f1")
    table = result.gateways.set_index("id")[["down_bps", "up_bps"]] * 0.3 / 10_000
    assert table["up_bps"].to_dict() == pytest.approx(dict(up))
    assert table["down_bps"].to_dict() == pytest.approx(dict(down), abs=3)


@pytest.mark.parametrize("mac", ["tdma", "aloha", "csma"])
def test_backpressure_is_refused_where_no_backlog_is_read(mac):
    with pytest.raises(tdmasim.InputError, match=f"backpressure.*{mac} does not"):
        tdmasim.simulate(routed(chain("ab", mac=BACKPRESSURE), "ab"), mac=mac)
