"""The method deadline against convergecast theory, enumeration and arithmetic."""

import json
import math
import os
import random
import re
import runpy
import signal
from itertools import pairwise, product

import networkx as nx
import pytest

import tdmasim
from tests.planning.sensors import SLOT_S, cells, delays, enumerated, random_network, to_sink, tsch
from tests.support import outside_file

LINE = list(pairwise(range(5)))


def grid(side):
    return nx.convert_node_labels_to_integers(nx.grid_2d_graph(side, side))


def hops_to(graph, sink):
    return sum(nx.shortest_path_length(graph, sink).values())


def unprovable(**plan):
    """Too large for the exact model, and with retries that keep the bound from being reached."""
    draw = random.Random(1)
    edges = [(a, b, draw.uniform(0.7, 1)) for a, b in grid(7).edges]
    return tsch(edges, [(node, 24, 1000) for node in range(49) if node != 24], {"channels": 16}, **plan)


@pytest.mark.parametrize("sensors", [2, 3, 9, 40])
def test_lines_take_3n_minus_3_slots_on_one_channel_and_2n_minus_1_on_two(sensors):
    for channels, slots in ((1, 3 * sensors - 3), (2, 2 * sensors - 1)):
        plan = to_sink(nx.path_graph(sensors + 1), 0, channels)
        assert (max(delays(plan)), cells(plan), plan.optimal) == (slots, sensors * (sensors + 1) // 2, True)
        assert plan.objective_value == pytest.approx(1000 / slots)


@pytest.mark.parametrize(("nodes", "bushy"), list(product((8, 41, 200), (False, True))))
def test_a_tree_is_limited_by_its_sink_or_its_largest_branch(nodes, bushy):
    draw = random.Random(nodes)
    tree = nx.Graph((n, draw.randrange(n)) for n in range(1, nodes)) if bushy else nx.random_labeled_tree(nodes, seed=1)
    branch = max(map(len, nx.connected_components(tree.subgraph(range(1, nodes)))))
    plan = to_sink(tree, 0)
    assert (max(delays(plan)), cells(plan), plan.optimal) == (max(2 * branch - 1, nodes - 1), hops_to(tree, 0), True)
    assert len(plan.frame.slots) == 1000
    assert plan.headroom is None


@pytest.mark.parametrize("side", [7, 15])
def test_a_grid_keeps_its_sink_busy_over_shortest_routes(side):
    plan = to_sink(grid(side), side * side // 2)
    assert (max(delays(plan)), cells(plan)) == (side * side - 1, hops_to(grid(side), side * side // 2))
    assert tdmasim.check(plan).valid


def test_two_roots_halve_the_time():
    plan = tdmasim.plan(
        tsch(grid(5).edges, [(node, [6, 18], 100) for node in range(25) if node not in (6, 18)], {"channels": 16})
    )
    assert (max(delays(plan)), plan.optimal) == (12, True)


@pytest.mark.parametrize("seed", range(30))
def test_the_plan_and_its_bound_against_every_route_and_schedule(seed):
    scenario = random_network(seed, nodes=5, flows=4, periods=[[8], [4, 8], [5]][seed % 3])
    plan = tdmasim.plan(scenario)
    assert tdmasim.check(plan).valid
    if plan.objective_value:  # Showing by enumeration that nothing fits takes too long.
        optimum, fewest = enumerated(scenario, plan.objective_value)
        assert (plan.objective_value, plan.upper_bound) == pytest.approx((optimum, optimum))
        assert cells(plan) == fewest
        assert tdmasim.plan(scenario, max_iterations=0).upper_bound >= optimum * (1 - 1e-9)


def test_the_bound_covers_a_route_for_each_packet_which_the_method_never_plans():
    """Packets in every slot can only pass half-duplex relays by taking turns between two."""
    diamond = [("s", "a"), ("s", "b"), ("a", "t"), ("b", "t")]
    plan = tdmasim.plan(tsch(diamond, [("s", "t", 1, 2)], {"channels": 2}, {"packets_per_slot": 1, "slots": 2}))
    assert (plan.objective_value, plan.upper_bound, plan.search.stop_reason) == (0, 1, "exhausted")


def test_the_urgent_flow_goes_first():
    plan = tdmasim.plan(tsch([(1, 0), (2, 0), (3, 0)], [(1, 0, 20), (2, 0, 20, 2), (3, 0, 10, 5)]))
    assert delays(plan) == [3, 1, 2]
    assert (plan.objective, plan.objective_value, cells(plan), len(plan.frame.slots)) == ("deadline", 2, 4, 20)


def test_a_route_longer_than_the_period_wraps_round_the_frame():
    plan = tdmasim.plan(tsch(list(pairwise(range(8))), [(7, 0, 3, 7)]))
    assert (delays(plan), cells(plan), len(plan.frame.slots), plan.objective_value) == ([7], 7, 3, 1)


def test_deadlines_that_cannot_be_met_get_the_best_plan():
    plan = tdmasim.plan(tsch(LINE, [(node, 0, 100, 6) for node in range(1, 5)]))
    assert (plan.objective_value, plan.optimal) == (pytest.approx(6 / 9), True)
    assert any("1.5 times as long" in warning for warning in plan.warnings)
    result = tdmasim.simulate(plan)
    assert (result.verdict, result.service) == ("pass", "short")


def test_a_load_that_cannot_fit_serves_as_many_flows_as_it_can():
    plan = tdmasim.plan(tsch(LINE, [(node, 0, 6) for node in range(1, 5)]))  # They need 1, 2, 3 and 3 slots of 6.
    assert (plan.objective_value, plan.upper_bound, delays(plan).count(None)) == (0, 0, 1)
    assert any("fits in no frame" in warning for warning in plan.warnings)
    assert tdmasim.simulate(plan).service == "short"


@pytest.mark.parametrize(
    ("ratios", "reliability", "tries"),
    [
        ((0.9,), 0.999, 3),
        ((0.9, 0.9), 0.999, 8),
        ((0.5, 1), 0.999, 11),
        ((0.8, 0.8, 0.8), 0.99, 12),
        ((0.9, 0.9), 0.8, 2),
    ],
)
def test_retries_get_the_fewest_cells_that_are_reliable_enough(ratios, reliability, tries):
    edges = [(hop, hop + 1, ratio) for hop, ratio in enumerate(ratios)]
    plan = tdmasim.plan(tsch(edges, [(0, len(ratios), 50)], reliability=reliability))
    assert (delays(plan), cells(plan), plan.optimal) == ([tries], tries, True)


def test_two_good_hops_beat_one_bad_one():
    plan = tdmasim.plan(tsch([(0, 2, 0.5), (0, 1), (1, 2)], [(0, 2, 50)]))
    assert [path.nodes for path in plan.flows[0].paths] == [("0", "1", "2")]


def test_a_stated_retry_limit_that_spoils_the_reliability_is_warned_of():
    plan = tdmasim.plan(tsch([(0, 1, 0.5)], [(0, 1, 50)], simulation={"retry_limit": 3}))
    assert any("93.75%" in warning and "raise it to 9" in warning for warning in plan.warnings)


def test_a_packet_longer_than_a_slot_takes_several_cells():
    plan = tdmasim.plan(tsch(LINE[:2], [(2, 0, 50)], frame={}, simulation={"packet_bytes": 800}))  # 312.5 bytes a slot
    assert (delays(plan), cells(plan), plan.optimal) == ([6], 6, True)


def test_packets_share_a_cell_where_the_load_would_not_fit_otherwise():
    plan = tdmasim.plan(tsch(LINE[:2], [(2, 0, 1, 3)], frame={"packets_per_slot": 2, "slots": 2}))
    assert (delays(plan), cells(plan), plan.optimal) == ([3], 2, True)


def test_a_period_that_is_not_whole_slots_is_refused_with_its_neighbours():
    with pytest.raises(tdmasim.InputError, match=r"flows\[1\].period_s.*12.5 slots.*Use 0.12 or 0.13"):
        tdmasim.plan(tsch(LINE, [(1, 0, 10), (2, 0, 12.5)]))


@pytest.mark.parametrize("periods", [(97, 101, 103, 107), (997, 1009, 6007), (2, 999_983), (10**7,)])
def test_periods_with_too_long_a_frame_get_near_ones_that_work(periods):
    with pytest.raises(tdmasim.InputError, match="least common multiple") as refusal:
        tdmasim.plan(tsch(LINE, [(1, 0, period) for period in periods]))
    moved = {
        round(float(old) / SLOT_S): round(float(new) / SLOT_S)
        for new, old in re.findall(r"([\d.]+) for ([\d.]+)", str(refusal.value))
    }
    assert all(abs(new / old - 1) < 0.05 or old > 10**6 for old, new in moved.items()) or 2 in periods
    if max(periods) < 10**5:  # The others' frames take seconds to write out.
        assert tdmasim.plan(tsch(LINE, [(1, 0, moved.get(period, period)) for period in periods])).objective_value > 1


def test_a_fixed_frame_must_hold_whole_periods():
    with pytest.raises(tdmasim.InputError, match=r"frame\.slots: got 101.*multiple of 12"):
        tdmasim.plan(tsch(LINE, [(1, 0, 4), (2, 0, 6)], frame={"slots": 101}))


def test_limits_on_the_search_are_kept_and_a_counted_run_repeats():
    first, again = (tdmasim.plan(unprovable(max_iterations=5)) for _ in range(2))
    assert (first.search.stop_reason, first.search.iterations, first.frame) == ("iteration-limit", 5, again.frame)
    loose = tdmasim.plan(unprovable(gap_tolerance=0.2, max_iterations=5))
    assert (loose.search.stop_reason, loose.gap <= 0.2) == ("gap-tolerance", True)
    assert tdmasim.plan(unprovable(time_limit_s=1e-3)).search.stop_reason == "time-limit"


def test_ctrl_c_keeps_the_best_plan_so_far():
    sent = []

    def interrupt(line):
        if "at most" in line and not sent:
            sent.append(os.kill(os.getpid(), signal.SIGINT))

    plan = tdmasim.plan(unprovable(), progress=interrupt)
    assert plan.search.stop_reason == "interrupted"
    assert plan.objective_value > 1


@pytest.mark.parametrize(("interference", "packet_bytes"), [("protocol", 1000), ("sinr", 400), ("sinr", 3000)])
def test_plans_pass_the_outside_verifier(interference, packet_bytes):
    faults, draw = runpy.run_path(str(outside_file("verify_plan.py")))["plan_faults"], random.Random(3)
    pairs = [draw.sample(range(7), 2) for _ in range(30)]
    sections = {
        "topology": {"nodes": [{"id": str(i), "x": 90 * i, "y": 0} for i in range(7)]},
        "radio": {"range_m": 100, "channels": 2, "interference": interference, "duplex": "half"},
        "flows": [{"source": str(a), "destination": str(b), "period_s": draw.choice((0.2, 0.3))} for a, b in pairs],
    }
    scenario = tdmasim.build_scenario(**sections, frame={"guard_s": 1e-4}, simulation={"packet_bytes": packet_bytes})
    plan = tdmasim.plan(scenario, "deadline", max_iterations=2)
    assert len({frozenset(links) for links in plan.frame.sets}) > len(scenario.network.links) + 1
    assert faults(sections, json.loads(plan.model_dump_json(exclude_none=True))) == []


@pytest.mark.parametrize("seed", range(12))
def test_a_lone_flow_on_lossy_links_against_every_route_and_number_of_tries(seed):
    reliability = (0.6, 0.9, 0.999)[seed % 3]
    scenario = random_network(seed, nodes=5, flows=1, periods=[100], lossy=True, reliability=reliability)
    network, flow = scenario.network, scenario.flows[0]
    graph, ratios = nx.DiGraph(network.links), dict(zip(network.links, network.delivery_ratio.tolist(), strict=True))
    fewest = min(
        sum(tries)
        for source in flow.sources
        for path in nx.all_simple_paths(graph, source, flow.destinations)
        for tries in product(range(1, 11), repeat=len(path) - 1)
        if math.prod(1 - (1 - ratios[hop]) ** n for hop, n in zip(pairwise(path), tries, strict=True))
        >= reliability - 1e-14
    )
    plan = tdmasim.plan(scenario)
    assert (delays(plan), cells(plan)) == ([fewest], fewest)
    assert plan.upper_bound == pytest.approx(flow.due_s / SLOT_S / fewest)
