"""The first-order method and the cuts that large networks get, on networks small enough to know the answers."""

import math
import signal

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tdmasim
from tdmasim.planning.clock import Clock
from tdmasim.planning.colgen import improve, sinr_annealing
from tdmasim.planning.colgen.bounding.cut_prover import CutProver
from tdmasim.planning.colgen.bounding.link_groups import cut_search, group_around
from tdmasim.planning.colgen.bounding.shared_bounds import SharedBounds
from tdmasim.planning.problem import Problem
from tdmasim.planning.routing import choice
from tdmasim.planning.stopping import StoppingRule
from tdmasim.reporting.text.plan_wording import about_plan
from tests.radio_oracle import RadioOracle, real_scenarios
from tests.support import CASES, EDGE_BPS, chain, expected, scenario_of

SIMPLER = "jrs", "shortest-path", "round-robin"


def as_if_large(scenario, method, **options):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(choice, "is_large", lambda _: True)
        return tdmasim.plan(scenario, method, time_limit_s=600, **options)


def mesh(name, **overrides):
    return tdmasim.load_scenario(CASES / "meshes" / f"{name}.toml", overrides)


@settings(max_examples=20)
@given(real_scenarios(), st.sampled_from([None, None, 12]), st.sampled_from([0, 3, 16]), st.sampled_from([0, 3e5, 5e7]))
def test_plans_are_valid_bounds_are_true_and_colgen_is_never_below_another_method(scenario, slots, rounds, demand_bps):
    demands = {f"flows.{i}.demand_bps": demand_bps * (i + 1) for i in range(len(scenario.flows))} if demand_bps else {}
    scenario = scenario.with_settings({"frame.slots": slots, **demands})
    oracle, colgen = RadioOracle(scenario), as_if_large(scenario, "colgen", max_iterations=rounds)
    optimum = oracle.optimum()[0]
    for plan in (colgen, *(as_if_large(scenario, method) for method in SIMPLER)):
        assert 0 < plan.objective_value <= optimum * (1 + 1e-7) <= plan.upper_bound * (1 + 2e-7)
        assert plan.objective_value <= colgen.objective_value * (1 + 1e-6)
        assert (plan.headroom or 0) <= (colgen.headroom or 0) * (1 + 1e-6) <= (plan.headroom_bound or 0) * (1 + 2e-6)
        assert len(plan.sets) <= len(scenario.network.links) + 1
        assert slots in (None, len(plan.frame.slots))
        assert tdmasim.check(plan).valid
        if not slots:
            oracle.assert_valid(plan)


@settings(max_examples=6)
@given(real_scenarios())
def test_the_exact_master_finishes_what_the_first_order_one_begins(scenario):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(improve, "MOST_NODES_FOR_EXACT_ALONE", 0)
        plan = tdmasim.plan(scenario, "colgen", time_limit_s=600, max_iterations=300)
    oracle = RadioOracle(scenario)
    oracle.assert_valid(plan)
    assert plan.optimal
    assert plan.objective_value == pytest.approx(oracle.optimum()[0], rel=2e-4)


@settings(max_examples=60)
@given(real_scenarios(most_nodes=6), st.integers(0, 2**32), st.sampled_from([1, 30, 10_000]))
def test_every_cut_holds_for_every_schedulable_set_and_is_tight_if_its_search_ends(scenario, seed, budget):
    problem, random, network = Problem(scenario), np.random.default_rng(seed), scenario.network
    links = group_around(problem, int(random.integers(problem.link_count)), random.random(problem.link_count), 40)[0]
    prices = random.random(len(links)) + 0.01
    search = cut_search(problem, links, prices)
    sum(search.prove(budget))
    per_bps = {network.links[k]: price / network.capacity_bps[k] for k, price in zip(links, prices, strict=True)}
    sets = RadioOracle(scenario).supplies()
    heaviest = max(sum(per_bps.get(link, 0) * bps for link, bps in rates.items()) for rates in sets)
    assert (
        heaviest * (1 - 1e-9)
        <= search.suffix_bounds[0]
        <= (heaviest * (1 + 1e-6) if search.is_exact else prices.sum() * 1.01)
    )


@settings(max_examples=12)
@given(real_scenarios())
def test_the_bound_from_cuts_is_never_below_the_enumerated_optimum(scenario):
    problem, shared = Problem(scenario), SharedBounds(math.inf, math.inf)
    CutProver(problem, shared, [{} for _ in scenario.flows]).work(400_000)
    assert RadioOracle(scenario).optimum()[0] * (1 - 1e-7) <= shared.bound * problem.objective_unit < math.inf


