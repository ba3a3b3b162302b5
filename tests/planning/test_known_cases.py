import functools
import json
import runpy
import statistics
import tomllib

import pytest

import tdmasim
from tests.oracle import Oracle
from tests.support import CASES, METHODS, cases, expected, outside_file


@functools.cache
def planned(kind, name, method="jrs", objective="sum"):
    scenario = tdmasim.load_scenario(CASES / kind / f"{name}.toml")
    return tdmasim.plan(scenario, method, objective, 600, max_iterations=200 if kind == "small" else 10)


def assert_works(plan):
    Oracle(plan.scenario).assert_valid(plan)
    result = tdmasim.simulate(plan)
    assert result.verdict == "pass"
    assert result.packets["dropped"] == {}
    assert result.measured_bps == pytest.approx(plan.throughput_bps, rel=0.02)


@cases("small")
@pytest.mark.parametrize("objective", ["sum", "max-min"])
def test_small_cases(case, objective):
    optimum = float(case[f"optimum_{objective.replace('-', '_')}_bps"])
    plans = {method: planned("small", case["case"], method, objective) for method in METHODS}
    for plan in plans.values():
        assert_works(plan)
        assert plan.routing_bound_bps == pytest.approx(float(case["routing_bound_bps"]), rel=1e-6)
        assert plan.objective_value <= optimum * (1 + 1e-6)
        assert plan.upper_bound >= optimum * (1 - 1e-6)
    assert plans["colgen"].objective_value == pytest.approx(optimum, rel=1e-4)
    assert plans["colgen"].optimal
    assert plans["colgen"].search.stop_reason == "optimal"


@cases("paper-size")
def test_paper_size_cases(case):
    plan = planned("paper-size", case["case"])
    assert len(plan.scenario.network.links) == int(case["links"])
    assert plan.steps.routing_bps == pytest.approx(float(case["routing_bound_bps"]), rel=1e-6)
    assert plan.upper_bound >= float(case["best_known_bps"]) * (1 - 1e-6)
    assert_works(plan)


def test_jrs_is_as_good_on_average_as_a_faithful_run():
    ratios = [planned("paper-size", c["case"]).throughput_bps / float(c["jrs_low_bps"]) for c in expected("paper-size")]
    assert statistics.mean(ratios) >= 0.95


@pytest.mark.parametrize("case", expected("paper-size")[:4], ids=lambda case: case["case"])
def test_a_few_rounds_of_column_generation_beat_jrs_and_keep_the_bound_true(case):
    plan = planned("paper-size", case["case"], "colgen")
    assert_works(plan)
    assert plan.throughput_bps > float(case["jrs_high_bps"])
    assert plan.upper_bound >= float(case["best_known_bps"]) * (1 - 1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_an_independent_checker_accepts_the_plan_file(method, tmp_path):
    faults = runpy.run_path(str(outside_file("verify_plan.py")))["plan_faults"]
    planned("paper-size", "r200-hd-k3-b60", method).save(tmp_path / "plan.json")
    scenario = tomllib.loads((CASES / "paper-size" / "r200-hd-k3-b60.toml").read_text())
    assert faults(scenario, json.loads((tmp_path / "plan.json").read_text())) == []
