"""Lossy links, periodic flows, kept cells and batteries, in TSCH's slots: 10 ms, with one packet in each."""

import math
from itertools import pairwise

import pytest

import tdmasim
from tests.simulation.by_hand import cell, plan_of, scenario_with
from tests.support import CASES, adds_up, chain

BITS = 800


def sensors(names, flows, ratio=None, frame=None, simulation=None, **sections):
    """A chain. Flows are (source, destination, period_s), and may have a dict of further keys."""
    links = [{"source": a, "target": b, "delivery_ratio": ratio} for a, b in pairwise(names)]
    return scenario_with(
        {name: (100 * i, 0) for i, name in enumerate(names)},
        [{"source": a, "destination": b, "period_s": period, **dict(*more)} for a, b, period, *more in flows],
        links,
        radio={"range_m": 100},
        frame={"slot_s": 0.01, "packets_per_slot": 1} if frame is None else frame,
        simulation={"packet_bytes": BITS // 8, **(simulation or {})},
        **sections,
    )


def kept(table, length):
    """From {slot: "ab f0"}."""
    return [[cell(table[slot][:2], flow=table[slot][3:] or None)] if slot in table else [] for slot in range(length)]


def slots_of(plan, kind, flow="f0"):
    events = []
    tdmasim.simulate(plan, on_event=events.append)
    return [event.slot for event in events if event.kind == kind and event.flow == flow]


def test_a_link_that_delivers_half_of_its_tries_carries_half_and_passes():
    plan = tdmasim.plan(tdmasim.load_scenario(CASES / "reported" / "delivery-ratio.toml"))
    result = tdmasim.simulate(plan)
    assert (result.verdict, result.service, tdmasim.check(plan).valid) == ("pass", "met", True)
    assert (result.predicted_bps, result.measured_bps) == pytest.approx((5e5, 5e5), rel=0.015)
    assert result.flows["delivery_ratio"][0] > 0.999
    without_retries = tdmasim.simulate(plan.with_settings({"simulation.retry_limit": 0, "simulation.duration_s": 40}))
    assert (without_retries.verdict, without_retries.measured_bps) == ("fail", pytest.approx(2.5e5, rel=0.07))


def lossy_chain(claimed_bps, **simulation):
    links = [{"source": a, "target": b, "delivery_ratio": 0.7} for a, b in ("ab", "bc", "cd")]
    nodes, radio = {name: (100 * i, 0) for i, name in enumerate("abcd")}, {"range_m": 100, "beamwidth_deg": 60}
    scenario = scenario_with(nodes, ["ad"], links, radio=radio, simulation=simulation)
    return plan_of(scenario, [["ab", "bc", "cd"]], [{"abcd": claimed_bps}])


def test_the_chance_in_lossy_hops_does_not_fail_a_short_run():
    plan = lossy_chain(7e6, duration_s=1)
    results = [tdmasim.simulate(plan.with_settings({"seed": seed})) for seed in range(20)]
    assert {(result.verdict, result.service) for result in results} == {("pass", "met")}


def test_a_frame_that_forgets_the_losses_is_caught():
    plan = lossy_chain(7.7e6, duration_s=10)
    assert tdmasim.simulate(plan).verdict == "fail"
    assert {found.rule for found in tdmasim.check(plan).violations} == {"capacity"}


def test_errors_that_the_plan_does_not_know_of_come_on_top():
    result = tdmasim.simulate(lossy_chain(7e6, duration_s=10, packet_error_rate=0.2, retry_limit=0))
    assert result.flows["delivery_ratio"][0] == pytest.approx((0.7 * 0.8) ** 3, abs=0.015)


def test_a_cell_carries_no_more_than_packets_per_slot():
    scenario = chain("ab", frame={"packets_per_slot": 2}, simulation={"packet_bytes": 100, "load": 3, "duration_s": 1})
    assert tdmasim.simulate(plan_of(scenario, [["ab"]], [{"ab": 1.6e6}])).measured_bps == pytest.approx(1.6e6)


def test_packets_come_at_the_multiples_of_the_period_whatever_the_load_and_arrivals():
    simulation = {"load": 2, "arrivals": "poisson", "duration_s": 1}
    flows = [("a", "b", 0.07, {"start_s": 0.1, "stop_s": 0.35}), ("a", "b", 0.255)]
    plan = plan_of(sensors("ab", flows, simulation=simulation), [["ab"]], [{"ab": BITS / 0.07}, {"ab": BITS / 0.255}])
    assert slots_of(plan, "created") == [14, 21, 28]
    assert slots_of(plan, "created", "f1") == [0, 26, 51, 77]


def test_a_cell_is_kept_for_its_flow_and_a_free_one_serves_the_oldest_packet():
    scenario = sensors("ab", [("a", "b", 0.1), ("a", "b", 0.1)], simulation={"duration_s": 0.2})
    paths = [{"ab": BITS / 0.1}] * 2
    plan = plan_of(scenario, kept({1: "ab f1", 2: "ab f1", 5: "ab f0"}, 10), paths)
    assert (slots_of(plan, "sent"), slots_of(plan, "sent", "f1")) == ([5, 15], [1, 11])
    plan = plan_of(scenario, kept({1: "ab f1", 2: "ab", 5: "ab f0"}, 10), paths)
    assert (slots_of(plan, "sent"), slots_of(plan, "sent", "f1")) == ([2, 12], [1, 11])
    starved = plan_of(scenario, kept({1: "ab f1", 2: "ab f1"}, 10), paths)
    assert slots_of(starved, "sent") == []
    assert [found.rule for found in tdmasim.check(starved).violations] == ["capacity"]


@pytest.mark.parametrize(("stated", "dropped"), [({}, [3, 8, 13, 18]), ({"retry_limit": 0}, [1, 6, 11, 16])])
def test_a_packet_that_has_used_up_its_cells_leaves_the_next_ones_alone(stated, dropped):
    scenario = sensors("ab", [("a", "b", 0.05)], simulation={"duration_s": 0.2, "packet_error_rate": 1, **stated})
    slots = kept(dict.fromkeys((1, 2, 3, 6, 7, 8), "ab f0"), 10)
    assert slots_of(plan_of(scenario, slots, [{"ab": BITS / 0.05}]), "dropped") == dropped


def test_each_try_of_a_long_packet_starts_in_a_cell_of_its_own():
    simulation = {"packet_bytes": 3000, "duration_s": 0.012, "packet_error_rate": 1}  # 2.4 slots, so 3 cells a try.
    scenario = sensors("ab", [("a", "b", 0.006)], frame={}, simulation=simulation)
    plan = plan_of(scenario, kept(dict.fromkeys(range(6), "ab f0"), 6), [{"ab": 4e6}])
    assert (slots_of(plan, "retried"), slots_of(plan, "dropped")) == ([2, 8], [5, 11])


@pytest.mark.parametrize(("reliability", "verdict"), [(0.9, "pass"), (0.999, "fail")])
def test_retries_reach_the_share_that_arithmetic_gives_and_none_is_late(reliability, verdict):
    """Two packets are under way at once, and each has two tries on each hop."""
    flows, plan = [("a", "c", 0.04, {"deadline_s": 0.08})], {"method": "deadline", "reliability": reliability}
    scenario = sensors("abc", flows, 0.8, simulation={"duration_s": 400}, plan=plan)
    slots = kept({0: "bc f0", 1: "bc f0", 2: "ab f0", 3: "ab f0"}, 4)
    result = tdmasim.simulate(plan_of(scenario, slots, [{"abc": BITS / 0.04}], [0.06]))
    assert result.deadline_missed == pytest.approx(1 - 0.96**2, abs=0.008)
    assert (result.verdict, result.service, result.flows["delay_max_s"][0]) == (verdict, "short", pytest.approx(0.06))


@pytest.mark.parametrize(("worst_s", "causes"), [(0.08, []), (0.07, ["late"])])
def test_a_packet_later_than_the_plans_worst_delay_fails_the_run(worst_s, causes):
    plan = plan_of(sensors("abc", [("a", "c", 0.1)]), kept({2: "ab f0", 7: "bc f0"}, 10), [{"abc": 8000}], [worst_s])
    result = tdmasim.simulate(plan)
    assert ([reason.cause for reason in result.reasons], result.service) == (causes, "met")


@pytest.mark.parametrize(("deadline_s", "missed"), [(0.06, 0), (0.059, 0.5), (0.01, 0.5), (0.009, 1)])
def test_the_share_of_missed_deadlines(deadline_s, missed):
    """The two packets of a frame take 1 slot and 6."""
    scenario = sensors("ab", [("a", "b", 0.1, {"deadline_s": deadline_s})])
    result = tdmasim.simulate(plan_of(scenario, kept({0: "ab", 15: "ab"}, 20), [{"ab": 8000}]))
    assert (result.flows["deadline_missed"][0], result.deadline_missed) == pytest.approx((missed, missed), abs=0.001)
    assert (result.verdict, [reason.cause for reason in result.service_reasons]) == (
        "pass",
        ["deadline"] * (missed > 0),
    )


def test_a_packet_still_queued_misses_once_its_deadline_is_past():
    """Of 10 packets the first is on time. Those from 0.1 s to 0.7 s are overdue at 1 s, and two may yet make it."""
    scenario = sensors("ab", [("a", "b", 0.1, {"deadline_s": 0.3})], simulation={"duration_s": 1, "warmup_s": 0})
    result = tdmasim.simulate(plan_of(scenario, kept({0: "ab"}, 100), [{"ab": 800}]))
    assert (result.deadline_missed, result.packets["in_flight"]) == (7 / 8, 9)


@pytest.mark.parametrize("with_kept_cells", [True, False])
def test_forty_slow_sensors_in_a_long_frame_are_judged_exactly(with_kept_cells):
    nodes = {f"s{i}": (50 * math.cos(i), 50 * math.sin(i)) for i in range(40)}
    flows = [{"source": name, "destination": "sink", "period_s": 10} for name in nodes]
    settings = {"radio": {"range_m": 100}, "frame": {"slot_s": 0.01, "packets_per_slot": 1}}
    scenario = scenario_with(nodes | {"sink": (0, 0)}, flows, simulation={"packet_bytes": 127}, **settings)
    slots = [[cell((f"s{i}", "sink"), flow=f"f{i}" if with_kept_cells else None)] for i in range(40)] + [[]] * 960
    worst_s = [0.01 * (i + 1) for i in range(40)] if with_kept_cells else None
    result = tdmasim.simulate(plan_of(scenario, slots, [{(name, "sink"): 101.6} for name in nodes], worst_s))
    assert (result.verdict, result.service, result.flows["judged"].all()) == ("pass", "met", True)
    assert result.flows["measured_bps"].tolist() == pytest.approx([101.6] * 40)
    assert result.nodes["duty_cycle"].tolist() == pytest.approx([0.001] * 40 + [0.04])
    assert adds_up(result)


def test_duty_cycles_power_and_lifetime():
    """In 10 slots a has three cells and one packet. b listens in all three, and c in one."""
    energy = {"tx_w": 0.05, "rx_w": 0.06, "sleep_w": 0.001, "battery_j": 1000}
    scenario = sensors("abcd", [("a", "c", 0.1)], energy=energy)
    result = tdmasim.simulate(plan_of(scenario, kept({0: "ab", 1: "ab", 2: "ab", 5: "bc"}, 10), [{"abc": 8000}]))
    nodes = result.nodes.set_index("id")
    assert nodes["tx_share"].tolist() == pytest.approx([0.1, 0.1, 0, 0])
    assert nodes["rx_share"].tolist() == pytest.approx([0, 0.3, 0.1, 0])
    assert nodes["duty_cycle"].tolist() == pytest.approx([0.1, 0.4, 0.1, 0])
    power_w = [0.005 + 0.0009, 0.005 + 0.018 + 0.0006, 0.006 + 0.0009, 0.001]
    assert nodes["power_w"].tolist() == pytest.approx(power_w)
    assert nodes["lifetime_s"].tolist() == pytest.approx([1000 / watts for watts in power_w])
    assert (result.first_to_die, result.lifetime_s) == ("b", pytest.approx(1000 / 0.0236))


def test_a_slot_counts_once_however_many_beams_a_node_sends_and_receives_in_it():
    scenario = chain("abc", ["ba", "bc", "ab"], {"beams": 2, "beamwidth_deg": 60}, simulation={"packet_bytes": 1250})
    result = tdmasim.simulate(plan_of(scenario, [["ba", "ab", "bc"], []], [{"ba": 5e6}, {"bc": 5e6}, {"ab": 5e6}]))
    assert result.nodes.to_dict("records")[1] == {"id": "b", "tx_share": 0.5, "rx_share": 0.5, "duty_cycle": 0.5}
    assert (result.lifetime_s, result.deadline_missed) == (None, None)


def test_retries_cost_the_sender_one_over_p():
    scenario = sensors("ab", [("a", "b", 0.2)], 0.8, simulation={"duration_s": 1000})
    result = tdmasim.simulate(plan_of(scenario, [["ab"]], [{"ab": 4000}]))
    assert result.nodes["tx_share"][0] == pytest.approx(1 / 20 / 0.8, rel=0.02)


def test_an_hourly_flow_beside_one_a_second_is_run_long_enough_to_judge():
    scenario = sensors("abc", [("a", "c", 1), ("a", "c", 3600)], frame={"slot_s": 0.005, "packets_per_slot": 1})
    slots = kept({0: "bc", 1: "ab"}, 2) * 50
    result = tdmasim.simulate(plan_of(scenario, slots, [{"abc": BITS}, {"abc": BITS / 3600}]))
    assert (result.verdict, result.flows["judged"].all()) == ("pass", True)
