"""The objective proportional-fair, against arithmetic and a convex program over every path and schedulable set."""

import csv
import itertools
import math

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tdmasim
from tdmasim.planning.problem import Problem
from tdmasim.planning.routing import choice
from tdmasim.planning.routing.bounds import PriceBound
from tests.mesh_oracle import MeshOracle, mixed_case, scenario_for
from tests.radio_oracle import RadioOracle, real_scenarios
from tests.support import CASES, EDGE_BPS, METHODS, chain, command, scenario_of

FAIR = "proportional-fair"
with (CASES / "small" / "fair.csv").open() as file:
    OPTIMA = {row["case"]: float(row["optimum_bps"]) for row in csv.DictReader(file)}


def relay(long=None, first=None, second=None, **sections):
    """One link at a time: flow 0 takes both hops of a–b–c, and flows 1 and 2 one each. So 2x + y + z ≤ EDGE_BPS."""
    ends = ("a", "c", long), ("a", "b", first), ("b", "c", second)
    flows = [{"id": a + b, "source": a, "destination": b, **(keys or {})} for a, b, keys in ends]
    return chain("abc", flows, {"duplex": "half"}, plan={"objective": FAIR}, **sections)


def shares(flows):
    return [flow.rate_bps / EDGE_BPS for flow in flows]


def optimum_bps(oracle):
    flows, graph, sets = oracle.scenario.flows, nx.DiGraph(oracle.links), oracle.supplies()
    paths = [
        (i, path)
        for i, flow in enumerate(flows)
        for ends in itertools.product(flow.sources, flow.destinations)
        for path in nx.all_simple_edge_paths(graph, *ends)
    ]
    carried, time = cp.Variable(len(paths), nonneg=True), cp.Variable(len(sets), nonneg=True)
    load = np.array([[link in path for _, path in paths] for link in oracle.links], float) @ carried
    supply = np.array([[rates.get(link, 0) / 1e6 for rates in sets] for link in oracle.links]) @ time
    rates = np.array([[owner == i for owner, _ in paths] for i in range(len(flows))], float) @ carried
    caps = [rates[i] <= flow.demand_bps / 1e6 for i, flow in enumerate(flows) if flow.demand_bps]
    weights = np.array([flow.weight or 1 for flow in flows])
    program = cp.Problem(
        cp.Maximize(weights / weights.sum() @ cp.log(rates)), [load <= supply, cp.sum(time) <= 1, *caps]
    )
    return 1e6 * math.exp(program.solve(solver=cp.CLARABEL))


@pytest.fixture(params=["exact", "first-order"])
def accuracy(request, monkeypatch):
    """Plan with each solver in turn, and give the share by which its objective may miss an LP's optimum."""
    monkeypatch.setattr(choice, "is_large", lambda _: request.param == "first-order")
    return 1e-6 if request.param == "exact" else 0.005


@pytest.mark.parametrize("name", OPTIMA)
def test_the_known_optima_are_proven_and_every_frame_keeps_every_flow(name):
    scenario = tdmasim.load_scenario(CASES / "small" / f"{name}.toml")
    judged = METHODS[int(name[-2:]) % len(METHODS)]  # analysis/benchmark_fairness.py runs every method on every case.
    plans = {method: tdmasim.plan(scenario, method, FAIR, 600, max_iterations=200) for method in {"colgen", judged}}
    assert plans["colgen"].optimal
    assert plans["colgen"].objective_value == pytest.approx(OPTIMA[name], rel=1e-4)
    for plan in plans.values():
        assert plan.objective_value <= OPTIMA[name] * (1 + 1e-6) <= plan.upper_bound * (1 + 2e-6)
        assert min(np.divide(shares(plan.frame.flows), shares(plan.flows))) >= 0.99
        assert tdmasim.check(plan).valid
    assert tdmasim.simulate(plans[judged]).verdict == "pass"


