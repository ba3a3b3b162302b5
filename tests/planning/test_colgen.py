import signal
import time

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tdmasim
from tdmasim.planning.colgen.annealing import Annealer
from tdmasim.planning.colgen.bounding.branch_and_bound import BranchAndBound
from tdmasim.planning.colgen.bounding.last_pass import LastPass
from tdmasim.planning.colgen.bounding.shared_bounds import SharedBounds
from tdmasim.planning.colgen.interior_point_master import InteriorPointMaster
from tdmasim.planning.colgen.pricing import CandidatePrices
from tdmasim.planning.problem import Problem
from tdmasim.planning.routing.bounds import PriceBound
from tests.oracle import Oracle, scenarios
from tests.support import CASES


@pytest.fixture(scope="module")
def hard():
    return tdmasim.load_scenario(CASES / "paper-size" / "r200-m2-k5-b180.toml", {"plan.method": "colgen"})


def assert_finds_the_optimum(scenario):
    oracle = Oracle(scenario)
    (optimum, total), plan = oracle.optimum(), tdmasim.plan(scenario, "colgen", time_limit_s=600, max_iterations=300)
    oracle.assert_valid(plan)
    assert plan.optimal
    assert plan.objective_value == pytest.approx(optimum, rel=1e-4)
    assert plan.upper_bound >= optimum * (1 - 1e-7)
    assert plan.throughput_bps == pytest.approx(total, rel=2e-3)


@settings(max_examples=40)
@given(scenarios())
def test_it_finds_and_proves_the_optimum_that_enumeration_gives(scenario):
    assert_finds_the_optimum(scenario)


@given(scenarios())
def test_so_does_the_master_that_large_networks_use(scenario):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(InteriorPointMaster, "suits", lambda problem: False)
        assert_finds_the_optimum(scenario)


@settings(max_examples=150)
@given(scenarios(most_nodes=7, most_links=18), st.integers(0, 2**32), st.booleans(), st.sampled_from([0.01, 0.9, 1.2]))
def test_branch_and_bound_proves_the_heaviest_set_and_annealing_stays_schedulable(scenario, seed, ties, start):
    oracle, problem, random = Oracle(scenario), Problem(scenario), np.random.default_rng(seed)
    names = scenario.network.links
    weights = random.integers(1, 3, len(names)) * 1.0 if ties else random.random(len(names))
    heaviest = max(sum(weights[names.index(link)] for link in links) for links in oracle.all_sets())
    tree, found = BranchAndBound(problem, weights, start * heaviest), []
    while tree.proven is None:
        found += filter(None, [tree.advance(5)])
    assert heaviest * (1 - 1e-12) <= tree.proven <= max(start, 1) * heaviest * (1 + 1e-6)
    assert start > 1 or weights[list(found[-1])].sum() == pytest.approx(heaviest)
    for links in found + Annealer(problem).improve([(), (0,)], weights, 10, 0.3, seed):
        assert oracle.schedulable([names[link] for link in links])


@settings(max_examples=60)
@given(
    scenarios(most_nodes=7, most_links=18),
    st.integers(0, 2**32),
    st.sampled_from([0.01, 0.9]),
    st.sampled_from([0, 1.1]),
)
def test_a_tree_that_is_split_or_raised_on_the_way_still_proves_a_true_bound(scenario, seed, start, raised):
    names = scenario.network.links
    weights = np.random.default_rng(seed).random(len(names))
    heaviest = max(sum(weights[names.index(link)] for link in links) for links in Oracle(scenario).all_sets())
    trees = [BranchAndBound(Problem(scenario), weights, start * heaviest)]
    for tree in trees:
        while tree.proven is None:
            tree.advance(1)
            trees += [part.copy() for part in [tree.split()] if part]
            tree.raise_threshold(raised * heaviest * (len(trees) > 2))
    assert heaviest * (1 - 1e-12) <= max(tree.proven for tree in trees) <= max(raised, 1) * heaviest * (1 + 1e-6)


def test_the_last_pass_proves_on_two_threads_what_one_tree_does():
    problem = Problem(tdmasim.load_scenario(CASES / "paper-size" / "r200-hd-k3-b60.toml"))
    weights = np.maximum(np.random.default_rng(0).random(problem.link_count) - 0.6, 0)
    tree = BranchAndBound(problem, weights, 1.0)
    while tree.proven is None:
        tree.advance(10**6)
    bound = PriceBound.at(problem, weights)
    shared = SharedBounds(
        np.inf, np.inf, candidates=[CandidatePrices(weights, bound, 0.9 * tree.proven)], timed_pass=(1e-9, 1.0)
    )
    LastPass(problem, shared, time.monotonic() + 1e6, lambda: False).run()
    assert shared.bound == pytest.approx(bound.given(tree.proven), rel=1e-6)


def test_an_iteration_limit_repeats_exactly_and_keeps_its_history(hard):
    first, second = (tdmasim.plan(hard, time_limit_s=600, max_iterations=6) for _ in range(2))
    assert (first.sets, first.frame, first.upper_bound) == (second.sets, second.frame, second.upper_bound)
    assert (first.search.stop_reason, first.search.iterations, first.optimal) == ("iteration-limit", 6, False)
    values, bounds = zip(*((point.objective_value, point.upper_bound) for point in first.search.history), strict=True)
    assert list(values) == sorted(values)
    assert list(bounds) == sorted(bounds, reverse=True)
    assert (first.search.start, first.search.masters) == ("jrs", ("exact",))
    assert (values[0], values[-1]) == pytest.approx((first.steps.final_bps, first.objective_value))


def test_a_gap_tolerance_stops_it_short_of_optimal(hard):
    plan = tdmasim.plan(hard, time_limit_s=600, gap_tolerance=0.2)
    assert (plan.search.stop_reason, plan.optimal) == ("gap-tolerance", False)
    assert plan.gap <= 0.2


def test_with_no_time_at_all_it_returns_the_jrs_plan(hard):
    plan = tdmasim.plan(hard, time_limit_s=1e-6)
    assert plan.search.stop_reason == "time-limit"
    assert plan.sets == tdmasim.plan(hard, "jrs").sets


def test_with_no_time_at_all_it_returns_a_baselines_plan_where_that_beats_jrs():
    scenario = tdmasim.load_scenario(CASES / "paper-size" / "r400-hd-k1-b360.toml")
    plan, jrs = tdmasim.plan(scenario, "colgen", time_limit_s=1e-6), tdmasim.plan(scenario, "jrs")
    assert plan.objective_value == tdmasim.plan(scenario, "shortest-path").objective_value > jrs.objective_value
    assert plan.search.start == "shortest-path"


def test_ctrl_c_returns_the_best_plan_so_far(hard):
    def press_it(message):
        if "round 11:" in message and signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            signal.raise_signal(signal.SIGINT)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        plan = tdmasim.plan(hard, time_limit_s=600, progress=press_it)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)
    Oracle(hard).assert_valid(plan)
    assert plan.search.stop_reason == "interrupted"
    assert plan.throughput_bps > plan.steps.final_bps


def test_a_second_ctrl_c_aborts(hard):
    def press_it_twice(message):
        if "round 1:" in message:
            signal.raise_signal(signal.SIGINT)
            signal.raise_signal(signal.SIGINT)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            tdmasim.plan(hard, time_limit_s=600, progress=press_it_twice)
    finally:
        signal.signal(signal.SIGINT, before)
