"""How many times over the demands fit, against networks worked out by hand and against enumeration."""

import pytest
from hypothesis import given, settings

import tdmasim
from tdmasim.planning.planner import plan_from
from tests.radio_oracle import RadioOracle, real_scenarios
from tests.support import CASES, EDGE_BPS, METHODS, chain


def relay(demand_bps, **own):
    """b is half duplex and carries three times the demand: two flows in, and one out."""
    flows = [{"source": "a", "destination": end, "demand_bps": demand_bps, **own} for end in "cb"]
    return chain("abc", flows, {"duplex": "half"})


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("objective", ["sum", "max-min"])
@pytest.mark.parametrize("demand_bps", [1e3, 1e6, 4e6, 1e9])
def test_headroom_above_and_below_one(method, objective, demand_bps):
    plan = tdmasim.plan(relay(demand_bps), method, objective)
    assert plan.headroom == pytest.approx(EDGE_BPS / demand_bps / (4 if method == "round-robin" else 3))
    assert plan.headroom_bound == pytest.approx(EDGE_BPS / demand_bps / 3)
    assert objective == "sum" or plan.objective_value == pytest.approx(min(1, plan.headroom))
    assert ("a", "b") in [entry.link for entry in plan.headroom_limits.links]
    assert method == "round-robin" or ("b", "duplex") in [(n.node, n.resource) for n in plan.headroom_limits.nodes]


def test_weights_play_no_part():
    plan = tdmasim.plan(relay(4e6).with_settings({"flows.0.weight": 9, "flows.1.weight": 1}), "colgen", "max-min")
    assert plan.headroom == pytest.approx(10 / 12)


def test_without_a_demand_on_every_flow_there_is_none(tmp_path):
    plan = tdmasim.plan(relay(1e6).with_settings({"flows.0.demand_bps": None}))
    assert (plan.headroom, plan.headroom_bound) == (None, None)
    plan.save(tmp_path / "plan.json")
    assert '"headroom":null' in (tmp_path / "plan.json").read_text()


def test_spare_time_is_spread_over_the_links_in_proportion():
    shares = {shared.links: shared.share for shared in tdmasim.plan(relay(1e6)).sets}
    assert shares == pytest.approx({(("a", "b"),): 2 / 3, (("b", "c"),): 1 / 3})


def test_a_change_that_moves_the_headroom_takes_it_off_a_saved_plan():
    plan = tdmasim.plan(relay(1e6))
    assert plan.with_settings({"simulation.load": 0.5}).headroom == plan.headroom
    assert plan.with_settings({"flows.0.demand_bps": 2e6}).headroom is None


@settings(max_examples=25)
@given(real_scenarios())
def test_column_generation_proves_the_headroom_that_enumeration_gives(scenario):
    demands = [2e5 * (i + 1) ** 3 for i in range(len(scenario.flows))]
    as_weights = {
        f"flows.{i}.{key}": d if key == "weight" else None
        for i, d in enumerate(demands)
        for key in ("weight", "demand_bps")
    }
    optimum = RadioOracle(scenario.with_settings(as_weights | {"plan.objective": "max-min"})).optimum()[0]
    scenario = scenario.with_settings({f"flows.{i}.demand_bps": demand for i, demand in enumerate(demands)})
    plan = tdmasim.plan(scenario, "colgen", time_limit_s=600, max_iterations=300)
    assert (plan.headroom, plan.headroom_bound) == pytest.approx((optimum, optimum), rel=2e-4)
    assert plan.objective_value == pytest.approx(RadioOracle(scenario).optimum()[0], rel=2e-4)
    quick = tdmasim.plan(scenario, "jrs")
    assert quick.headroom <= optimum * (1 + 1e-6) <= quick.headroom_bound * (1 + 2e-6)


def test_a_search_that_starts_from_a_plan_is_no_worse_before_its_first_round():
    scenario = tdmasim.load_scenario(
        CASES / "paper-size" / "r200-hd-k3-b60.toml", {"plan.method": "colgen", "plan.time_limit_s": 600}
    )
    best, at_once = tdmasim.plan(scenario, max_iterations=10), scenario.with_settings({"plan.max_iterations": 0})
    assert plan_from(at_once, None).objective_value < 0.99 * best.objective_value
    assert plan_from(at_once, best).objective_value >= best.objective_value * (1 - 1e-6)
