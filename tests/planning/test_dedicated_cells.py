"""The worst delays and reliabilities of dedicated cells, checked against the simulator and arithmetic."""

import math
from itertools import pairwise

import pytest

import tdmasim
from tdmasim.model.frame import Cell
from tdmasim.planning.deadline.dedicated.outside import plan_for_dedicated_cells
from tests.planning.sensors import SLOT_S, delays, random_network, tsch

# These settings give one packet in a cell, as many packets as fit, and packets that take several cells.
SIZES = [{}, {"frame.packets_per_slot": None}, {"frame.packets_per_slot": None, "simulation.packet_bytes": 2000}]


def given(scenario, rows, length):
    """Plan from rows such as "0ab 1bc", each a slot, a sender and a receiver, all dedicated to the first flow."""
    slots = [[] for _ in range(length)]
    for row in rows.split():
        slots[int(row[:-2])].append(Cell((row[-2], row[-1]), flow=scenario.flows[0].id))
    return plan_for_dedicated_cells(scenario, slots)


@pytest.mark.parametrize("seed", range(24))
def test_without_losses_the_latest_packet_takes_exactly_the_worst_delay(seed):
    periods = [[4, 6, 12], [10, 15], [2, 24]][seed // 3 % 3]
    scenario = random_network(seed, nodes=9, flows=5, periods=periods, max_iterations=10)
    plan = tdmasim.plan(scenario.with_settings(SIZES[seed % 3]))
    result = tdmasim.simulate(plan.with_settings({"simulation.duration_s": 6, "simulation.warmup_s": 2}))
    served = result.flows[result.flows["frame_bps"] > 0]
    assert tdmasim.check(plan).valid
    assert len(served)
    assert served["dropped"].sum() == 0
    assert list(served["delay_max_s"]) == pytest.approx([flow.worst_delay_s for flow in plan.flows if flow.rate_bps])


@pytest.mark.parametrize("seed", range(9))
def test_with_losses_the_share_on_time_reaches_the_reliability(seed):
    reliability = (0.8, 0.95, 0.99)[seed // 3]
    scenario = random_network(seed, 8, 3, [40, 80], lossy=True, reliability=reliability, max_iterations=10)
    plan = tdmasim.plan(scenario.with_settings(SIZES[seed % 3]))
    result = tdmasim.simulate(plan.with_settings({"simulation.duration_s": 1200}))
    served = result.flows[result.flows["frame_bps"] > 0]
    made = served["delivered"] + served["dropped"]
    assert served["dropped"].sum() > 0
    assert (served["delay_max_s"] <= served["worst_delay_s"] + 1e-9).all()
    assert (served["delivered"] / made >= reliability - 4 * (reliability * (1 - reliability) / made) ** 0.5).all()


def test_a_packet_that_has_used_its_cells_does_not_take_the_next_ones():
    """Every slot of each link is in use, and three packets are under way at once."""
    scenario = tsch(
        [("a", "b", 0.5), ("b", "c", 0.5), ("c", "d", 0.5)],
        [("a", "d", 2, 6)],
        {"duplex": "full", "channels": 3},
        reliability=0.42,
    )
    plan = tdmasim.plan(scenario)
    flow = tdmasim.simulate(plan.with_settings({"simulation.duration_s": 200})).flows.iloc[0]
    assert (delays(plan), flow["delay_max_s"]) == ([6], pytest.approx(6 * SLOT_S))
    assert flow["delivery_ratio"] == pytest.approx(0.75**3, abs=4 * math.sqrt(0.25 / 9000))


@pytest.mark.parametrize(
    ("rows", "length", "worst"),
    [("0ab 1bc", 10, 2), ("1ab 0bc", 10, 11), ("0ab 1bc", 7, 8), ("18ab 19ab 3bc 5bc", 20, 24)],
)
def test_given_cells_get_their_worst_delay_whatever_the_frames_length(rows, length, worst):
    plan = given(tsch(pairwise("abc"), [("a", "c", 10)]), rows, length)
    assert (plan.method, delays(plan), plan.objective_value, plan.upper_bound) == ("outside", [worst], 10 / worst, 5)
    result = tdmasim.simulate(plan.with_settings({"simulation.duration_s": 10}))
    assert (result.verdict, result.flows["delay_max_s"][0]) == ("pass", pytest.approx(worst * SLOT_S))


@pytest.mark.parametrize(
    ("rows", "share", "warning"),
    [
        ("0ab 10ab", 0, "No route"),
        ("0ab 10ab 1bc", 0.5, "too few cells"),
        ("0ab 10ab 1bc 11bc 5ba", 1, "1 cell unused"),
    ],
)
def test_given_cells_that_fall_short_or_go_unused_are_named(rows, share, warning):
    plan = given(tsch(pairwise("abc"), [("a", "c", 10)]), rows, 20)
    assert plan.throughput_bps == pytest.approx(share * 127 * 8 / 0.1)
    assert any(warning in own for own in plan.warnings)


def test_given_cells_without_retries_are_told_what_will_arrive():
    plan = given(tsch([("a", "b", 0.9), ("b", "c", 0.9)], [("a", "c", 10)]), "0ab 1bc", 10)
    assert any("81.00%" in warning for warning in plan.warnings)
    assert plan.upper_bound == plan.objective_value == 5


def test_a_cell_for_an_unknown_flow_is_refused():
    with pytest.raises(tdmasim.InputError, match="no such flow"):
        plan_for_dedicated_cells(tsch(pairwise("ab"), [("a", "b", 10)]), [[Cell(("a", "b"), flow="alarm")]])


@pytest.mark.parametrize(("delivery_ratio", "shown"), [(0.99999, "99.999%"), (0.00002, "0.002%")])
def test_a_share_that_arrives_is_not_rounded_to_all_or_none(delivery_ratio, shown):
    plan = given(tsch([("a", "b", delivery_ratio)], [("a", "b", 10)], reliability=0.999999), "0ab", 10)
    assert any(f"as little as {shown} of" in warning for warning in plan.warnings)
