"""Summed interference, channels and gateways, against enumeration and known optima."""

import json
import math
import runpy
import tomllib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tdmasim
from tdmasim.planning.colgen.bounding import russian_doll_prover
from tdmasim.planning.colgen.bounding.shared_bounds import SharedBounds
from tdmasim.planning.colgen.pricing import CandidatePrices, annealer_for
from tdmasim.planning.problem import Problem
from tests.radio_oracle import RadioOracle, real_scenarios
from tests.support import CASES, EDGE_BPS, METHODS, adds_up, chain, expected, outside_file, scenario_of

KNOWN = [(kind, case) for kind in ("sinr", "channels", "gateways") for case in expected(kind)]
SUMMED = {"interference": "sinr"}
PARALLEL = {"a": (0, 0), "b": (100, 0), "c": (0, 300), "d": (100, 300)}


def assert_delivers(plan):
    assert tdmasim.check(plan).valid
    result = tdmasim.simulate(
        plan.with_settings({"simulation.packet_bytes": plan.scenario.simulation.packet_bytes * 4})
    )
    assert (result.verdict, result.packets["dropped"]) == ("pass", {})
    assert adds_up(result)


@pytest.mark.parametrize(("kind", "case"), KNOWN, ids=[case["case"] for _, case in KNOWN])
@pytest.mark.parametrize("objective", ["sum", "max-min"])
def test_known_optima_are_matched_and_proven(kind, case, objective):
    scenario = tdmasim.load_scenario(CASES / kind / f"{case['case']}.toml")
    optimum = float(case[f"optimum_{objective.replace('-', '_')}_bps"])
    plan = tdmasim.plan(scenario, "colgen", objective, 600, max_iterations=200)
    assert len(scenario.network.links) == int(case["links"])
    assert plan.optimal
    assert plan.objective_value == pytest.approx(optimum, rel=2e-4)
    assert plan.upper_bound >= optimum * (1 - 2e-6)
    assert tdmasim.check(plan).valid


@pytest.mark.parametrize("case", expected("sinr-large"), ids=lambda case: case["case"])
def test_jrs_on_larger_networks_lies_between_one_link_at_a_time_and_the_best_known(case):
    plan = tdmasim.plan(tdmasim.load_scenario(CASES / "sinr-large" / f"{case['case']}.toml"))
    assert len(plan.scenario.network.links) == int(case["links"])
    assert float(case["one_link_at_a_time_bps"]) <= plan.objective_value
    assert float(case["best_known_bps"]) * (1 - 1e-6) <= plan.upper_bound <= float(case["node_bound_bps"]) * (1 + 1e-6)
    assert tdmasim.check(plan).valid


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", ["sinr-large/paper-sum", "sinr-large/omni-max-min", "channels/channels-03"])
def test_an_independent_checker_accepts_the_plan_file(name, method):
    faults, path = runpy.run_path(str(outside_file("verify_plan.py")))["plan_faults"], CASES / f"{name}.toml"
    plan = tdmasim.plan(tdmasim.load_scenario(path), method, time_limit_s=600, max_iterations=1)
    assert faults(tomllib.loads(path.read_text()), json.loads(plan.model_dump_json())) == []


@settings(max_examples=40)
@given(real_scenarios())
def test_column_generation_finds_and_proves_the_optimum_that_enumeration_gives(scenario):
    oracle = RadioOracle(scenario)
    (optimum, _), plan = oracle.optimum(), tdmasim.plan(scenario, "colgen", time_limit_s=600, max_iterations=300)
    assert set(oracle.links) == set(scenario.network.links)
    oracle.assert_valid(plan)
    assert plan.optimal
    assert plan.objective_value == pytest.approx(optimum, rel=1e-4)
    assert plan.upper_bound >= optimum * (1 - 1e-7)


@settings(max_examples=40)
@given(real_scenarios(most_nodes=8, most_links=40), st.sampled_from(METHODS))
def test_every_methods_plan_is_valid_and_delivered(scenario, method):
    plan = tdmasim.plan(scenario, method, time_limit_s=600, max_iterations=2)
    RadioOracle(scenario).assert_valid(plan)
    assert_delivers(plan)


class Recorder(SharedBounds):
    def prove(self, candidate, heaviest, proof):
        self.bound = min(self.bound, heaviest)


