"""The simulator under [tsch], and phases and bursts without it, against arithmetic."""

from itertools import groupby

import pytest

import tdmasim
from tests.simulation.test_engines import assert_engines_agree
from tests.support import adds_up, chain
from tests.tsch.networks import SLOT_S, run, scenario, with_cells

EVERY_SLOT = dict.fromkeys(range(1, 9), "ab")


def events_of(plan, slots, **arguments):
    events = []
    plan = plan.with_settings({"simulation.duration_s": slots * plan.frame.slot_s})
    return events, tdmasim.simulate(plan, on_event=events.append, **arguments)


def test_a_packet_whose_acknowledgement_is_lost_is_sent_again_and_delivered_once():
    made = scenario({"ab": 1.0}, [("a", "b", 9, 9, 0)], tsch={"max_tries": 3})
    deaf = {"link": ["b", "a"], "one_way": True, "at_s": 0}
    events, result = events_of(with_cells(made.with_settings({"simulation.failures": [deaf]}), 9, EVERY_SLOT), 9)
    assert [(event.slot, event.kind, event.cause) for event in events] == [
        (0, "created", ""),
        (1, "sent", ""),
        (1, "retried", "ack_lost"),
        (1, "delivered", ""),
        (2, "sent", ""),
        (2, "retried", "ack_lost"),
        (3, "sent", ""),
    ]
    assert result.packets == {"generated": 1, "delivered": 1, "in_flight": 0, "dropped": {}}


def test_tries_and_losses_follow_both_directions():
    plan = with_cells(scenario({"ab": 0.6, "ba": 0.5}, [("a", "b", 9, 9)], tsch={"max_tries": 3}), 9, EVERY_SLOT)
    result = run(plan, 45_000)
    assert result.packet_hops / result.packets["generated"] == pytest.approx(1 + 0.7 + 0.7**2, rel=0.02)
    assert result.flows["delivery_ratio"][0] == pytest.approx(1 - 0.4**3, abs=0.012)
    assert adds_up(result)


@pytest.mark.parametrize("offset", [0, 1, 3])
def test_a_cell_hops_by_slot_number_and_offset(offset):
    hopping = [15, 25, 26, 20]
    made = scenario({"ab": {15: 1, 20: 1, 25: 1, 26: 0}}, [("a", "b", 5, 50, 0)], tsch={"hopping": hopping})
    events, _ = events_of(with_cells(made, 3, {1: [("a", "b", offset)]}), 120)
    sent, lost = ([event.slot for event in events if event.kind == kind] for kind in ("sent", "retried"))
    assert lost == [slot for slot in sent if hopping[(slot + offset) % 4] == 26] != []


def test_a_source_makes_one_packet_anywhere_in_each_period():
    events, _ = events_of(with_cells(scenario({"ab": 1.0}, [("a", "b", 20, 20)]), 9, EVERY_SLOT), 8000)
    made = [divmod(round(event.time_s / SLOT_S), 20) for event in events if event.kind == "created"]
    assert [period for period, _ in made] == list(range(400))
    assert {place for _, place in made} == set(range(20))


def test_the_radio_is_on_for_part_of_a_slot():
    energy = {"tx_w": 2.0, "rx_w": 1.0, "battery_j": 1.0}
    plan = with_cells(scenario({"ab": 1.0}, [("a", "b", 9, 9, 0)], energy=energy), 9, {1: "ab", 2: "ab"})
    nodes, packet_ms, ack_ms = run(plan, 900).nodes, 135 * 0.032, 25 * 0.032
    listening_ms = [2.2 + 0.2 + ack_ms, 2.2 + 1.1 + packet_ms + 2.2]  # Both listen in the shared slot.
    assert list(nodes["radio_on"] * 90) == pytest.approx([listening_ms[0] + packet_ms, listening_ms[1] + ack_ms])
    assert list(nodes["power_w"] * 90) == pytest.approx([listening_ms[0] + 2 * packet_ms, listening_ms[1] + 2 * ack_ms])
    assert list(nodes["duty_cycle"]) == pytest.approx([2 / 9, 3 / 9])


