import math
import random
from itertools import pairwise

import networkx as nx
import numpy as np
import pytest

import tdmasim
from tdmasim.planning.frames import choosing
from tdmasim.planning.frames.rounding import spread_evenly
from tests.oracle import Oracle
from tests.planning.sensors import cells, random_network, tsch
from tests.support import CASES, EDGE_BPS, METHODS, ROOT, chain, scenario_of


def weighted(weights, **frame):
    flows = [{"source": name, "destination": "h", "weight": w} for name, w in zip("ab", weights, strict=True)]
    scenario = scenario_of({"h": (0, 0), "a": (100, 0), "b": (-100, 0)}, flows, frame=frame)
    return tdmasim.plan(scenario, objective="max-min")


@pytest.mark.parametrize(("weights", "slots"), [((1, 1), 2), ((2, 5), 7), ((100, 201), 3)])
def test_the_frame_is_the_shortest_that_keeps_99_percent(weights, slots):
    assert len(weighted(weights).frame.slots) == slots


def test_a_sets_slots_are_spread_through_the_frame():
    order = np.array(spread_evenly(np.array([30, 20, 10])))
    for number, count in enumerate([30, 20, 10]):
        assert (order == number).sum() == count
        assert np.diff(np.flatnonzero(order == number)).max() <= 60 / count + 1


def test_a_fixed_length_is_used_as_well_as_it_can_be_and_the_loss_is_reported():
    plan = weighted((1, 2), slots=4)
    assert [flow.rate_bps for flow in plan.frame.flows] == pytest.approx([EDGE_BPS / 4, EDGE_BPS * 3 / 4])
    assert "75.0% of the smallest rate" in plan.warnings[0]


def test_a_frame_too_short_for_any_route_fails_and_says_why():
    result = tdmasim.simulate(tdmasim.plan(chain("abc", radio={"duplex": "half"}, frame={"slots": 1})))
    assert (result.verdict, result.reasons[0].cause) == ("fail", "no_route")
    assert "keeps 0.0%" in result.warnings[0]


@pytest.mark.parametrize("objective", ["sum", "max-min"])
def test_a_frame_with_fewer_slots_than_the_plan_has_sets_still_carries_traffic(objective):
    scenario = tdmasim.load_scenario(CASES / "paper-size" / "r300-hd-k3-b60.toml", {"frame.slots": 6})
    plan = tdmasim.plan(scenario, objective=objective)
    Oracle(scenario).assert_valid(plan)
    assert len(plan.frame.slots) == 6 < len(plan.sets)
    assert plan.scenario.objective_value(flow.rate_bps for flow in plan.frame.flows) > 0


def sensors(method, ratio=1, periods=(1000,), **frame):
    """40 on a tree, and the hops of one packet from each."""
    draw = random.Random(2)
    tree = nx.Graph((node, draw.randrange(node)) for node in range(1, 41))
    flows = [(node, 0, periods[node % len(periods)]) for node in range(1, 41)]
    frame = {"packets_per_slot": 1, **frame}
    scenario = tsch([(a, b, ratio) for a, b in tree.edges], flows, frame=frame, method=method, max_iterations=3)
    return tdmasim.plan(scenario), sum(nx.shortest_path_length(tree, 0).values())


@pytest.mark.parametrize("method", ["jrs", "colgen"])
@pytest.mark.parametrize("flow", ["aj", "ja"])
@pytest.mark.parametrize(("slots", "most"), [(None, 9), (30, 9), (100, 9 + 3)])
def test_a_packet_crosses_a_chain_at_about_a_hop_in_each_slot(method, flow, slots, most):
    """Where the frame is not whole rounds of three slots, a packet may also wait a round for its first."""
    frame = {"packets_per_slot": 1, "slots": slots}
    result = tdmasim.simulate(tdmasim.plan(chain("abcdefghij", [flow], {"duplex": "half"}, frame=frame), method))
    assert result.verdict == "pass"
    assert result.flows["delay_mean_s"][0] <= most * 1e-3 * (1 + 1e-9)


@pytest.mark.parametrize("objective", ["sum", "max-min"])
def test_ordering_costs_the_paper_scenario_no_rate_delay_or_queue(objective, monkeypatch):
    def measured():
        plan = tdmasim.plan(tdmasim.load_scenario(ROOT / "scenarios" / "paper.toml"), objective=objective)
        result = tdmasim.simulate(plan)
        delay = (result.flows["delay_mean_s"] * result.flows["delivered"]).sum() / result.flows["delivered"].sum()
        return np.array([-plan.frame.throughput_bps, delay, result.links["peak_queue"].sum()])

    with_order = measured()
    monkeypatch.setattr(choosing, "order_slots", lambda _, slots, improve: slots)
    assert (with_order <= measured()).all()


