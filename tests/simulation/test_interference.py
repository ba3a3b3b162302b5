"""Slots under each interference model. By the paper's law a signal is 1023 × (100 m / r)⁴ times the noise."""

import math

import pytest
from scipy.stats import norm

import tdmasim
from tdmasim.model.scenario import Scenario
from tests.simulation.by_hand import cell, db, one_slot, plan_of, scenario_with
from tests.support import EDGE_BPS, adds_up, chain

LINE = {"a": (0, 0), "b": (100, 0), "c": (300, 0), "d": (400, 0)}
STAR = {"h": (0, 0), "a": (50, 0), "b": (-100, 0), "c": (0, 100)}
STRONG, WEAK = 1023 * 16, 1023  # a and b, at h.
BRIEF = {"duration_s": 0.5, "packet_bytes": 100}


def shannon(sinr):
    return 1e6 * math.log2(1 + sinr)


def summed(nodes, flows, simulation=BRIEF, **radio):
    return scenario_with(nodes, flows, radio={"range_m": 100, "interference": "sinr", **radio}, simulation=simulation)


def delivered_shares(plan):
    result = tdmasim.simulate(plan)
    assert adds_up(result)
    assert (result.verdict == "pass") == tdmasim.check(plan).valid
    return result.flows["delivery_ratio"].tolist()


@pytest.mark.parametrize(("excess", "share"), [(1, 1), (1 + 0.9e-6, 1), (1 + 1.1e-6, 0)])
def test_a_rate_is_carried_to_one_part_in_a_million(excess, share):
    rate_bps = shannon(1023 / (1 + 1023 / 16))
    plan = one_slot(summed(LINE, ["ab", "cd"]), cell("ab", rate_bps * excess), cell("cd", 5e6))
    assert delivered_shares(plan) == [share, 1]


def test_check_gives_the_sinr_needed_and_had_and_the_interferers_in_order():
    nodes = LINE | {"e": (100, 300), "f": (100, 400)}
    plan = one_slot(summed(nodes, ["ab", "ef", "cd"]), cell("ab", 8e6), cell("ef", 1e6), cell("cd", 1e6))
    (found,) = tdmasim.check(plan).violations
    assert (found.rule, found.node, found.interferers) == ("sinr", "b", (("c", "d"), ("e", "f")))
    assert (found.sinr_needed_db, found.sinr_db) == pytest.approx((db(255), db(1023 / (1 + 1023 / 16 + 1023 / 81))))
    assert "needs an SINR of 24.1 dB for 8.00 Mbit/s, and has 11.2 dB" in found.message
    result = tdmasim.simulate(plan)
    assert (result.reasons[0].cause, list(result.packets["dropped"])) == ("sinr", ["sinr"])


def test_only_beams_that_really_send_interfere():
    plan, events = one_slot(summed(LINE, ["ab", "cd"]), cell("ab", 8e6), cell("cd", 1e6)), []
    tdmasim.simulate(plan, sources={"f0": lambda _: [0, 0.001, 0.002], "f1": lambda _: [0.001]}, on_event=events.append)
    ends = [event.cause or event.kind for event in events if event.flow == "f0" and event.node == "b"]
    assert ends == ["delivered", "sinr", "delivered"]


def test_a_link_runs_at_each_cells_own_rate():
    slots = [[cell("ab", 2e6), cell("cd", 1e6)], [cell("ab", 9e6)], [cell("ab", 1e6)], []]
    result = tdmasim.simulate(plan_of(summed(LINE, ["ab", "cd"], {}), slots, [{"ab": 3e6}, {"cd": 0.25e6}]))
    assert (result.verdict, result.measured_bps) == ("pass", pytest.approx(3.25e6, rel=1e-3))
    columns = ["snr_db", "sinr_min_db", "rate_min_bps", "rate_mean_bps", "rate_max_bps", "capacity_bps", "utilisation"]
    assert result.links.loc[0, columns].tolist() == pytest.approx(
        [db(1023), db(1023 / (1 + 1023 / 16)), 1e6, 4e6, 9e6, EDGE_BPS, 1], rel=1e-3
    )


def test_two_successive_decoders_reach_the_sum_rate_and_no_more():
    scenario = summed(STAR, ["ah", "bh"], decoders=2, cancellation="successive")
    first, last = shannon(STRONG / (1 + WEAK)), shannon(WEAK)
    result = tdmasim.simulate(one_slot(scenario, cell("ah", first), cell("bh", last)))
    assert (result.verdict, result.measured_bps) == ("pass", pytest.approx(shannon(STRONG + WEAK), rel=1e-3))
    assert delivered_shares(one_slot(scenario, cell("ah", first), cell("bh", last * 1.001))) == [1, 0]
    # What it failed to decode, it cannot cancel.
    assert delivered_shares(one_slot(scenario, cell("ah", first * 1.001), cell("bh", last))) == [0, 0]