@pytest.mark.parametrize("mac", ["tdma", "aloha"])
def test_bursts_keep_the_mean_loss_and_have_their_mean_length(mac):
    settings = {"packet_error_rate": 0.2, "burst_s": 0.008, "packet_bytes": 1250, "retry_limit": 0}
    plan = tdmasim.load_schedule(chain("ab", simulation=settings), [[("a", "b")]])
    events, _ = events_of(plan, 20_000, mac=mac)
    lost = [event.kind == "dropped" for event in events if event.kind in ("dropped", "delivered")]
    bursts = [len(list(tries)) for is_lost, tries in groupby(lost) if is_lost]
    assert sum(lost) / len(lost) == pytest.approx(0.2, abs=0.035)
    assert sum(bursts) / len(bursts) == pytest.approx(8, rel=0.12)


def test_both_engines_agree_on_every_rule():
    by_channel = {15: 0.9, 20: 0.0, 25: 0.7}
    failures = [
        {"node": "b", "at_s": 9, "recover_s": 10},
        {"link": ["c", "b"], "one_way": True, "at_s": 5, "recover_s": 7},
    ]
    made = scenario(
        {"ab": by_channel, "ba": 0.4, "bc": 1.0, "cb": 0.5, "cd": 0.8},
        [("a", "c", 12, 40), ("d", "a", 30, 60, 7.5), ("b", "c", 7.3, 30)],
        tsch={"hopping": [15, 20, 25], "max_tries": 4},
        simulation={"duration_s": 30, "queue_packets": 3, "failures": failures, "burst_s": 0.05},
    )
    cells = {
        1: "ab",
        2: [("a", "b", 1), ("d", "c", 1)],
        3: "bc",
        4: [("b", "c", 2)],
        5: "cb",
        6: [("b", "a"), ("d", "c")],
    }
    result = assert_engines_agree(with_cells(made, 7, cells))
    assert {"ack_lost", "packet_error", "node_failure"} <= result.lost_tries.keys()
    assert "queue_full" in result.packets["dropped"]


def test_both_engines_agree_on_phases_and_bursts_under_an_ideal_stack():
    flows = [{"source": "a", "destination": "c", "period_s": 0.01, "phase_s": 0.0035, "start_s": 0.02}]
    settings = {"duration_s": 2, "packet_error_rate": 0.3, "burst_s": 0.02, "retry_limit": 2}
    plan = tdmasim.load_schedule(chain("abc", flows, simulation=settings), [[("a", "b")], [("b", "c")]])
    assert assert_engines_agree(plan).packets["generated"] == 198


def test_check_lists_the_rules_of_the_stack():
    made = scenario({"ab": 1.0, "bc": 1.0}, [("a", "c", 50, 50)], tsch={"max_cells": 3})
    findings = tdmasim.check(with_cells(made, 6, {0: "ab", 2: "bc", 3: "bc"}))
    assert {(v.rule, v.node) for v in findings.violations} == {
        ("frame_length", ""),
        ("shared_slot", "a"),
        ("max_cells", "b"),
    }
    assert tdmasim.check(with_cells(made, 7, {1: "ab", 2: "bc"})).valid


def test_check_finds_two_next_hops_for_one_destination():
    made = scenario({"ab": 1.0, "bc": 1.0, "ac": 1.0}, [("a", "c", 50, 50)] * 2)
    data = with_cells(made, 7, {1: "ab", 2: "bc", 3: "ac"}).model_dump()
    data["frame"]["flows"][1]["paths"][0]["nodes"] = ("a", "b", "c")
    assert [(v.rule, v.node) for v in tdmasim.check(tdmasim.Plan.model_validate(data)).violations] == [
        ("next_hop", "a")
    ]


def test_the_verdict_fails_a_promise_that_is_not_kept():
    data = with_cells(scenario({"ab": 0.7}, [("a", "b", 27, 10)]), 9, {1: "ab"}).model_dump()
    data["frame"]["flows"][0]["on_time"] = 1.0
    result = run(tdmasim.Plan.model_validate(data), 10_000)
    assert ([reason.cause for reason in result.reasons], result.service) == (["late"], "short")