@pytest.mark.parametrize("objective", ["sum", "max-min"])
@pytest.mark.parametrize("shares", [(0.3333, 0.6666), (100 / 301, 201 / 301), (0.001, 0.9), (1e-7, 0.5)])
def test_demands_that_fit_are_met_in_full(shares, objective):
    flows = [
        {"source": name, "destination": "h", "demand_bps": own * EDGE_BPS}
        for name, own in zip("ab", shares, strict=True)
    ]
    plan = tdmasim.plan(scenario_of({"h": (0, 0), "a": (100, 0), "b": (-100, 0)}, flows), objective=objective)
    assert [flow.rate_bps / EDGE_BPS for flow in plan.frame.flows] == pytest.approx(shares, rel=1e-6)
    assert plan.warnings == ()


def test_a_small_demand_is_met_beside_a_flow_that_takes_the_rest():
    flows = [{"source": "a", "destination": "h", "demand_bps": 30e3}, ("b", "h")]
    plan = tdmasim.plan(scenario_of({"h": (0, 0), "a": (50, 0), "b": (-100, 0)}, flows))
    assert plan.frame.flows[0].rate_bps == pytest.approx(30e3)
    assert plan.frame.throughput_bps >= 0.99 * plan.throughput_bps


def test_a_fixed_frame_that_misses_a_demand_by_a_little_says_so():
    flows = [{"source": name, "destination": "h", "demand_bps": bps} for name, bps in (("a", 5.01e6), ("b", 4.9e6))]
    plan = tdmasim.plan(scenario_of({"h": (0, 0), "a": (100, 0), "b": (-100, 0)}, flows, frame={"slots": 2}))
    assert "only 99.800% of its own" in plan.warnings[0]


@pytest.mark.parametrize("method", METHODS[:3])
def test_periodic_flows_of_very_different_rates_are_all_served_in_time(method):
    plan, _ = sensors(method, periods=(300, 36_000))
    assert [flow.rate_bps for flow in plan.frame.flows] == pytest.approx(plan.scenario.demands_bps)
    assert tdmasim.simulate(plan.with_settings({"simulation.duration_s": 1000})).service == "met"


@pytest.mark.parametrize("slots", [None, 1000])
@pytest.mark.parametrize("method", METHODS)
def test_a_lean_frame_has_one_cell_for_each_packet_and_hop(method, slots):
    plan, hops = sensors(method, lean=True, slots=slots)
    result = tdmasim.simulate(plan.with_settings({"simulation.duration_s": 200}))
    assert (cells(plan), len(plan.frame.slots), result.verdict, result.service) == (hops, 1000, "pass", "met")
    assert tdmasim.check(plan).valid


def test_a_lean_frame_keeps_cells_for_retries():
    plan, hops = sensors("jrs", ratio=0.8, lean=True)
    result = tdmasim.simulate(plan.with_settings({"simulation.duration_s": 5000}))
    assert (result.verdict, result.service) == ("pass", "met")
    assert hops / 0.8 < cells(plan) < 4 * hops


@pytest.mark.parametrize("interference", ["protocol", "sinr"])
def test_a_lean_frame_for_steady_demands_wastes_little(interference):
    flows = [
        {"source": "a", "destination": "f", "demand_bps": 130e3},
        {"source": "e", "destination": "b", "demand_bps": 70e3},
    ]
    plan = tdmasim.plan(chain("abcdef", flows, {"duplex": "half", "interference": interference}, frame={"lean": True}))
    supply, load = (dict.fromkeys(plan.frame.slots_of_links(), 0.0) for _ in range(2))
    for own, slots in plan.frame.used_cells:
        for cell in own:
            supply[cell.link] += (cell.rate_bps or EDGE_BPS) * len(slots) / len(plan.frame.slots)
    for path in (path for flow in plan.frame.flows for path in flow.paths):
        for link in pairwise(path.nodes):
            load[link] += path.rate_bps
    assert all(-1e-3 < supply[link] - load[link] < EDGE_BPS / len(plan.frame.slots) for link in supply)
    assert (
        cells(plan) <= math.ceil(1.02 * (5 * 130e3 + 3 * 70e3) / EDGE_BPS * len(plan.frame.slots))
        or interference == "sinr"
    )
    assert tdmasim.simulate(plan).service == "met"


@pytest.mark.parametrize("seed", range(8))
def test_a_lean_frame_still_meets_mixed_deadlines_whether_or_not_it_holds_whole_periods(seed):
    scenario = random_network(seed, nodes=9, flows=5, periods=[120, 180], lossy=seed % 4 == 3)
    full = scenario.with_settings({"plan.method": "jrs", "plan.objective": "max-min", "simulation.duration_s": 300})
    plan = tdmasim.plan(full.with_settings({"frame.lean": True, "frame.slots": (None, 600)[seed % 2]}))
    result, other = tdmasim.simulate(plan), tdmasim.plan(full)
    assert (result.verdict, result.service) == ("pass", "met")
    assert cells(plan) / len(plan.frame.slots) < 0.7 * cells(other) / len(other.frame.slots)


def test_a_plan_shows_no_open_gap_as_0_or_100_percent():
    plan = tdmasim.plan(chain("ab"), "round-robin")
    for gap, shown in ((2e-5, "0.002%"), (0.99999, "99.999%"), (0, "0.00%")):
        loose = plan.model_copy(update={"upper_bound": plan.objective_value / (1 - gap)})
        assert f"gap {shown}," in repr(loose)
        assert shown in loose._repr_html_()
