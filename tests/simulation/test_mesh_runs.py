"""Wires, uplinks, fixed antennas and fixed channels in both engines and under every MAC."""

import math
from itertools import compress

import numpy as np
import pytest

import tdmasim
from tdmasim.simulation.media.signals import Signals
from tests.mesh_oracle import mixed_case, scenario_for
from tests.simulation.test_engines import assert_engines_agree
from tests.support import adds_up, chain

FIXED = {"channels": 3, "channel_switching": "none", "beams": 2, "beamwidth_deg": 360, "duplex": "full"}


def every_backlogged_link(state):
    return np.flatnonzero(state.backlog)


MACS = [
    ("tdma", "plan"),
    ("aloha", "plan"),
    ("csma", "plan"),
    ("greedy", "plan"),
    ("greedy", "backpressure"),
    ("max-weight", "backpressure"),
    (every_backlogged_link, "plan"),
]


def fed_by_wire(wire_bps=1e9, uplink_bps=None, flows=((["g"], "b"),), **sections):
    """The gateway g has a wire to a, far away, and a has a radio link of 10 Mbit/s to b."""
    nodes = [{"id": "g", "x": -5000, "y": 0, "uplink_bps": uplink_bps}, {"id": "a", "x": 0, "y": 0}]
    topology = {
        "nodes": [*nodes, {"id": "b", "x": 100, "y": 0}],
        "wires": [{"source": "g", "target": "a", "capacity_bps": wire_bps}],
    }
    flows = [{"source": source, "destination": destination} for source, destination in flows]
    return tdmasim.plan(tdmasim.build_scenario(topology, radio={"range_m": 100}, flows=flows, **sections), "jrs")


@pytest.mark.parametrize(("mac", "routing"), MACS)
@pytest.mark.parametrize("limit", ["wire", "down", "up"])
def test_no_mac_gets_more_through_a_wire_or_an_uplink_than_its_capacity(mac, routing, limit):
    flows = [("b", ["g"])] if limit == "up" else [(["g"], "b")]
    plan = fed_by_wire(2e6, flows=flows) if limit == "wire" else fed_by_wire(uplink_bps=2e6, flows=flows)
    settings = {"mac.routing": routing, "simulation.duration_s": 0.8, "simulation.warmup_s": 0.2}
    result = tdmasim.simulate(plan.with_settings(settings), mac=mac, load=2)
    assert result.measured_bps == pytest.approx(2e6, rel=0.02)
    assert adds_up(result)
    assert result.links.set_index("wired").airtime.to_dict()[True] == 0


@pytest.mark.parametrize("seed", [0, 1, 2, 7])
def test_plans_that_mix_all_four_pass_and_the_engines_agree(seed):
    plan = tdmasim.plan(scenario_for(mixed_case(seed, 8)), "jrs")
    assert tdmasim.check(plan).valid
    assert assert_engines_agree(plan.with_settings({"simulation.packet_bytes": 12_000})).verdict == "pass"
    network = plan.scenario.network
    wire = network.links[np.flatnonzero(network.wired & ~network.unlimited)[0]]
    trouble = {
        "simulation.duration_s": 0.3,
        "simulation.load": 1.5,
        "simulation.arrivals": "poisson",
        "simulation.link_errors": [{"link": wire, "packet_error_rate": 0.3}],
        "simulation.failures": [{"link": wire, "at_s": 0.1, "recover_s": 0.15}, {"node": "s0", "at_s": 0.25}],
    }
    assert_engines_agree(plan.with_settings(trouble))


def test_a_wire_sends_in_every_slot_and_has_none_of_the_errors_of_the_air():
    plan = fed_by_wire(flows=[("g", "a")], simulation={"packet_error_rate": 0.5, "load": 0.001})
    result = tdmasim.simulate(plan)
    assert result.lost_tries == {}
    assert result.flows.delay_max_s[0] <= 2 * plan.frame.slot_s


def test_a_failed_wire_loses_what_is_sent_into_it():
    failure = {"link": ["g", "a"], "at_s": 0.5}
    result = tdmasim.simulate(fed_by_wire(simulation={"failures": [failure], "duration_s": 1, "warmup_s": 0}))
    assert result.measured_bps == pytest.approx(5e6, rel=0.01)
    assert set(result.packets["dropped"]) == {"link_failure"}


