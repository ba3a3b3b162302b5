"""The method deadline under [tsch]: its promise against arithmetic and the simulator, its routes and its limits."""

import json
import math
from collections import Counter

import pytest

import tdmasim
from tdmasim.reporting.text.tsch_wording import about_cells
from tests.planning.sensors import tsch as ideal_scenario
from tests.support import CASES, expected
from tests.tsch.networks import SLOT_S, routes, run, scenario, with_cells

LINE = {"ab": 0.9, "bc": 0.8, "cd": 0.9}


def test_the_promise_for_a_lone_packet_is_that_of_its_tries():
    # Whenever it is made, a packet meets each of the two cells three times within the deadline.
    plan = with_cells(scenario({"ab": 0.5, "ba": 0.9}, [("a", "b", 1e6, 28)]), 9, {1: "ab", 5: "ab"})
    assert plan.flows[0].on_time == pytest.approx(1 - 0.5**6, abs=1e-5)
    assert (plan.flows[0].reliable_delay_s, plan.objective_value) == (None, 0)  # Eight tries lose 0.4%.


def test_the_reliable_delay_is_a_quantile_of_the_wait_for_a_cell():
    made = scenario({"ab": 1.0, "bc": 1.0}, [("a", "c", 1e6, 200)], plan={"reliability": 0.9})
    plan = with_cells(made, 101, {1: "ab", 4: "bc"})
    assert plan.flows[0].reliable_delay_s == pytest.approx((0.9 * 101 + 4) * SLOT_S, rel=1e-4)
    assert plan.objective_value == pytest.approx(200 / (0.9 * 101 + 4), rel=1e-4)


@pytest.mark.parametrize(
    ("links", "flows"),
    [
        (LINE, [(node, "a", 40, 60) for node in "bcd"]),
        (LINE, [("d", "a", 8, 80)]),
        (LINE, [("a", "d", 25, 20), ("d", "b", 70, 150), ("c", "a", 70, 100, 0), ("d", "a", 70, 100, 0)]),
        (
            dict.fromkeys(("ab", "bc", "cd", "de", "ea"), 0.9),
            [(a, b, 60, 70) for a, b in zip("abcde", "cdeab", strict=True)],
        ),
        ({"ab": 0.9, "bc": 0.9, "cd": 0.9, "de": 0.9}, [(node, "ae", 30, 50) for node in "bcd"]),
    ],
    ids=["up", "fast", "mixed", "ring", "roots"],
)
def test_the_simulator_bears_out_the_promise(links, flows):
    plan = tdmasim.plan(scenario(links, flows, plan={"reliability": 0.95}), max_iterations=1)
    result = run(plan, 30_000)
    assert (result.verdict, result.service, result.violations) == ("pass", "met", ())
    assert (result.flows["on_time"] >= 0.95).all()
    assert (result.flows["deadline_missed"] <= 1 - result.flows["on_time"] + 0.005).all()
    assert 0 < plan.cells_per_s_bound <= plan.cells_per_s
    assert math.gcd(len(plan.frame.slots), 16) == 1
    assert plan.frame.sets[plan.frame.slots[0]] == ()


@pytest.mark.parametrize("case", expected("tsch"), ids=lambda case: case["case"])
def test_fewer_cells_than_a_plain_cascade(case):
    plan = tdmasim.plan(tdmasim.load_scenario(CASES / "tsch" / f"{case['case']}.toml"), max_iterations=1)
    assert plan.objective_value >= 1
    assert plan.cells_per_s <= 0.85 * float(case["cells_per_s"])
    assert tdmasim.check(plan).valid


def test_the_bound_on_one_link_is_the_tries_within_the_deadline(tmp_path):
    # Three tries at 90% reach 99.9%, and they must lie in the 100 slots from a packet's creation to its deadline.
    plan = tdmasim.plan(scenario({"ab": 0.9}, [("a", "b", 1e5, 100)]))
    assert plan.cells_per_s_bound == pytest.approx(3.0, rel=1e-6)
    assert plan.cells_per_s <= 4.2
    plan.save(tmp_path / "plan.json")
    assert json.loads((tmp_path / "plan.json").read_text())["upper_bound"] is None
    assert (tdmasim.load_plan(tmp_path / "plan.json").gap, plan.optimal) == (None, False)