@pytest.mark.parametrize(
    ("cancellation", "decoders", "sinrs"),
    [
        ("none", 3, [STRONG / (1 + 2 * WEAK), WEAK / (1 + STRONG + WEAK), WEAK / (1 + STRONG + WEAK)]),
        ("successive", 3, [STRONG / (1 + 2 * WEAK), WEAK / (1 + WEAK), WEAK]),  # b and c tie, and b is listed first.
        ("ideal", 3, [STRONG, WEAK, WEAK]),
        ("ideal", 2, [STRONG / (1 + WEAK), WEAK / (1 + WEAK), WEAK / (1 + WEAK)]),
    ],
)
def test_what_each_kind_of_cancellation_leaves(cancellation, decoders, sinrs):
    scenario = summed(STAR, ["ch", "bh", "ah"], decoders=decoders, cancellation=cancellation)
    result = tdmasim.simulate(one_slot(scenario, *(cell((sender, "h"), 5e4) for sender in "cba")))
    assert result.links["sinr_min_db"].tolist() == pytest.approx(db(sinrs))
    assert list(result.packets["dropped"]) == ["collision"] * (decoders < 3)


def test_a_successive_decoder_does_not_cancel_beams_meant_for_others():
    scenario = summed(STAR, ["bh", "ab"], decoders=2, cancellation="successive", range_m=150)
    result = tdmasim.simulate(one_slot(scenario, cell("bh", 1e4), cell("ab", 1e4)))
    gain = 1.5**4
    assert result.links["sinr_min_db"].tolist() == pytest.approx([db(1023), db(gain * WEAK / (1 + gain * STRONG))])


@pytest.mark.parametrize("spare_db", [-2, 3])
def test_a_fading_link_follows_the_normal_distribution(spare_db):
    scenario = summed(LINE, ["ab"], {"fading_db": 4, "duration_s": 10, "packet_bytes": 500, "fragment": False})
    plan = plan_of(scenario, [[cell("ab", shannon(1023 / 10 ** (spare_db / 10)))]], [{"ab": 8e6}])
    assert tdmasim.check(plan).valid == (spare_db > 0)
    assert tdmasim.simulate(plan).flows["delivery_ratio"][0] == pytest.approx(norm.cdf(spare_db / 4), abs=0.015)


@pytest.mark.parametrize("busy", [1, 0.5])
def test_the_signal_and_the_interference_fade_apart(busy):
    """With next to no noise, the SINR in dB is the difference of two normal terms, in the slots in which c sends."""
    simulation = {"fading_db": 3, "duration_s": 10, "packet_bytes": 250, "fragment": False}
    scenario = summed(LINE, ["ab", "cd"], simulation, edge_efficiency=40)
    plan = plan_of(scenario, [[cell("ab", shannon(8)), cell("cd", 2e6)]], [{"ab": 2e6}, {"cd": 2e6 * busy}])
    lost = 1 - tdmasim.simulate(plan).flows["delivery_ratio"][0]
    assert lost == pytest.approx(busy * norm.sf(db(16 / 8) / (3 * math.sqrt(2))), abs=0.013)


def test_a_successive_decoder_goes_by_faded_power():
    """Two equal signals that each need 3 dB: either may be the stronger, and then both get through."""
    simulation = {"fading_db": 4, "duration_s": 5, "packet_bytes": 125, "fragment": False}
    scenario = summed(STAR, ["bh", "ch"], simulation, decoders=2, cancellation="successive", edge_efficiency=40)
    plan = plan_of(scenario, [[cell("bh", shannon(2)), cell("ch", shannon(2))]], [{"bh": 1e6}, {"ch": 1e6}])
    apart = 2 * norm.sf(db(2) / (4 * math.sqrt(2)))
    assert tdmasim.simulate(plan).flows["delivery_ratio"].tolist() == pytest.approx([apart] * 2, abs=0.022)


def test_fading_has_its_own_stream_and_repeats_with_the_seed():
    simulation = {"arrivals": "poisson", "duration_s": 1, "fading_db": 4}
    plan = one_slot(summed(LINE, ["ab"], simulation), cell("ab", 9e6))
    first, again, calm = (tdmasim.simulate(plan.with_settings({"simulation.fading_db": db})) for db in (4, 4, 0))
    assert first.packets == again.packets != calm.packets
    assert first.packets["generated"] == calm.packets["generated"]


