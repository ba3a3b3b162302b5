"""The paper's examples and propositions."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tdmasim
from tdmasim.planning.greedy_scheduler import greedy_sets
from tdmasim.planning.interference.protocol import ProtocolModel
from tdmasim.planning.problem import Problem
from tdmasim.planning.routing.paper.rtsch_lp import solve_rtsch_lp
from tests.support import EDGE_BPS, chain

# Three parallel links, each as long as the range would have to be for 10 Mbit/s, and all within range of each other.
POSITIONS = {"a": (0, 0), "b": (80, 0), "c": (0, 25), "d": (80, 25), "e": (0, 50), "f": (80, 50)}
LINKS = [("a", "b"), ("c", "d"), ("e", "f")]


def three_links(demand_bps=None, **radio):
    return tdmasim.build_scenario(
        {
            "nodes": [{"id": name, "x": x, "y": y} for name, (x, y) in POSITIONS.items()],
            "links": [{"source": a, "target": b, "capacity_bps": EDGE_BPS} for a, b in LINKS],
            "directed": True,
        },
        radio={"range_m": 100, **radio},
        flows=[{"source": a, "destination": b, "demand_bps": demand_bps} for a, b in LINKS],
    )


def schedulable_vectors(scenario):
    found = set()
    for vector in itertools.product((0, 1), repeat=3):
        built = ProtocolModel(scenario.network).open_slot()
        for link in np.flatnonzero(vector):
            if built.fits(link):
                built.add(link)
        found.add(tuple(int(link in built.links) for link in range(3)))
    return found


def test_example_1_narrow_beams_add_the_vertex_with_all_three_links():
    everything = set(itertools.product((0, 1), repeat=3))
    assert schedulable_vectors(three_links(decoders=2)) == everything - {(1, 1, 1)}
    assert schedulable_vectors(three_links(decoders=2, beamwidth_deg=20)) == everything
    assert tdmasim.plan(three_links(decoders=2)).throughput_bps == pytest.approx(2 * EDGE_BPS)
    assert tdmasim.plan(three_links(decoders=2, beamwidth_deg=20)).throughput_bps == pytest.approx(3 * EDGE_BPS)


def test_example_2_half_the_time_with_all_three_does_what_six_sets_did():
    problem = Problem(three_links(decoders=2, beamwidth_deg=20))
    assert greedy_sets(problem, np.full(3, 0.5)) == ([(0, 1, 2)], [0.5])


def test_example_2_one_link_at_a_time_needs_a_set_each_and_leaves_a_quarter_idle():
    assert greedy_sets(Problem(three_links()), np.full(3, 0.25)) == ([(0,), (1,), (2,)], [0.25] * 3)


def test_proposition_2_the_lp_keeps_at_most_one_set_more_than_there_are_links():
    problem = Problem(three_links(EDGE_BPS / 2, decoders=2))
    six = [(0,), (1,), (2,), (0, 1), (0, 2), (1, 2)]
    schedule = solve_rtsch_lp(problem, six, [])
    assert problem.utilisation(schedule.routing) == pytest.approx([0.5] * 3)
    assert len(schedule.sets) <= 4


@given(st.lists(st.floats(0.01, 1), min_size=2, max_size=12), st.integers(1, 4), st.booleans())
def test_proposition_3_the_period_is_within_twice_the_optimum(utilisations, decoders, to_centre):
    """With K links at a time and no other limit, the optimum is McNaughton's max(longest, sum/K)."""
    count = len(utilisations)
    topology = {"generator": "star", "count": count + 1, "spacing_m": 50}
    radio = {"range_m": 100, "decoders": decoders, "beams": decoders}
    problem = Problem(tdmasim.build_scenario(topology, radio=radio, traffic={"to_sink": "n0"}))
    network = problem.network
    links = [(f"n{i}", "n0" if to_centre else f"n{i - 1}") for i in range(1, count + 1)]
    needed = np.zeros(len(network.links))
    needed[[network.link_index[link] for link in links]] = utilisations
    sets, times = greedy_sets(problem, needed)
    assert sum(times) <= 2 * max(max(utilisations), sum(utilisations) / decoders)
    assert min(times) > 0
    assert len(sets) <= count
    given_time = [sum(t for s, t in zip(sets, times, strict=True) if link in s) for link in range(len(needed))]
    assert given_time == pytest.approx(needed)


def test_each_step_of_jrs_is_exposed():
    steps = tdmasim.plan(chain("abc", radio={"duplex": "half"})).steps
    assert (steps.routing_bps, steps.period) == pytest.approx((EDGE_BPS, 2))
    assert (steps.greedy_bps, steps.final_bps) == pytest.approx((EDGE_BPS / 2, EDGE_BPS / 2))
