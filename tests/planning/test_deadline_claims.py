"""What the method deadline calls proven must hold for every frame length and number of retries that is allowed."""

import math
import random
from itertools import pairwise, product
from pathlib import Path

import highspy
import networkx as nx
import pytest

import tdmasim
from tdmasim.planning.deadline.exact.milp import TimeIndexedMilp
from tdmasim.reporting.text.advice import first_steps
from tdmasim.reporting.text.claims import about_bound
from tests.planning.sensors import SLOT_S, cells, delays, random_network, tsch

REPORTED = Path(__file__).parents[1] / "cases" / "reported"
STAR = [(1, 0), (2, 0), (3, 0)]
DIAMOND = [("s", "a"), ("s", "b"), ("a", "t"), ("b", "t")]

pytestmark = pytest.mark.filterwarnings("ignore:The links form a bare tree")


def test_a_load_that_fits_only_in_a_longer_frame_gets_one():
    """Three packets are made at once and the sink hears one cell in a slot, so one of them takes 3 of its 10 slots."""
    plan = tdmasim.plan(tdmasim.load_scenario(REPORTED / "longer-frame.toml", {"plan.time_limit_s": 60}))
    assert (plan.objective_value, plan.upper_bound) == pytest.approx((10 / 3, 10 / 3))
    assert (len(plan.frame.slots), plan.search.stop_reason) == (4, "optimal")
    assert all(point.upper_bound >= plan.objective_value * (1 - 1e-9) for point in plan.search.history)
    assert tdmasim.simulate(plan).service == "met"


def test_a_bound_for_a_fixed_frame_names_its_length():
    plan = tdmasim.plan(tsch(STAR, [(node, 0, 2, 10) for node in (1, 2, 3)], frame={"packets_per_slot": 2, "slots": 2}))
    assert plan.upper_bound == 0
    assert any("fits in no frame of 2 slots" in warning and "frame.slots" in warning for warning in plan.warnings)


def test_an_integer_program_for_one_length_proves_nothing_about_the_others():
    """A frame of one slot has no room. In one of two, packets could take turns between the relays."""
    plan = tdmasim.plan(tsch(DIAMOND, [("s", "t", 1, 2)], {"channels": 2}, max_iterations=60))
    assert (plan.objective_value, plan.upper_bound, plan.optimal) == (0, 1, False)


@pytest.mark.parametrize("seed", range(16))
def test_no_frame_length_beats_the_bound_for_an_open_length(seed):
    draw = random.Random(seed)
    edges = [(node, draw.randrange(node)) for node in range(1, 4)] + [(3, 4), (4, 0)] * (seed % 2)
    period = draw.choice([2, 3])
    flows = [(*draw.sample(range(4), 2), period, draw.choice([period, 10])) for _ in range(draw.choice([2, 3]))]
    frame = {"packets_per_slot": draw.choice([1, 2, 3])}
    scenario = tsch(edges, flows, {"channels": draw.choice([1, 2])}, frame, {"packet_bytes": 50}, max_iterations=45)
    bound = tdmasim.plan(scenario).upper_bound
    for multiple in (2, 3):
        fixed = tdmasim.plan(scenario.with_settings({"frame.slots": multiple * period, "plan.max_iterations": 10}))
        assert fixed.objective_value <= bound * (1 + 1e-9)


def test_one_wrong_answer_of_infeasible_from_the_solver_proves_nothing(monkeypatch):
    class Mistaken:
        def getModelStatus(self):
            return highspy.HighsModelStatus.kInfeasible

    run, asked = TimeIndexedMilp._run_highs, []

    def wrong_without_presolve(self, *arguments):
        asked.append(arguments[-1])
        return Mistaken() if arguments[-1] == "off" else run(self, *arguments)

    monkeypatch.setattr(TimeIndexedMilp, "_run_highs", wrong_without_presolve)
    plan = tdmasim.plan(tsch(DIAMOND, [("s", "t", 1, 2)], {"channels": 2}, {"packets_per_slot": 1, "slots": 2}))
    assert "off" in asked
    assert plan.upper_bound == 1  # Packets that take turns between the relays arrive in 2 slots.


def test_a_retry_limit_leads_to_the_route_that_is_reliable_within_it():
    """Four tries at 60% deliver 97.4%. Four tries on each of three hops at 90% deliver 99.97%."""
    plan = tdmasim.plan(tdmasim.load_scenario(REPORTED / "few-retries.toml"))
    assert [path.nodes for path in plan.flows[0].paths] == [("a", "b", "c", "gw")]
    assert (cells(plan), delays(plan), plan.optimal, plan.warnings) == (12, [12], True, ())
    assert "at this reliability and retry limit" in about_bound(plan)[0]


