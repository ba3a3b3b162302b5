"""The first-order method that large networks get, on networks small enough to know the answers."""

import signal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tdmasim
from tdmasim.planning.large import windows
from tdmasim.planning.problem import Problem
from tests.radio_oracle import RadioOracle, real_scenarios
from tests.support import CASES, EDGE_BPS, chain, expected


def as_if_large(scenario, method, **options):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Problem, "_suits_exact_lps", lambda _: False)
        return tdmasim.plan(scenario, method, time_limit_s=600, **options)


@settings(max_examples=40)
@given(real_scenarios(), st.sampled_from(["jrs", "colgen", "shortest-path"]), st.sampled_from([None, None, 12]))
def test_plans_are_valid_and_bounds_are_true(scenario, method, slots):
    scenario = scenario.with_settings({"frame.slots": None if method == "shortest-path" else slots})
    oracle, plan = RadioOracle(scenario), as_if_large(scenario, method, max_iterations=12)
    oracle.assert_valid(plan)
    assert 0 < plan.objective_value <= oracle.optimum()[0] * (1 + 1e-7) <= plan.upper_bound * (1 + 2e-7)
    assert scenario.frame.slots in (None, len(plan.frame.slots))
    assert tdmasim.check(plan).valid


@pytest.mark.parametrize("objective", ["sum", "max-min"])
def test_its_lps_are_within_half_a_per_cent_of_the_exact_ones(objective):
    case = expected("paper-size")[3]
    scenario = tdmasim.load_scenario(CASES / "paper-size" / f"{case['case']}.toml", {"plan.objective": objective})
    exact, rough = tdmasim.plan(scenario, "jrs"), as_if_large(scenario, "jrs")
    assert 1 - 1e-6 <= rough.routing_bound_bps / float(case["routing_bound_bps"]) <= 1 / 0.995
    assert 1 - 1e-6 <= rough.upper_bound / exact.upper_bound <= 1 / 0.995
    assert "not solved exactly" in rough.warnings[0]
    assert tdmasim.simulate(rough).verdict == "pass"


def test_the_search_comes_near_the_best_known_plan_and_repeats_exactly():
    case = expected("paper-size")[3]
    scenario = tdmasim.load_scenario(CASES / "paper-size" / f"{case['case']}.toml")
    first, second = (as_if_large(scenario, "colgen", max_iterations=80) for _ in range(2))
    assert first.throughput_bps >= 0.97 * float(case["best_known_bps"])
    assert (first.sets, first.frame, first.upper_bound) == (second.sets, second.frame, second.upper_bound)
    assert (first.search.stop_reason, first.steps) == ("iteration-limit", None)
    assert "started from fewest-hop routes" in first.warnings[0]


def test_with_most_of_the_network_in_the_far_field_plans_are_valid_under_the_full_sum(monkeypatch):
    monkeypatch.setattr(windows, "_SENDERS", 3)
    monkeypatch.setattr(windows, "_NEAR_NODES", 3)
    scenario = tdmasim.load_scenario(CASES / "sinr-large" / "rooftops-sum.toml")
    plan = as_if_large(scenario, "colgen", max_iterations=10)
    assert tdmasim.check(plan).valid
    assert plan.throughput_bps > tdmasim.plan(scenario, "jrs").throughput_bps


@pytest.mark.parametrize("method", ["jrs", "colgen"])
@pytest.mark.parametrize("objective", ["sum", "max-min"])
@pytest.mark.parametrize("demand_bps", [1e3, 8e6])
def test_demands_and_headroom(method, objective, demand_bps):
    flows = [{"source": "a", "destination": "c", "demand_bps": demand_bps}]
    plan = as_if_large(chain("abc", flows, {"duplex": "half"}), method, objective=objective, max_iterations=40)
    assert plan.headroom == pytest.approx(EDGE_BPS / 2 / demand_bps, rel=0.02)
    assert plan.frame.throughput_bps == pytest.approx(
        min(demand_bps, EDGE_BPS / 2), rel=0.02 * (plan.headroom < 1) + 1e-7
    )


def test_a_time_limit_that_jrs_would_overrun_gets_a_cheaper_start():
    scenario = tdmasim.build_scenario(
        {"generator": "grid", "count": 289}, radio={"range_m": 100}, traffic={"random_flows": 150}
    )
    plan = tdmasim.plan(scenario, "colgen", "max-min", time_limit_s=1e-6)
    assert (plan.steps, plan.search.stop_reason, plan.starved_flows) == (None, "time-limit", [])
    assert tdmasim.check(plan).valid


def test_ctrl_c_keeps_the_best_plan_so_far():
    def press_it(message):
        if "round 8:" in message and signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            signal.raise_signal(signal.SIGINT)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        plan = as_if_large(
            tdmasim.load_scenario(CASES / "paper-size" / "r200-hd-k3-b60.toml"), "colgen", progress=press_it
        )
    finally:
        signal.signal(signal.SIGINT, before)
    assert plan.search.stop_reason == "interrupted"
    assert plan.objective_value > plan.search.history[0].objective_value