@pytest.mark.parametrize(("source", "deadline"), [("b", 3), ("a", 4)])
def test_the_bound_holds_for_a_table_that_the_simulator_finds_on_time(source, deadline):
    made = scenario({"ab": 1.0, "bc": 1.0}, [(source, "c", 30, deadline)])
    table = with_cells(made, 3, {2: "bc"} | ({1: "ab"} if source == "a" else {}))
    assert run(table, 3000).flows["deadline_missed"][0] == 0
    assert tdmasim.plan(made, max_iterations=0).cells_per_s_bound <= table.cells_per_s


def test_no_size_of_queue_is_said_to_do_for_an_overloaded_link():
    made = scenario({"ab": 1.0}, [("a", "b", 10, 100)])
    assert "no queue is long enough" in about_cells(with_cells(made, 11, {1: "ab"}))[0]
    assert "queues need room for" in about_cells(with_cells(made, 5, {1: "ab"}))[0]


def test_the_bound_under_heavy_load_is_the_work():
    plan = tdmasim.plan(scenario({"ab": 1.0, "bc": 1.0}, [("a", "c", 5, 500)]), max_iterations=0)
    assert plan.cells_per_s_bound == pytest.approx(2 * 20 * 0.999)


def test_a_link_whose_acknowledgements_seldom_come_back_is_avoided():
    links = {"ab": 0.95, "ba": 0.05, "ac": 0.9, "cb": 0.9}
    assert routes(tdmasim.plan(scenario(links, [("a", "b", 6000, 200)]))) == ["acb"]


def test_a_link_without_a_reverse_carries_nothing():
    topology = {"links": [["a", "b"], ["c", "b"], ["b", "c"]], "directed": True}
    assert tdmasim.build_scenario(topology, tsch={}, traffic={"to_sink": "b", "period_s": 1}).unreachable == ("a",)
    with pytest.raises(tdmasim.InputError, match="work both ways"):
        tdmasim.build_scenario(topology, tsch={}, flows=[{"source": "a", "destination": "b", "period_s": 1}])


def test_a_dead_channel_in_a_k7_trace_costs_no_flow_its_reliability(tmp_path):
    links = [(0, 1), (1, 0), (1, 2), (2, 1)]
    rows = [f"2020-01-01T00:00:00.0,{a},{b},{channel},-70,0.9,100\n" for a, b in links for channel in (15, 25, 26)]
    head = '{"channels": [15, 20, 25, 26]}\ndatetime,src,dst,channel,mean_rssi,pdr,tx_count\n'
    (tmp_path / "trace.k7").write_text(head + "".join(rows))
    traffic = {"to_sink": "0", "period_s": 1}
    made = tdmasim.build_scenario(tmp_path / "trace.k7", tsch={"hopping": [15, 20, 25, 26]}, traffic=traffic)
    assert made.topology.links[0].channel_ratios == {15: 0.9, 20: 0.0, 25: 0.9, 26: 0.9}
    result = run(tdmasim.plan(made, max_iterations=1), 300_000)
    assert (result.verdict, result.service) == ("pass", "met")
    assert result.flows["deadline_missed"].max() <= 0.001


def test_limits_that_can_be_kept_are_kept():
    flows = [(node, "a", 300, 300) for node in "bcd"]
    plan = tdmasim.plan(
        scenario(LINE, flows, tsch={"max_cells": 7, "shared_slots": 2}, simulation={"queue_packets": 4}),
        max_iterations=8,
    )
    held = Counter(node for number in plan.frame.slots for link in plan.frame.sets[number] for node in link)
    assert (plan.objective_value >= 1, max(held.values()) <= 5, plan.unmet_limits) == (True, True, ())