@pytest.mark.parametrize(("rate_bps", "share"), [(12e6, 1), (18e6, 1), (24e6, 0), (60e6, 0)])
def test_a_table_needs_its_lowest_threshold_for_the_rate_and_no_margin(rate_bps, share):
    table = [{"sinr_db": db, "rate_bps": mbps * 1e6} for db, mbps in ((5, 6), (21, 12), (19, 18), (22, 24))]
    losses_db = 20 * math.log10(4 * math.pi * 100 * 1e9 / 299_792_458)
    phy = {
        "frequency_hz": 1e9,
        "tx_power_dbm": losses_db - 107 + 20,
        "rates": table,
        "margin_db": 6,
    }  # An SNR of 20 dB.
    scenario = scenario_with({"a": (0, 0), "b": (100, 0)}, ["ab"], phy=phy, simulation=BRIEF | {"packet_bytes": 1000})
    plan = one_slot(scenario, cell("ab", rate_bps))
    assert delivered_shares(plan) == [share]
    assert tdmasim.simulate(plan).links["capacity_bps"][0] == 6e6


@pytest.mark.parametrize(("model", "rule"), [("protocol", "rate"), ("neighbours", "rate"), ("sinr", "sinr")])
@pytest.mark.parametrize("limit", ["listed", "max_rate_bps", "signal"])
def test_a_rate_above_what_a_link_carries_is_caught(model, rule, limit):
    links = [{"source": "a", "target": "b", **({"capacity_bps": 4e6} if limit == "listed" else {})}]
    radio = {"range_m": 100, "interference": model} | ({limit: 4e6} if limit == "max_rate_bps" else {})
    scenario = scenario_with({"a": (0, 0), "b": (100, 0)}, ["ab"], links, radio=radio, simulation={"duration_s": 0.2})
    top_bps = EDGE_BPS if limit == "signal" else 4e6
    assert delivered_shares(one_slot(scenario, cell("ab", top_bps))) == [1]
    plan = one_slot(scenario, cell("ab", top_bps * 1.01))
    assert [found.rule for found in tdmasim.check(plan).violations] == [rule]
    result = tdmasim.simulate(plan)
    assert (result.verdict, result.measured_bps, list(result.packets["dropped"])) == ("fail", 0, [rule])


@pytest.mark.parametrize("model", ["protocol", "neighbours", "sinr"])
def test_channels_keep_beams_apart_if_the_scenario_has_them(model):
    scenario = chain("abcd", ["ab", "cd"], {"interference": model, "channels": 2}, simulation={"duration_s": 0.2})
    apart = one_slot(scenario, cell("ab", 5e6), cell("cd", 5e6, 1))
    assert delivered_shares(one_slot(scenario, cell("ab", 5e6, 1), cell("cd", 5e6, 1))) == [0, 1]
    assert delivered_shares(apart) == [1, 1]
    narrow = apart.with_settings({"radio.channels": 1})
    assert delivered_shares(narrow) == [1, 0]
    assert [found.rule for found in tdmasim.check(narrow).violations] == ["channel"]


@pytest.mark.parametrize("model", ["protocol", "neighbours", "sinr"])
@pytest.mark.parametrize(
    ("links", "rule"), [(["ab", "cb"], "decoders"), (["ba", "bc"], "beams"), (["ab", "bc"], "half_duplex")]
)
def test_m_k_and_duplex_count_over_all_channels(model, links, rule):
    scenario = chain("abc", links, {"interference": model, "channels": 2, "duplex": "half"})
    plan = one_slot(scenario, cell(links[0], 1e6), cell(links[1], 1e6, 1))
    assert [(found.rule, found.node) for found in tdmasim.check(plan).violations] == [(rule, "b")]


@pytest.mark.parametrize(("extra", "shares"), [("cb", [0, 1]), ("bc", [1, 1])])
def test_under_neighbours_a_beam_reaches_those_that_its_sender_has_a_link_to(extra, shares):
    scenario = Scenario(
        topology={
            "nodes": [{"id": name} for name in "abcd"],
            "links": [{"source": a, "target": b} for a, b in ("ab", "cd", extra)],
        },
        flows=[{"id": a, "source": a, "destination": b} for a, b in ("ab", "cd")],
        simulation={"duration_s": 0.2},
    )
    assert delivered_shares(one_slot(scenario, cell("ab", 1e6), cell("cd", 1e6))) == shares
