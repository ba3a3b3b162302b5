"""Plans with wires, uplinks, fixed antennas and fixed channels, against arithmetic and against enumeration."""

import pytest

import tdmasim
from tests.mesh_oracle import MeshOracle, mixed_case, scenario_for
from tests.support import chain

METHODS = ("colgen", "jrs", "shortest-path", "round-robin")
FIXED = {"channels": 3, "channel_switching": "none", "beamwidth_deg": 360, "duplex": "full", "decoders": 1}
HOP_BPS = 10e6  # This is the capacity of a link as long as the range.


def built(nodes, flows, wires=(), links=None, radio=None, **sections):
    """Nodes as {id: (x, y)} or {id: (x, y, other fields)}, and wires as (source, target, capacity)."""
    topology = {
        "nodes": [{"id": name, "x": x, "y": y} | dict(*more) for name, (x, y, *more) in nodes.items()],
        "wires": [{"source": a, "target": b, "capacity_bps": bps} for a, b, bps in wires],
        "links": links,
    }
    flows = [flow if isinstance(flow, dict) else {"source": flow[0], "destination": flow[1]} for flow in flows]
    return tdmasim.build_scenario(topology, radio={"range_m": 100} | (radio or {}), flows=flows, **sections)


@pytest.mark.parametrize("seed", [2, 4, 5, 6, 9, 14, 15])
def test_colgen_finds_the_optimum_over_every_assignment_and_no_bound_is_below_it(seed):
    case = mixed_case(seed)
    oracle, scenario = MeshOracle(case), scenario_for(case)
    best = oracle.optimum()
    for method in METHODS:
        plan = tdmasim.plan(scenario, method)
        oracle.assert_valid(plan)
        assert plan.objective_value <= best * (1 + 1e-6) <= plan.upper_bound * (1 + 2e-6)
        assert method != "colgen" or plan.objective_value == pytest.approx(best, rel=2e-4)


@pytest.mark.parametrize("method", METHODS)
def test_a_site_behind_a_wire_gets_the_whole_rate_of_its_radio_hop(method):
    scenario = built({"g": (0, 0), "a": (100, 0), "b": (9000, 0)}, [("g", "b")], [("a", "b", 1e9)])
    plan = tdmasim.plan(scenario, method)
    assert (plan.throughput_bps, plan.frame.throughput_bps) == pytest.approx((HOP_BPS, HOP_BPS))
    assert [path.nodes for path in plan.flows[0].paths] == [("g", "a", "b")]
    assert {link for links in plan.frame.sets for link in links} == {("g", "a")}