@pytest.mark.parametrize(
    ("flows", "sections", "limit", "node"),
    [
        ([("c", "a", 500, 200)], {"tsch": {"max_cells": 2}}, "max_cells", "b"),
        ([("c", "a", 500, 200)], {"tsch": {"max_tries": 2}}, "max_tries", "c"),
        ([("b", "a", 100, 200, 0)] * 2, {"simulation": {"queue_packets": 1}}, "queue_packets", "b"),
        ([("d", "a", 500, 2)], {}, "deadline", "d"),
        ([("b", "a", 2, 100), ("b", "a", 2, 100)], {}, "load", "b"),
    ],
)
def test_a_limit_that_cannot_be_kept_is_named_with_its_node(flows, sections, limit, node):
    plan = tdmasim.plan(scenario(LINE, flows, **sections), max_iterations=2 if limit == "load" else None)
    result = run(plan, 2000)
    assert (plan.objective_value < 1, result.service, result.violations) == (True, "short", ())
    assert (limit, node) in {(reason.cause, reason.node) for reason in result.service_reasons}
    assert any(f"node {node} " in warning for warning in plan.warnings)


def test_a_known_phase_saves_cells():
    anywhere, known = (tdmasim.plan(scenario({"ab": 1.0}, [("a", "b", 1000, 5, phase)])) for phase in (None, 33))
    assert (anywhere.cells_per_s >= 25, known.cells_per_s) == (True, pytest.approx(0.8))  # One cell in 125 slots.
    assert run(known, 20_000).flows["delay_max_s"][0] == pytest.approx(SLOT_S)


def test_dedicated_cells_are_planned_for_phases():
    together = ideal_scenario([("a", "s"), ("b", "s"), ("c", "s")], [(node, "s", 10, 2) for node in "abc"])
    apart = together.with_settings({"flows.1.phase_s": 0.03, "flows.2.phase_s": 0.0925})
    assert tdmasim.plan(together).objective_value == pytest.approx(2 / 3)
    plan = tdmasim.plan(apart)  # The third waits 0.75 slots for slot 0, and the first then takes slot 1.
    assert (plan.objective_value, plan.optimal) == (pytest.approx(1), True)
    result = tdmasim.simulate(plan)
    assert list(result.flows["delay_max_s"]) == pytest.approx(list(result.flows["worst_delay_s"]))
    assert result.service == "met"


def test_a_start_within_a_period_points_to_the_phase():
    made = scenario({"ab": 1.0}, [("a", "b", 100, 100)])
    assert ["phase_s" in line for line in made.with_settings({"flows.0.start_s": 0.5}).warnings] == [True]
    assert made.with_settings({"flows.0.start_s": 3}).warnings == ()


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"plan.method": "jrs"}, "only the method deadline"),
        ({"radio.duplex": "full"}, "one radio"),
        ({"radio.channels": 16, "tsch.hopping": [15, 20, 15, 25]}, "only 2 offsets"),
        ({"simulation.retry_limit": 3}, "set tsch.max_tries to 4"),
        ({"frame.slots": 100}, "Use 99"),
        ({"flows.0.phase_s": 1}, "less than period_s"),
    ],
)
def test_what_no_stack_can_do_is_refused(overrides, words):
    with pytest.raises(tdmasim.InputError, match=words):
        tdmasim.plan(scenario({"ab": 1.0}, [("a", "b", 100, 100)]).with_settings(overrides))


def test_a_guard_time_is_held_against_the_slot_of_the_stack():
    made = scenario({"ab": 1.0}, [("a", "b", 100, 100)], frame={"guard_s": 0.002})
    assert (made.frame.slot_s, made.frame.guard_s) == (SLOT_S, 0.002)
    with pytest.raises(tdmasim.InputError, match=r"less than slot_s \(0.01\)"):
        made.with_settings({"frame.guard_s": SLOT_S})


def test_csma_is_refused_with_a_remedy_that_the_stack_allows():
    plan = with_cells(scenario({"ab": 1.0}, [("a", "b", 100, 100)]), 3, {1: "ab"})
    with pytest.raises(tdmasim.InputError, match=r"Set radio\.channels to 1"):
        tdmasim.simulate(plan, mac="csma")


def test_an_exported_table_is_read_back_with_the_same_promise(tmp_path):
    plan = tdmasim.plan(scenario(LINE, [("d", "a", 200, 200), ("a", "c", 300, 200)]), max_iterations=0)
    tdmasim.export(plan, tmp_path / "cells.csv")
    again = tdmasim.load_schedule(plan.scenario, tmp_path / "cells.csv")
    assert (again.flows, again.frame.cells, again.cells_per_s) == (plan.flows, plan.frame.cells, plan.cells_per_s)
