"""CSMA/CA against arithmetic, Bianchi's model and ns-3."""

import math

import pytest
from scipy import optimize

import tdmasim
from tests.macs.networks import routed, saturated, star, with_events
from tests.simulation.by_hand import scenario_with
from tests.support import CASES, EDGE_BPS, adds_up, chain, expected, scenario_of

US = 1e-6
DATA_S = 22 * US + (1250 + 36) * 8 / EDGE_BPS
EXCHANGE_S = DATA_S + (16 + 28) * US
NO_BACKOFF = {"cw_min": 1, "cw_max": 1}
SHORT = {"packet_bytes": 1250, "warmup_s": 0, "duration_s": 0.05}
WIFI = {"frequency_hz": 5.2e9, "tx_power_dbm": 20, "rates": "802.11a"}


def at(*times_s):
    return lambda _: times_s


def times_of(events, kind):
    return [event.time_s for event in events if event.kind == kind]


def test_a_packet_crosses_two_hops_at_the_times_that_the_rules_give():
    """An idle source sends at once. The relay sends its ACK, and then the packet after DIFS with no backoff."""
    plan = routed(chain("abc", simulation=SHORT), "abc")
    result, events = with_events(plan, mac="csma", sources={"f0": at(0.0103)})
    second_s = 0.0103 + EXCHANGE_S + 34 * US
    assert [(event.kind, event.node, event.time_s) for event in events] == [
        ("created", "a", pytest.approx(0.0103)),
        ("sent", "a", pytest.approx(0.0103)),
        ("received", "b", pytest.approx(0.0103 + DATA_S)),
        ("sent", "b", pytest.approx(second_s)),
        ("delivered", "c", pytest.approx(second_s + DATA_S)),
    ]
    assert result.transmissions["kind"].tolist() == ["data", "ack"] * 2
    assert (result.nodes["tx_share"] * 0.05).tolist() == pytest.approx([DATA_S, DATA_S + 28 * US, 28 * US])


def test_one_saturated_sender_waits_for_half_of_its_window():
    result = tdmasim.simulate(star(1, {"duration_s": 1}), mac="csma")
    assert result.measured_bps == pytest.approx(10_000 / (EXCHANGE_S + (34 + 9 * 7.5) * US), rel=0.005)


@pytest.mark.parametrize(("senders", "published"), [(2, 0.8473), (3, 0.8368)])
def test_saturated_senders_get_what_bianchis_model_gives(senders, published):
    """The setting and the two figures are from Table III of Bianchi, IEEE JSAC 18(3), 2000."""
    window, doublings, slot_us, payload_us = 32, 3, 50, 8184

    def attempt_probability(p):
        return 2 / (1 + window + p * window * sum((2 * p) ** k for k in range(doublings)))

    tau = optimize.brentq(lambda tau: tau - attempt_probability(1 - (1 - tau) ** (senders - 1)), 0, 1)
    idle, success = (1 - tau) ** senders, senders * tau * (1 - tau) ** (senders - 1)
    collision_us = 128 + 272 + payload_us + 128 + 1
    mean_us = idle * slot_us + success * (collision_us + 28 + 240 + 1) + (1 - idle - success) * collision_us
    assert success * payload_us / mean_us == pytest.approx(published, abs=1e-4)

    times = {"preamble_s": 128, "ack_s": 240, "backoff_slot_s": 50, "sifs_s": 28, "difs_s": 128}
    mac = {key: us * US for key, us in times.items()} | {"header_bytes": 34, "cw_min": 32, "cw_max": 256}
    simulation = {"packet_bytes": 1023, "duration_s": 60, "retry_limit": 1000}
    plan = star(senders, simulation, {"max_rate_bps": 1e6}, offered_bps=6e5, mac=mac)
    assert tdmasim.simulate(plan, mac="csma").measured_bps / 1e6 == pytest.approx(published, rel=0.01)


@pytest.mark.parametrize("case", [c for c in expected("macs") if c["case"] != "star-1"], ids=lambda case: case["case"])
def test_it_delivers_what_ns3_does(case):
    """One short run is held to the tolerance. The benchmark has the means of five long ones."""
    path = CASES / "macs" / f"{case['case']}.toml"
    short = {"simulation.warmup_s": 0.2, "simulation.duration_s": 3.2 if case["case"] == "chain-5" else 1.2}
    result = tdmasim.simulate(tdmasim.plan(tdmasim.load_scenario(path, short), "shortest-path"))
    assert result.measured_bps == pytest.approx(float(case["total_bps"]), rel=0.25 if "mesh" in path.name else 0.05)
    assert adds_up(result)
    if case["case"] == "in-the-middle":
        left, middle, right = result.flows["measured_bps"]
        assert middle < min(left, right) / 3