@pytest.mark.parametrize("method", ["jrs", "colgen", "shortest-path"])
@pytest.mark.parametrize(
    ("scenario", "expected"),
    [
        (relay(), [1 / 6, 1 / 3, 1 / 3]),  # Each flow gets the same time.
        (relay(long={"weight": 2}), [1 / 4, 1 / 4, 1 / 4]),
        (relay(first={"demand_bps": EDGE_BPS / 10}), [0.225, 0.1, 0.45]),  # The others share what it leaves.
        (relay(first={"demand_bps": 10}), [0.25, 1e-6, 0.5]),
        (relay(*({"demand_bps": k * EDGE_BPS} for k in (1, 2, 3))), [1 / 6, 1 / 3, 1 / 3]),  # A demand is no weight.
    ],
    ids=["plain", "weights", "one-demand", "tiny-demand", "demands"],
)
def test_flows_share_the_time_by_weight_up_to_their_demands(method, scenario, expected):
    plan, weights = tdmasim.plan(scenario, method, max_iterations=50), [flow.weight or 1 for flow in scenario.flows]
    assert shares(plan.flows) == pytest.approx(expected, rel=1e-5)
    assert shares(plan.frame.flows) == pytest.approx(expected, rel=0.04)
    mean = math.prod(share**weight for share, weight in zip(expected, weights, strict=True)) ** (1 / sum(weights))
    assert [plan.objective_value, plan.upper_bound] == pytest.approx([mean * EDGE_BPS] * 2, rel=1e-5)
    assert not plan.warnings


@pytest.mark.parametrize("demand", [0.1, 0.3])
def test_headroom_is_that_of_every_other_objective(demand, accuracy):
    plan = tdmasim.plan(relay(*[{"demand_bps": demand * EDGE_BPS}] * 3), "colgen", max_iterations=30)
    assert plan.headroom == pytest.approx(1 / (4 * demand), rel=accuracy)
    long = min(demand, (1 - 2 * demand) / 2)
    assert plan.objective_value == pytest.approx(EDGE_BPS * (long * demand**2) ** (1 / 3), rel=accuracy)


@pytest.mark.parametrize(
    ("costs", "budget", "expected"),
    [
        ([1, 2, 4], 0.3, [0.1, 0.05, 0.025]),
        ([1, 1, 4], 2.2, [1, 0.2, 0.25]),  # The second flow's demand leaves 2 for the others.
        ([1, 0, 4], 2, [1, 0.2, 0.25]),
        ([0, 1, 1], 1, [math.inf]),
        ([1, 1, math.inf], 1, [0]),
    ],
)
def test_the_bound_shares_a_budget_by_water_filling(costs, budget, expected):
    bound = PriceBound(Problem(relay(first={"demand_bps": 0.2 * EDGE_BPS})), np.array(costs, float))
    assert bound.given(budget) == pytest.approx(math.prod(expected) ** (1 / 3))


@settings(max_examples=6)
@given(real_scenarios(), st.booleans(), st.sampled_from([None, 2e5]))
def test_plans_and_bounds_enclose_the_optimum_under_any_radios(scenario, as_large, first_demand_bps):
    changes = {"flows.0.demand_bps": first_demand_bps} if first_demand_bps else {}
    scenario = scenario.with_settings({"plan.objective": FAIR, **changes})
    optimum = optimum_bps(oracle := RadioOracle(scenario))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(choice, "is_large", lambda _: as_large)
        rounds = 16 if as_large else 200
        plans = {method: tdmasim.plan(scenario, method, None, 600, max_iterations=rounds) for method in METHODS}
    for plan in plans.values():
        assert 0 < plan.objective_value <= optimum * (1 + 1e-5) <= plan.upper_bound * (1 + 2e-5)
        assert plan.objective_value <= plans["colgen"].objective_value * (1 + 1e-6)
        assert min(np.divide(shares(plan.frame.flows), shares(plan.flows))) >= 0.99
        oracle.assert_valid(plan)
    assert as_large or plans["colgen"].optimal


def test_wires_uplinks_and_fixed_channels_are_kept_to(accuracy):
    case = mixed_case(1, most_pairs=4) | {"plan": {"objective": FAIR}}
    oracle, is_exact = MeshOracle(case), accuracy < 1e-4
    plan, optimum = tdmasim.plan(scenario_for(case), "colgen", max_iterations=200 if is_exact else 12), oracle.optimum()
    assert 0 < plan.objective_value <= optimum * (1 + 1e-5) <= plan.upper_bound * (1 + 2e-5)
    assert plan.optimal or not is_exact
    oracle.assert_valid(plan)