@pytest.mark.parametrize("objective", ["max-min", "proportional-fair"])
@pytest.mark.parametrize("method", METHODS)
def test_two_sites_share_an_uplink_in_each_direction(method, objective):
    nodes = {"g": (0, 0, {"uplink_bps": 10e6}), "a": (1, 0), "b": (-1, 0)}
    flows = [(["g"], "a"), (["g"], "b"), ("a", ["g"]), ("b", ["g"])]
    plan = tdmasim.plan(built(nodes, flows), method, objective=objective)
    assert [flow.rate_bps for flow in plan.frame.flows] == pytest.approx([5e6] * 4, rel=0.02)
    assert plan.upper_bound == pytest.approx(5e6, rel=1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_headroom_ends_where_the_uplink_is_full(method):
    nodes = {"g": (0, 0, {"uplink_bps": 3e6}), "a": (100, 0)}
    plan = tdmasim.plan(built(nodes, [{"source": ["g"], "destination": "a", "demand_bps": 2e6}]), method)
    assert (plan.headroom, plan.headroom_bound) == pytest.approx((1.5, 1.5), rel=1e-4)


@pytest.mark.parametrize("method", METHODS)
def test_a_network_of_wires_alone_needs_no_cell(method):
    scenario = built({"a": (0, 0), "b": (900, 0), "c": (1800, 0)}, [("a", "c")], [("a", "b", 4e6), ("b", "c", 3e6)])
    plan = tdmasim.plan(scenario, method)
    assert (plan.frame.throughput_bps, plan.upper_bound) == pytest.approx((3e6, 3e6))
    assert not any(plan.frame.sets)
    assert tdmasim.simulate(plan).verdict == "pass"


@pytest.mark.parametrize(("azimuths", "links"), [((90, 270), 2), ((270, 90), 0), ((90, 90), 0), ((119, 241), 2)])
def test_two_fixed_antennas_have_a_link_only_if_they_face_each_other(azimuths, links):
    a, b = ({"azimuth_deg": deg, "beamwidth_deg": 60} for deg in azimuths)
    nodes = {"a": (0, 0, a), "b": (100, 0, b), "c": (0, 900), "d": (0, 1000)}
    assert tdmasim.network(built(nodes, [("c", "d")])).subgraph("ab").number_of_edges() == links


def test_on_fixed_channels_a_second_beam_doubles_a_chain():
    one, two = (tdmasim.plan(chain("abcd", radio=FIXED | {"beams": beams}), "colgen") for beams in (1, 2))
    assert {cell.channel for cells in one.frame.cells for cell in cells} == {0}
    assert (one.throughput_bps, one.upper_bound) == pytest.approx((HOP_BPS / 2, HOP_BPS / 2), rel=2e-4)
    assert two.throughput_bps == pytest.approx(HOP_BPS)


def pinned_chain():
    links = [{"source": "a", "target": "b", "channel": 44}, {"source": "b", "target": "c", "channel": 36}]
    return built({"a": (0, 0), "b": (100, 0), "c": (200, 0)}, [("a", "c")], links=links, radio=FIXED | {"beams": 2})


@pytest.mark.parametrize("method", METHODS)
def test_links_keep_the_channels_that_they_are_given(method):
    frame = tdmasim.plan(pinned_chain(), method).frame
    labels = {cell.link: frame.channel_labels[cell.channel] for cells in frame.cells for cell in cells}
    assert labels == {("a", "b"): "44", ("b", "c"): "36"}


@pytest.mark.parametrize(
    ("channels", "is_valid"), [((44, 36), True), ((1, 0), True), ((None, None), True), ((36, 44), False)]
)
def test_an_outside_schedule_gives_pinned_channels_by_label_or_by_index_or_not_at_all(channels, is_valid):
    plan = tdmasim.load_schedule(pinned_chain(), [[("a", "b", channels[0]), ("b", "c", channels[1])]])
    assert {found.rule for found in tdmasim.check(plan).violations} == (set() if is_valid else {"channel_switch"})


def test_an_outside_schedule_is_routed_over_wires_and_within_uplinks():
    nodes = {"g": (0, 0, {"uplink_bps": 4e6}), "a": (100, 0), "b": (9000, 0)}
    scenario = built(nodes, [(["g"], "b")], [("a", "b", 1e9)])
    with pytest.warns(UserWarning, match="A wire needs no slot"):
        plan = tdmasim.load_schedule(scenario, [[("g", "a")], [("a", "b")]])
    assert plan.throughput_bps == pytest.approx(4e6)
    assert tdmasim.check(plan).valid
    assert tdmasim.load_schedule(scenario, [[("g", None)]]).throughput_bps == pytest.approx(4e6)
    slower = plan.with_settings({"topology.nodes.0.uplink_bps": 1e6, "topology.wires.0.capacity_bps": 2e6})
    assert [found.rule for found in tdmasim.check(slower).violations] == ["capacity"] * 2


def test_the_queries_of_a_scheduler_know_of_wires_and_fixed_channels():
    scenario = chain("abc", radio=FIXED | {"decoders": 2})
    assert tdmasim.rates(scenario, [("a", "b", 1), ("b", "c", 1)]) == pytest.approx([HOP_BPS] * 2)
    assert tdmasim.rates(scenario, [("a", "b", 0), ("b", "c", 1)]) is None
    assert tdmasim.rates(pinned_chain(), [("a", "b", 0)]) is None
    wired = built({"a": (0, 0), "b": (100, 0), "c": (200, 0)}, [("a", "c")], [("a", "b", 1e9)])
    assert tdmasim.rates(wired, [("a", "b")]) is None
    assert tdmasim.network(wired).edges["a", "b"]["wired"]
    assert tdmasim.conflict_graph(wired).degree["a", "b"] == 0


def periodic(source, destination, period_slots=20):
    return {"source": source, "destination": destination, "period_s": period_slots * 0.01}


SENSORS = {
    "plan": {"method": "deadline", "max_iterations": 60},
    "frame": {"slot_s": 0.01, "packets_per_slot": 1},
    "simulation": {"packet_bytes": 100},
}


@pytest.mark.parametrize(("wire_bps", "slots"), [(1e9, 3), (80e3, 3), (20e3, 6)])
def test_under_deadlines_a_wire_takes_the_time_of_its_packet(wire_bps, slots):
    nodes = {"a": (0, 0), "b": (100, 0), "c": (900, 0), "d": (1000, 0)}
    plan = tdmasim.plan(built(nodes, [periodic("a", "d")], [("b", "c", wire_bps)], **SENSORS))
    assert (plan.flows[0].worst_delay_s, plan.upper_bound) == pytest.approx((slots * 0.01, 20 / slots))
    result = tdmasim.simulate(plan)
    assert (result.verdict, result.flows.delay_max_s[0]) == ("pass", pytest.approx(slots * 0.01))


def test_under_deadlines_packets_may_queue_at_an_uplink():
    nodes = {"g": (0, 0, {"uplink_bps": 40e3}), "a": (100, 0), "b": (-100, 0), "c": (0, 100)}
    flows = [periodic(["g"], name) for name in "abc"] + [periodic(name, ["g"]) for name in "abc"]
    plan = tdmasim.plan(built(nodes, flows, **SENSORS))
    result = tdmasim.simulate(plan)
    assert (result.verdict, result.service) == ("pass", "met")
    assert result.flows.delay_max_s.max() >= 0.07  # The third packet leaves the uplink after six slots.


def test_under_deadlines_an_uplink_takes_no_more_flows_than_it_can_carry():
    nodes = {"g": (0, 0, {"uplink_bps": 8e3}), "a": (100, 0), "b": (-100, 0), "c": (0, 100)}
    plan = tdmasim.plan(built(nodes, [periodic(name, ["g"]) for name in "abc"], **SENSORS))
    assert "1 flow got no cells" in plan.warnings[0]
    assert plan.throughput_bps == pytest.approx(8e3)


@pytest.mark.parametrize("beams", [1, 2])
def test_under_deadlines_links_keep_their_channels(beams):
    flows = [periodic("a", "e", 4), periodic("e", "a", 8)]
    plan = tdmasim.plan(chain("abcde", flows, FIXED | {"beams": beams}, **SENSORS))
    assert tdmasim.check(plan).valid
    assert tdmasim.simulate(plan).verdict == "pass"


def test_tsch_refuses_what_its_stacks_cannot_do():
    nodes, flows = {"a": (0, 0), "b": (100, 0), "c": (900, 0)}, [periodic("a", "b")]
    with pytest.raises(tdmasim.InputError, match="no place for the wires b–c"):
        built(nodes, flows, [("b", "c", 1e9)], tsch={})
    with pytest.raises(tdmasim.InputError, match="every cell hops"):
        built(nodes, flows, radio={"channel_switching": "none"}, tsch={})
