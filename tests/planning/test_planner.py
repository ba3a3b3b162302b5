import cvxpy
import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tdmasim
from tdmasim.planning.routing.paper import arc_flows
from tests.oracle import Oracle, scenarios
from tests.support import CASES, EDGE_BPS, METHODS, adds_up, chain, scenario_of

STAR = {"h": (0, 0), "a": (100, 0), "b": (-100, 0), "c": (0, 100)}


def rates(flows):
    return [flow.rate_bps for flow in flows]


def into_hub(key, values, **sections):
    flows = [{"source": name, "destination": "h", key: value} for name, value in zip("abc", values, strict=True)]
    return scenario_of(STAR, flows, **sections)


@settings(max_examples=60)
@given(scenarios(most_nodes=9, most_links=60), st.sampled_from(METHODS))
def test_every_plan_is_valid_and_passes_and_its_packets_add_up(scenario, method):
    plan = tdmasim.plan(scenario, method, max_iterations=3)
    Oracle(scenario).assert_valid(plan)
    assert tdmasim.check(plan).valid
    result = tdmasim.simulate(plan)
    assert (result.verdict, result.packets["dropped"]) == ("pass", {})
    assert adds_up(result)


@pytest.mark.parametrize("method", ["jrs", "colgen", "shortest-path"])
def test_max_min_shares_by_weight(method):
    plan = tdmasim.plan(into_hub("weight", [1, 2, 5]), method, "max-min")
    assert rates(plan.flows) == pytest.approx([EDGE_BPS / 8, EDGE_BPS / 4, EDGE_BPS * 5 / 8])
    assert plan.objective_value == pytest.approx(EDGE_BPS / 8)


def test_weights_under_sum_are_not_ignored_silently():
    assert "max-min" in tdmasim.plan(into_hub("weight", [1, 2, 5])).warnings[0]


def test_max_min_with_demands_is_the_share_of_each_that_is_met():
    plan = tdmasim.plan(into_hub("demand_bps", [4e6, 6e6, 10e6]), objective="max-min")
    assert (plan.objective_value, plan.upper_bound) == pytest.approx((0.5, 0.5))
    assert rates(plan.flows) == pytest.approx([2e6, 3e6, 5e6])


@pytest.mark.parametrize("objective", ["sum", "max-min"])
@pytest.mark.parametrize("demands", [[1e6, 2e6, 3e6], [10, 20, 30], [50, 1e3, 9e6]])
def test_demands_that_fit_are_met_exactly_however_small(demands, objective):
    plan = tdmasim.plan(into_hub("demand_bps", demands), objective=objective)
    assert rates(plan.flows) == pytest.approx(demands, rel=1e-6)
    assert plan.optimal


def test_max_min_then_raises_the_total():
    positions = {"a": (0, 0), "b": (100, 0), "c": (200, 0), "x": (900, 0), "y": (1000, 0)}
    plan = tdmasim.plan(scenario_of(positions, ["ac", "xy"], {"duplex": "half"}), "colgen", "max-min")
    assert rates(plan.flows) == pytest.approx([EDGE_BPS / 2, EDGE_BPS])


def test_a_node_may_have_its_own_radio():
    scenario = into_hub("weight", [1, 1, 1]).with_settings({"topology.nodes.0.decoders": 2})
    assert tdmasim.plan(scenario).throughput_bps == pytest.approx(2 * EDGE_BPS)


@pytest.mark.parametrize(
    ("sections", "bps"), [({"frame": {"guard_s": 2.5e-4}}, 7.5e6), ({"simulation": {"fragment": False}}, 8e6)]
)
def test_all_three_numbers_and_the_bounds_use_what_a_slot_really_offers(sections, bps):
    plan = tdmasim.plan(chain("ab", **sections))
    numbers = plan.throughput_bps, plan.upper_bound, plan.routing_bound_bps, plan.frame.throughput_bps
    assert (*numbers, tdmasim.simulate(plan).measured_bps) == pytest.approx([bps] * 5, rel=1e-3)


@pytest.mark.parametrize("objective", ["sum", "max-min"])
def test_generated_paths_give_the_same_steps_as_a_variable_per_link(monkeypatch, objective):
    scenario = tdmasim.load_scenario(CASES / "paper-size" / "r200-m2-k5-b180.toml")
    whole = tdmasim.plan(scenario, objective=objective)
    monkeypatch.setattr(arc_flows, "MOST_VARIABLES", 0)
    assert tdmasim.plan(scenario, objective=objective).steps.model_dump() == pytest.approx(
        whole.steps.model_dump(), rel=1e-5
    )


@pytest.mark.parametrize("method", ["round-robin", "shortest-path"])
def test_baselines_keep_one_fewest_hop_route_in_the_frame_too(method):
    scenario = tdmasim.load_scenario(CASES / "paper-size" / "r200-m3-k3-b60.toml")
    plan, graph = tdmasim.plan(scenario, method, "max-min"), nx.DiGraph(scenario.network.links)
    for flow, framed in zip(plan.flows, plan.frame.flows, strict=True):
        (path,) = flow.paths
        assert len(path.nodes) - 1 == nx.shortest_path_length(graph, flow.source, flow.destination)
        assert [path.nodes for path in framed.paths] == [path.nodes]


def test_round_robin_gives_each_link_one_slot_in_turn():
    plan = tdmasim.plan(chain("abcde"), "round-robin")
    assert [plan.frame.sets[i] for i in plan.frame.slots] == [((a, b),) for a, b in ("ab", "bc", "cd", "de")]
    assert plan.throughput_bps == pytest.approx(EDGE_BPS / 4)


@pytest.mark.parametrize(
    ("flows", "radio", "resource"),
    [
        (["ah", "bh", "ch"], {}, "decoders"),
        (["ha", "hb", "hc"], {"beamwidth_deg": 30}, "beams"),
        (["ab"], {"duplex": "half"}, "duplex"),
    ],
)
def test_the_plan_says_what_the_hub_runs_out_of(flows, radio, resource):
    first = tdmasim.plan(scenario_of(STAR, flows, radio), "colgen", "max-min").bottlenecks.nodes[0]
    assert (first.node, first.resource, first.exhausted) == ("h", resource, pytest.approx(1))


def test_a_solver_that_gives_up_is_an_error_and_not_a_throughput_of_zero(monkeypatch):
    solve = cvxpy.Problem.solve
    monkeypatch.setattr(
        cvxpy.Problem, "solve", lambda lp, **_: solve(lp, solver="HIGHS", presolve="off", time_limit=1e-9)
    )
    with pytest.raises(tdmasim.SolverError, match="RT-LP"):
        tdmasim.plan(tdmasim.load_scenario(CASES / "paper-size" / "r200-hd-k3-b60.toml"))