@pytest.mark.parametrize("method", ["jrs", "colgen", "shortest-path"])
def test_a_short_frame_gives_even_the_lightest_flow_a_slot(method, accuracy):
    """Four leaves take turns at a hub. Rounding would give the three light ones none of the five slots."""
    leaves = {"a": (100, 0), "b": (0, 100), "c": (-100, 0), "d": (0, -100)}
    flows = [{"source": leaf, "destination": "hub", "weight": 1000 if leaf == "a" else 1} for leaf in leaves]
    star = scenario_of({"hub": (0, 0), **leaves}, flows, frame={"slots": 5})
    plan = tdmasim.plan(star, method, FAIR, max_iterations=10)
    assert shares(plan.frame.flows) == pytest.approx([0.4, 0.2, 0.2, 0.2], rel=accuracy)
    assert "of the geometric mean" in plan.warnings[-1]


def test_a_frame_that_cannot_serve_every_flow_names_those_left_out_and_fails():
    plan = tdmasim.plan(relay(frame={"slots": 1}))
    starved = [flow.id for flow in plan.frame.flows if not flow.rate_bps]
    assert len(starved) == 2
    assert all(name in plan.warnings[-1] for name in starved)
    assert not tdmasim.check(plan).valid


def test_a_users_slots_get_the_fairest_routing(accuracy):
    """Each link has half of the time. Maximising x(1/2 − x)² gives the long flow 1/6."""
    plan = tdmasim.plan(relay(), lambda _: [[("a", "b")], [("b", "c")]])
    assert plan.objective_value == pytest.approx(EDGE_BPS * (1 / 54) ** (1 / 3), rel=accuracy)
    assert plan.upper_bound >= plan.objective_value


def test_slots_that_leave_a_flow_without_a_route_still_serve_the_others_fairly(accuracy):
    flows = [{"source": a, "destination": b, "weight": w} for a, b, w in (("a", "b", 1), ("a", "b", 3), ("b", "c", 1))]
    plan = tdmasim.load_schedule(chain("abc", flows, plan={"objective": FAIR}), [[("a", "b")]])
    assert shares(plan.flows) == pytest.approx([0.25, 0.75, 0], rel=10 * accuracy)
    assert plan.objective_value == 0
    assert not tdmasim.check(plan).valid


def test_senders_without_receivers_divide_their_slots_by_weight(tmp_path):
    flows = [{"source": "b", "destination": "a", "weight": 4}, {"source": "b", "destination": "c"}]
    (tmp_path / "slots.csv").write_text("slot,sender\n0,b\n")
    plan = tdmasim.load_schedule(chain("abc", flows, plan={"objective": FAIR}), tmp_path / "slots.csv")
    assert shares(plan.flows) == pytest.approx([0.8, 0.2])


def test_the_method_deadline_refuses_it():
    with pytest.raises(tdmasim.InputError, match=r"has its own objective.*cannot maximise 'proportional-fair'"):
        tdmasim.plan(relay(*[{"period_s": 1}] * 3), "deadline", FAIR)


def test_a_saved_plan_keeps_the_objective_and_knows_when_weights_outdate_its_bound(tmp_path):
    (plan := tdmasim.plan(relay())).save(tmp_path / "plan.json")
    loaded = tdmasim.load_plan(tmp_path / "plan.json")
    assert (loaded.objective, loaded.objective_value) == (FAIR, plan.objective_value)
    assert "Geometric mean rate" in loaded._repr_html_()
    assert loaded.with_settings({"flows.0.weight": 2}).planned_for_other_radios


def test_a_comparison_measures_the_geometric_mean_against_one_bound():
    """Round robin gives each link half of the time, which is the optimum here."""
    table = tdmasim.compare(relay(), {"turns": "round-robin", "uneven": lambda _: [[("a", "b")], *[[("b", "c")]] * 3]})
    best = EDGE_BPS * (1 / 54) ** (1 / 3)
    assert table["objective_value"][0] == pytest.approx(best) != table["objective_value"][1]
    assert table["upper_bound"].tolist() == pytest.approx([best] * 2)
    assert table["measured_objective"].tolist() == pytest.approx(table["objective_value"].tolist(), rel=0.01)


def test_the_summary_and_the_page_speak_of_the_geometric_mean(tmp_path):
    done = command("run", CASES / "small" / "small-09.toml", "--objective", FAIR, "--out", tmp_path)
    assert done.returncode == 0
    for text in (" ".join(done.stdout.split()), (tmp_path / "report.html").read_text("utf-8")):
        assert "geometric mean" in text
        assert "3.33 Mbit/s" in text
        assert "predicted smallest rate" not in text