def test_nodes_that_reach_zero_together_collide_until_their_retries_are_used_up():
    plan = star(2, SHORT, mac=NO_BACKOFF)
    result, events = with_events(plan, mac="csma", sources={"f0": at(0.001), "f1": at(0.001)})
    assert (result.lost_tries, result.packets["dropped"]) == ({"collision": 14}, {"collision": 2})
    assert times_of(events, "sent")[::2] == pytest.approx([0.001 + k * (EXCHANGE_S + 34 * US) for k in range(7)])


@pytest.mark.parametrize("interference", ["protocol", "neighbours", "sinr"])
def test_a_receiver_with_two_decoders_takes_and_acknowledges_both(interference):
    plan = star(2, SHORT, {"decoders": 2, "interference": interference}, mac=NO_BACKOFF)
    result = tdmasim.simulate(plan, mac="csma", sources={"f0": at(0.001), "f1": at(0.001)})
    assert (result.packet_hops, result.packets["delivered"], result.lost_tries) == (2, 2, {})


@pytest.mark.parametrize("interference", ["protocol", "sinr"])
@pytest.mark.parametrize(("distance_m", "lost"), [(40, {}), (90, {"collision": 2})])
def test_a_second_sender_waits_unless_it_is_hidden(interference, distance_m, lost):
    plan = star(2, SHORT | {"retry_limit": 0}, {"interference": interference}, distance_m=distance_m)
    result = tdmasim.simulate(plan, mac="csma", sources={"f0": at(0.001), "f1": at(0.001 + DATA_S - US)})
    assert result.lost_tries == lost


@pytest.mark.parametrize(("above_db", "waits"), [(-1, True), (1, False)])
def test_with_a_link_budget_a_node_senses_from_a_threshold_on(above_db, waits):
    """The two senders are 1 km apart, which is too far to decode. Each has its receiver 5 m away."""
    heard_dbm = 20 - 20 * math.log10(4 * math.pi * 1000 * 5.2e9 / 299_792_458)
    nodes = {"a": (0, 0), "b": (0, 5), "c": (1000, 0), "d": (1000, 5)}
    scenario = scenario_with(nodes, ["ab", "cd"], phy=WIFI, mac={"sense_dbm": heard_dbm + above_db}, simulation=SHORT)
    result, events = with_events(routed(scenario, "ab", "cd"), mac="csma", sources={"f0": at(0.001), "f1": at(0.0011)})
    assert (times_of(events, "sent")[1] > 0.00111, result.lost_tries) == (waits, {})


@pytest.mark.parametrize("interference", ["protocol", "sinr"])
def test_a_node_that_overhears_a_packet_keeps_silent_for_an_ack_that_it_cannot_hear(interference):
    scenario = chain("abcd", ["cd", "ba"], {"interference": interference}, simulation=SHORT, mac=NO_BACKOFF)
    _, events = with_events(routed(scenario, "cd", "ba"), mac="csma", sources={"f0": at(0.001), "f1": at(0.0011)})
    assert times_of(events, "sent")[1] == pytest.approx(times_of(events, "delivered")[0] + (16 + 28 + 34) * US)


@pytest.mark.parametrize(("beamwidth_deg", "at_once"), [(30, True), (360, False)])
def test_narrow_beams_let_neighbours_send_at_once(beamwidth_deg, at_once):
    positions = {"a": (0, 0), "b": (60, 0), "c": (0, 50), "d": (60, 50)}
    scenario = scenario_of(positions, ["ab", "cd"], {"beamwidth_deg": beamwidth_deg}, simulation=SHORT)
    _, events = with_events(routed(scenario, "ab", "cd"), mac="csma", sources={"f0": at(0.001), "f1": at(0.0011)})
    assert (times_of(events, "sent")[1] == pytest.approx(0.0011)) == at_once


def test_a_packet_whose_acks_are_lost_is_sent_seven_times_and_delivered_once():
    failures = [{"link": ["b", "a"], "one_way": True, "at_s": 0}]
    plan = routed(chain("ab", simulation=SHORT | {"failures": failures}), "ab")
    result = tdmasim.simulate(plan, mac="csma", sources={"f0": at(0.001)})
    assert (result.packet_hops, result.lost_tries) == (7, {"ack_lost": 7})
    assert result.packets == {"generated": 1, "delivered": 1, "in_flight": 0, "dropped": {}}


def test_a_node_has_one_queue_for_all_of_its_links():
    scenario = chain("abc", ["ba", "bc"], simulation=SHORT | {"queue_packets": 3})
    sources = {"f0": at(0.001, 0.0012, 0.0014), "f1": at(0.0011, 0.0013)}
    result, events = with_events(routed(scenario, "ba", "bc"), mac="csma", sources=sources)
    assert [event.node for event in events if event.kind == "delivered"] == ["a", "c", "a"]
    assert result.packets["dropped"] == {"queue_full": 2}


def test_several_channels_are_refused():
    with pytest.raises(tdmasim.InputError, match=r"csma.*2 channels"):
        tdmasim.simulate(routed(chain("ab", [saturated(*"ab")], {"channels": 2}), "ab"), mac="csma")
