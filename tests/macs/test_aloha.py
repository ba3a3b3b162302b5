"""Slotted ALOHA against the binomial formula."""

import math

import pytest

import tdmasim
from tests.macs.networks import ONE_PACKET_A_SLOT, routed, saturated, star
from tests.support import EDGE_BPS, adds_up, chain, scenario_of

SLOTS = 4000


def assert_binomial_throughput(result, senders, chance, decoders):
    """A slot delivers all of its k transmissions if k is at most K, and otherwise none."""
    odds = {k: math.comb(senders, k) * chance**k * (1 - chance) ** (senders - k) for k in range(decoders + 1)}
    mean, square = (sum(k**power * p for k, p in odds.items()) for power in (1, 2))
    assert result.measured_bps / EDGE_BPS == pytest.approx(mean, abs=4 * math.sqrt((square - mean**2) / SLOTS))
    return mean


@pytest.mark.parametrize(
    ("interference", "decoders", "published"),
    [("protocol", 1, 0.387420), ("neighbours", 2, 0.774841), ("sinr", 3, 0.947028)],
)
def test_ten_saturated_senders_get_the_throughput_of_the_formula(interference, decoders, published):
    radio, mac = {"interference": interference, "decoders": decoders}, {"attempt_probability": 0.1}
    result = tdmasim.simulate(star(10, {"duration_s": SLOTS / 1000}, radio, mac=mac), mac="aloha")
    assert assert_binomial_throughput(result, 10, 0.1, decoders) == pytest.approx(published, abs=1e-6)
    assert result.lost_tries == {"collision": result.packet_hops - result.packets["delivered"]}
    assert set(result.packets["dropped"]) == {"queue_full"}  # A lost packet is tried again without limit.
    assert adds_up(result)
    assert result.links["airtime"].mean() == pytest.approx(0.1, abs=0.01)


@pytest.mark.parametrize(("interference", "decoders"), [("protocol", 1), ("protocol", 3), ("sinr", 2)])
def test_the_default_probability_is_k_over_the_number_of_senders(interference, decoders):
    plan = star(6, {"duration_s": SLOTS / 1000}, {"interference": interference, "decoders": decoders})
    assert_binomial_throughput(tdmasim.simulate(plan, mac="aloha"), 6, decoders / 6, decoders)


@pytest.mark.parametrize("packet_bytes", [1000, 5000])
def test_only_the_lost_fragments_of_a_packet_are_sent_again(packet_bytes):
    plan = star(4, {"duration_s": SLOTS / 1000, "packet_bytes": packet_bytes})
    assert_binomial_throughput(tdmasim.simulate(plan, mac="aloha"), 4, 0.25, 1)


def test_a_retry_limit_drops_what_collides():
    result = tdmasim.simulate(
        star(2, {"duration_s": 0.1, "retry_limit": 3}, mac={"attempt_probability": 1}), mac="aloha"
    )
    assert (result.lost_tries, result.packets["dropped"]["collision"]) == ({"collision": 200}, 200 // 4)


def test_two_pairs_on_two_channels_collide_half_of_the_time():
    positions = {"a": (0, 0), "b": (10, 0), "c": (0, 10), "d": (10, 10)}
    sections = {"simulation": ONE_PACKET_A_SLOT | {"duration_s": 2}, "mac": {"attempt_probability": 1}}
    radio = {"channels": 2, "max_rate_bps": EDGE_BPS}
    scenario = scenario_of(positions, [saturated(*"ab"), saturated(*"cd")], radio, **sections)
    result = tdmasim.simulate(routed(scenario, "ab", "cd"), mac="aloha")
    assert result.measured_bps == pytest.approx(EDGE_BPS, rel=4 / math.sqrt(2000))


@pytest.mark.parametrize(("beamwidth_deg", "links_at_once"), [(60, 2), (360, 1)])
def test_a_node_uses_its_m_beams_unless_they_would_collide_with_each_other(beamwidth_deg, links_at_once):
    radio, simulation = {"beams": 2, "beamwidth_deg": beamwidth_deg}, ONE_PACKET_A_SLOT | {"duration_s": 0.1}
    scenario = chain("abc", [saturated(*"ba"), saturated(*"bc")], radio, simulation=simulation)
    result = tdmasim.simulate(routed(scenario, "ba", "bc"), mac="aloha")
    assert (result.flows["delivered"].tolist(), result.lost_tries) == ([50 * links_at_once] * 2, {})


def test_two_half_duplex_nodes_that_send_to_each_other_contend():
    """Each sends with probability 1/2, so one slot in two has exactly one sender."""
    simulation = ONE_PACKET_A_SLOT | {"duration_s": SLOTS / 1000}
    scenario = chain("ab", [saturated(*"ab"), saturated(*"ba")], {"duplex": "half"}, simulation=simulation)
    assert_binomial_throughput(tdmasim.simulate(routed(scenario, "ab", "ba"), mac="aloha"), 2, 0.5, 1)


@pytest.mark.parametrize(("margin_db", "snr"), [(0, 1023), (10, 102.3)])
def test_under_sinr_a_sender_keeps_a_margin(margin_db, snr):
    sections = {"simulation": {"duration_s": 0.5}, "mac": {"margin_db": margin_db}}
    scenario = chain("ab", [saturated(*"ab", 2 * EDGE_BPS)], {"interference": "sinr"}, **sections)
    result = tdmasim.simulate(routed(scenario, "ab"), mac="aloha")
    assert result.measured_bps == pytest.approx(1e6 * math.log2(1 + snr), rel=0.01)
    assert result.links["rate_mean_bps"].item() == pytest.approx(1e6 * math.log2(1 + snr))