@pytest.mark.parametrize("seed", range(24))
def test_a_retry_limit_against_every_route_and_number_of_tries(seed):
    """A flow that cannot reach the reliability within the limit must be as reliable as it can be."""
    most, wanted = 1 + seed % 4, (0.7, 0.95, 0.999)[seed % 3]
    scenario = random_network(seed, nodes=6, flows=1, periods=[100], lossy=True, reliability=wanted)
    scenario = scenario.with_settings({"simulation.retry_limit": most - 1})
    network, flow = scenario.network, scenario.flows[0]
    ratios = dict(zip(network.links, network.delivery_ratio.tolist(), strict=True))
    ways = [
        (math.prod(1 - (1 - ratios[hop]) ** n for hop, n in zip(pairwise(path), tries, strict=True)), sum(tries))
        for source in flow.sources
        for path in nx.all_simple_paths(nx.DiGraph(network.links), source, flow.destinations)
        for tries in product(range(1, most + 1), repeat=len(path) - 1)
    ]
    reachable = min(wanted, max(ways)[0])
    fewest = min(used for share, used in ways if share >= reachable - 1e-14)
    plan = tdmasim.plan(scenario)
    assert (delays(plan), cells(plan)) == ([fewest], fewest)
    assert plan.upper_bound == pytest.approx(flow.due_s / SLOT_S / fewest)
    assert any("cannot reach plan.reliability" in warning for warning in plan.warnings) == (reachable < wanted - 1e-14)


def test_more_time_is_not_advised_where_the_bound_already_misses_the_deadlines():
    """The packet from node 4 needs 4 slots and has 3. The others leave some flow without cells."""
    flows = [(node, 0, 6, 3) for node in range(1, 5)]
    plan = tdmasim.plan(tsch(list(pairwise(range(5))), flows, time_limit_s=1e-6))
    assert (plan.objective_value, plan.search.stop_reason) == (0, "time-limit")
    assert 0 < plan.upper_bound < 1
    assert not any("time_limit" in warning for warning in plan.warnings)


@pytest.mark.parametrize("arrivals", ["cbr", "poisson", "on-off"])
def test_a_lean_frame_keeps_a_periodic_flow_on_time_beside_a_steady_one(arrivals):
    settings = {"simulation.arrivals": arrivals, "simulation.duration_s": 5, "plan.method": "shortest-path"}
    plan = tdmasim.plan(tdmasim.load_scenario(REPORTED / "lean-deadline.toml", settings))
    assert tdmasim.simulate(plan).flows["deadline_missed"].iloc[0] == 0


@pytest.mark.parametrize(
    ("links", "flows"),
    [
        (  # A lossless hop gets its packets at uneven times from lossy ones.
            [(1, 0, 5e6, 0.9), (2, 1, 8e6, 0.9), (3, 1, 8e6, 1), (4, 3, 8e6, 0.9)],
            [(2, 3, {"period_s": 0.2}), (0, 4, {"period_s": 0.04, "deadline_s": 0.08})],
        ),
        (  # In a longer frame, the slots of the slow flow's links would be further apart than its deadline.
            [(1, 0, 8e6, 1), (2, 0, 8e6, 1), (3, 1, 8e6, 1), (4, 2, 20e6, 1), (5, 3, 5e6, 1)],
            [
                (5, 0, {"period_s": 0.016}),
                (3, 5, {"demand_bps": 2e5}),
                (2, 4, {"period_s": 0.08}),
                (0, 4, {"demand_bps": 5e5}),
                (2, 5, {"demand_bps": 2e4, "deadline_s": 0.05}),
            ],
        ),
    ],
)
def test_a_lean_frame_keeps_the_deadlines_that_the_full_frame_keeps(links, flows):
    links = [{"source": str(a), "target": str(b), "capacity_bps": bps, "delivery_ratio": p} for a, b, bps, p in links]
    scenario = tdmasim.build_scenario(
        {"nodes": [{"id": str(node)} for node in range(len(links) + 1)], "links": links},
        radio={"duplex": "half"},
        flows=[{"source": str(a), "destination": str(b), **rest} for a, b, rest in flows],
        plan={"method": "shortest-path"},
        simulation={"duration_s": 8},
    )
    for lean in (False, True):
        result = tdmasim.simulate(tdmasim.plan(scenario.with_settings({"frame.lean": lean})))
        assert result.flows["deadline_missed"].max() == 0


def test_late_packets_in_a_lean_frame_point_to_the_setting():
    """Two hops take two slots, and the deadline is one."""
    flows = [{"source": "a", "destination": "c", "period_s": 0.008, "deadline_s": 0.001}]
    settings = {"flows": flows, "simulation.duration_s": 1, "plan.method": "shortest-path"}
    plan = tdmasim.plan(tdmasim.load_scenario(REPORTED / "lean-deadline.toml", settings))
    assert any("frame.lean = false" in line for line in first_steps(plan, tdmasim.simulate(plan)))


def test_a_lean_frame_still_saves_cells_where_the_deadline_is_long():
    """The flows need 30 cells a second. The frame that is not lean has 1,000."""
    flows = [
        {"source": "a", "destination": "c", "period_s": 0.2},
        {"source": "a", "destination": "b", "demand_bps": 16e4},
    ]
    settings = {"flows": flows, "simulation.duration_s": 20, "plan.method": "shortest-path"}
    plan = tdmasim.plan(tdmasim.load_scenario(REPORTED / "lean-deadline.toml", settings))
    assert tdmasim.simulate(plan).flows["deadline_missed"].iloc[0] == 0
    assert cells(plan) / len(plan.frame.slots) < 0.1