def test_cuts_see_the_interference_that_the_node_bound_does_not():
    """Four links of one length, side by side, whose receivers all hear every sender: only one can send at a time."""
    ends = {f"{end}{i}": (x, i) for i in range(4) for end, x in (("s", 0), ("r", 90))}
    scenario = scenario_of(ends, [(f"s{i}", f"r{i}") for i in range(4)], plan={"objective": "max-min"})
    scenario = scenario.with_settings({"topology.links": [{"source": f"s{i}", "target": f"r{i}"} for i in range(4)]})
    link_bps, plan = scenario.network.capacity_bps[0], as_if_large(scenario, "colgen", max_iterations=30)
    assert tdmasim.plan(scenario, "jrs").upper_bound == pytest.approx(link_bps)
    assert (plan.objective_value, plan.upper_bound) == pytest.approx((link_bps / 4, link_bps / 4), rel=0.01)
    assert plan.search.proof == "cuts"
    assert any("first-order method" in line and "cuts on groups" in line for line in about_plan(plan))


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
    assert (first.search.stop_reason, first.search.masters) == ("iteration-limit", ("first-order",))


def test_a_mesh_with_a_small_demand_at_every_site_gets_near_its_best_known_headroom():
    case = expected("meshes")[0]
    jrs, plan = as_if_large(mesh(case["case"]), "jrs"), as_if_large(mesh(case["case"]), "colgen", max_iterations=70)
    assert jrs.headroom >= 0.9 * float(case["shortest_path"])
    assert plan.headroom >= 0.95 * float(case["best_known"])
    assert plan.headroom_bound < 0.7 * jrs.headroom_bound
    assert (
        min(flow.rate_bps / demand for flow, demand in zip(plan.frame.flows, plan.scenario.demands_bps, strict=True))
        >= 0.99 * plan.headroom
    )
    assert tdmasim.check(plan).valid


def test_a_short_frame_is_improved_and_beats_the_rounding_of_a_simpler_plan():
    scenario = tdmasim.load_scenario(CASES / "paper-size" / "r200-hd-k3-b60.toml", {"frame.slots": 24})
    plan = as_if_large(scenario, "colgen", max_iterations=40)
    assert len(plan.frame.slots) == 24
    assert plan.frame.throughput_bps > tdmasim.plan(scenario, "jrs").throughput_bps
    assert tdmasim.check(plan).valid


def test_without_the_table_of_pairs_the_annealer_finds_the_same_quality(monkeypatch):
    monkeypatch.setattr(sinr_annealing, "_MOST_PAIRED_LINKS", 0)
    case = expected("sinr-large")[2]
    plan = as_if_large(
        tdmasim.load_scenario(CASES / "sinr-large" / f"{case['case']}.toml"), "colgen", max_iterations=40
    )
    assert tdmasim.check(plan).valid
    assert plan.objective_value >= 0.9 * float(case["best_known_bps"])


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


def test_a_time_limit_that_jrs_would_overrun_gets_a_baselines_plan():
    scenario = tdmasim.build_scenario(
        {"generator": "grid", "count": 289}, radio={"range_m": 100}, traffic={"random_flows": 150}
    )
    plan = tdmasim.plan(scenario, "colgen", "max-min", time_limit_s=1e-6)
    assert (plan.steps, plan.search.stop_reason, plan.search.start) == (None, "time-limit", "shortest-path")
    assert plan.starved_flows == []
    assert tdmasim.check(plan).valid


@pytest.mark.parametrize(
    ("good_enough", "value_gain", "bound_gain", "stops_at"),
    [(1, 0, 0, 100), (3, 0, 0, None), (1, 1e-3, 0, None), (1, 0, 1e-3, None), (1, 1e-6, 1e-6, 100)],
)
def test_a_search_stalls_only_if_demands_are_met_and_neither_figure_moves(
    good_enough, value_gain, bound_gain, stops_at
):
    limits = chain("ab").with_settings({"plan.max_iterations": 1000}).plan
    rule = StoppingRule(limits, Clock(math.inf), good_enough)
    reasons = [rule.reason(2 * (1 + value_gain * n), 9 * (1 - bound_gain * n), n) for n in range(400)]
    assert next((n for n, reason in enumerate(reasons) if reason), None) == stops_at
    assert set(reasons) <= {None, "stalled"}


def test_a_plan_that_meets_its_demands_stops_when_it_has_stalled(monkeypatch):
    """A ring of five one-hop flows can carry 2/5 of a link, and without cuts its bound stays at 1/2."""
    monkeypatch.setattr(CutProver, "work", lambda *_: False)
    names = "abcde"
    scenario = tdmasim.build_scenario(
        {"links": [[a, b] for a, b in zip(names, names[1:] + "a", strict=True)]},
        radio={"duplex": "half", "channels": 5, "max_rate_bps": 1e7},
        flows=[{"source": a, "destination": b, "demand_bps": 1e6} for a, b in zip(names, names[1:] + "a", strict=True)],
    )
    plan = as_if_large(scenario, "colgen", max_iterations=2000)
    assert (plan.search.stop_reason, plan.optimal) == ("stalled", True)
    assert (plan.headroom, plan.headroom_bound) == pytest.approx((4, 5), rel=0.01)
    assert plan.search.iterations < 500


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