@settings(max_examples=60)
@given(real_scenarios(most_nodes=6, most_links=10), st.integers(0, 2**32), st.booleans())
def test_every_pass_of_the_dolls_is_a_true_bound_and_the_last_is_exact(scenario, seed, ties):
    oracle, problem, random = RadioOracle(scenario), Problem(scenario), np.random.default_rng(seed)
    names = scenario.network.links
    weights = random.integers(1, 3, len(names)) * 1.0 if ties else random.random(len(names))
    per_bps = dict(zip(names, weights / scenario.network.capacity_bps, strict=True))
    heaviest = max(sum(per_bps[link] * bps for link, bps in rates.items()) for rates in oracle.supplies())

    def weight_of(cells):
        rates = oracle.rates({names[link]: channel for link, channel in zip(*problem.split(cells), strict=True)})
        return sum(per_bps[link] * bps for link, bps in rates.items())

    shared = Recorder(math.inf, math.inf)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(russian_doll_prover, "_FIRST_BUDGET", 1)  # So that the first passes run out of it.
        patch.setattr(CandidatePrices, "estimated_bound", 0.0)
        shared.candidates, prover = (
            [CandidatePrices(weights, None, 1e-9)],
            russian_doll_prover.RussianDollProver(problem, shared),
        )
        while prover.work(5):
            assert shared.bound >= heaviest * (1 - 1e-9)
    assert shared.bound == pytest.approx(heaviest, rel=1e-6)
    assert weight_of(shared.found[-1]) == pytest.approx(heaviest, rel=1e-6)
    assert all(weight_of(cells) > 0 for cells in annealer_for(problem).improve([(), (0,)], weights, 10, 0.3, seed))


def test_step_2_lets_links_share_a_slot_only_where_that_serves_them_sooner():
    """Each hears the other sender from √10 times as far as its own, so at 1/100 of the signal."""
    together_bps = 1e6 * math.log2(1 + 1023 / (1 + 10.23))
    apart = scenario_of(PARALLEL, ["ab", "cd"], SUMMED)
    assert tdmasim.plan(apart).sets[0].rates_bps == pytest.approx([together_bps] * 2)
    assert tdmasim.plan(apart).throughput_bps == pytest.approx(2 * together_bps)
    close = scenario_of(
        PARALLEL | {"c": (0, 120), "d": (100, 120)}, ["ab", "cd"], SUMMED, plan={"objective": "max-min"}
    )
    assert [len(shared.links) for shared in tdmasim.plan(close).sets] == [1, 1]
    assert tdmasim.plan(close).throughput_bps == pytest.approx(EDGE_BPS)


def test_two_successive_decoders_reach_the_sum_rate():
    radio = SUMMED | {"decoders": 2, "cancellation": "successive"}
    scenario = scenario_of({"a": (-100, 0), "h": (0, 0), "b": (50, 0)}, ["ah", "bh"], radio)
    assert tdmasim.plan(scenario, "colgen").throughput_bps == pytest.approx(
        1e6 * math.log2(1 + 1023 + 1023 * 16), rel=1e-4
    )


def test_bottlenecks_name_the_beam_that_costs_most():
    """c's beam falls on b from nearby. a's is aimed away from d."""
    nodes = {"a": (-100, 0), "b": (0, 0), "c": (0, 400), "d": (0, 300)}
    plan = tdmasim.plan(scenario_of(nodes, ["ab", "cd"], SUMMED | {"beamwidth_deg": 60}))
    assert [(k.link, k.victim, k.importance) for k in plan.bottlenecks.interferers] == [(("c", "d"), ("a", "b"), 1)]


@pytest.mark.parametrize("method", ["jrs", "colgen", "shortest-path"])
@pytest.mark.parametrize(("channels", "slots"), [(1, 3), (2, 2), (16, 2)])
def test_a_half_duplex_chain_needs_three_slots_on_one_channel_and_two_on_more(method, channels, slots):
    plan = tdmasim.plan(chain("abcdef", radio={"duplex": "half", "channels": channels}), method)
    assert plan.throughput_bps == pytest.approx(EDGE_BPS / slots)
    assert_delivers(plan)


@pytest.mark.parametrize("method", ["jrs", "colgen"])
def test_traffic_does_not_pass_from_one_gateway_to_another_for_free(method):
    """Each flow has 2 hops from its nearer gateway, and they do not meet. c could be reached in 2 from neither."""
    flows = [{"source": ["a", "g"], "destination": "c"}, {"source": "e", "destination": ["a", "g"]}, "ag"]
    plan = tdmasim.plan(chain("abcdefg", flows, {"beams": 9, "decoders": 9}), method, "max-min")
    assert {path.nodes for path in plan.flows[2].paths} == {tuple("abcdefg")}
    assert plan.flows[0].rate_bps >= plan.objective_value > 0
    assert_delivers(plan)


@pytest.mark.parametrize("method", METHODS)
def test_the_planner_counts_a_lossy_link_for_what_it_delivers(method):
    links = [{"source": "a", "target": "b", "capacity_bps": 1e6, "delivery_ratio": 0.4}]
    scenario = tdmasim.build_scenario({"nodes": [{"id": "a"}, {"id": "b"}], "links": links}, flows=[("a", "b")])
    assert tdmasim.plan(scenario, method).throughput_bps == pytest.approx(4e5)