@pytest.mark.parametrize(("mac", "routing"), MACS[1:])
def test_links_keep_the_channels_of_the_plan_under_every_mac(mac, routing):
    plan = tdmasim.plan(chain("abcd", radio=FIXED), "jrs")
    planned = {cell.link: cell.channel for cells, _ in plan.frame.used_cells for cell in cells}
    assert len(set(planned.values())) > 1
    result = tdmasim.simulate(plan.with_settings({"mac.routing": routing, "simulation.duration_s": 0.3}), mac=mac)
    sent = result.transmissions
    for sender, receiver, channel in zip(sent.sender, sent.receiver, sent.channel, strict=True):
        assert channel == planned[min(sender, receiver), max(sender, receiver)]
    assert result.measured_bps > 0


def test_csma_takes_several_channels_only_if_links_keep_theirs():
    plan = tdmasim.plan(chain("abc", radio={"channels": 2}), "jrs")
    with pytest.raises(tdmasim.InputError, match=r"radio\.channel_switching"):
        tdmasim.simulate(plan, mac="csma")


def test_a_policy_may_not_move_a_link_to_another_channel():
    plan = tdmasim.plan(chain("ab", radio=FIXED), "jrs")
    with pytest.raises(tdmasim.InputError, match="keeps channel 0"):
        tdmasim.simulate(plan, mac=lambda _: [(0, 1)])


@pytest.mark.parametrize(
    ("slots", "beams", "node", "words"),
    [
        ([[("a", "b", 0)], [("a", "b", 1)], [("b", "c", 0)]], 2, "a", "keeps channel 0"),
        ([[("a", "b", 0)], [("b", "a", 1)], [("b", "c", 0)]], 2, "b", "keeps channel 0"),
        ([[("a", "b", 0)], [("b", "c", 1)]], 1, "b", "has 1 beam"),
    ],
)
def test_a_schedule_that_switches_channels_breaks_a_rule(slots, beams, node, words):
    plan = tdmasim.load_schedule(chain("abc", radio=FIXED | {"beams": beams}), slots)
    (found,) = tdmasim.check(plan).violations
    assert (found.rule, found.node, found.slots) == ("channel_switch", node, (1,))
    assert words in found.message
    assert assert_engines_agree(plan).verdict == "fail"
    assert tdmasim.check(plan.with_settings({"radio.channel_switching": "slot"})).valid


@pytest.mark.parametrize("interference", ["protocol", "sinr"])
@pytest.mark.parametrize(("azimuth_deg", "is_valid"), [(270, True), (None, False)])
def test_a_fixed_antenna_does_not_hear_what_is_behind_it(interference, azimuth_deg, is_valid):
    nodes = [{"id": name, "x": x, "y": 0} for name, x in zip("abcd", (0, 90, 180, 135), strict=True)]
    nodes[1] |= {"azimuth_deg": azimuth_deg, "beamwidth_deg": 60}
    flows = [{"source": "a", "destination": "b"}, {"source": "c", "destination": "d"}]
    free = tdmasim.build_scenario({"nodes": nodes}, radio={"range_m": 100}, flows=flows)
    plan = tdmasim.load_schedule(free, [[("a", "b"), ("c", "d")]])
    plan = plan.with_settings({"radio.interference": interference})
    assert ("b" not in {found.node for found in tdmasim.check(plan).violations}) == is_valid


@pytest.mark.parametrize("receive", ["aimed", "omni"])
def test_the_two_link_budgets_agree_on_fixed_antennas(receive):
    case = mixed_case(3)
    case["radio"]["interference"] = "sinr"
    scenario = scenario_for(case | {"phy": {"frequency_hz": 5e9, "tx_power_dbm": 15, "receive": receive}})
    network = scenario.network
    senders, receivers = network.senders[~network.wired], network.receivers[~network.wired]
    links = list(compress(network.links, ~network.wired))
    assert Signals(scenario).snr_db(links) == pytest.approx(10 * np.log10(network.budget.snr(senders, receivers)))


def test_the_table_of_links_says_what_to_configure():
    links = tdmasim.simulate(fed_by_wire()).links.set_index(["sender", "receiver"])
    radio, wire = links.loc["a", "b"], links.loc["g", "a"]
    assert (radio.channel, radio.azimuth_deg, radio.length_m, radio.wired) == ("0", 90, 100, False)
    assert radio.snr_db == pytest.approx(10 * math.log10(1023))
    assert (wire.length_m, wire.capacity_bps, wire.slots, wire.wired) == (5000, 1e9, 0, True)
    assert wire.utilisation == pytest.approx(0.01, rel=0.01)
    assert all(map(math.isnan, (wire.azimuth_deg, wire.snr_db)))
