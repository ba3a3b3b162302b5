"""Whether users get what they asked for, which a pass does not say."""

import math

import pytest

import tdmasim
from tests.simulation.by_hand import cell, plan_of
from tests.support import CASES, EDGE_BPS, chain, scenario_of, with_slots


def flow(ends, **keys):
    return {"source": ends[0], "destination": ends[1], **keys}


def outcome(result):
    return result.verdict, result.service, [(reason.flow, reason.cause) for reason in result.service_reasons]


def test_a_relay_that_carries_5_of_8_mbit_passes_with_short_service():
    result = tdmasim.simulate(tdmasim.plan(tdmasim.load_scenario(CASES / "reported" / "demand-not-met.toml")))
    assert outcome(result) == ("pass", "short", [("f0", "demand")])
    assert "5.00 Mbit/s of the 8.00 Mbit/s" in result.service_reasons[0].message
    assert result.flows.loc[0, ["demand_bps", "demand_met"]].tolist() == pytest.approx([8e6, 5 / 8])


@pytest.mark.parametrize(("demand_bps", "service"), [(None, "met"), (4e6, "met"), (10.05e6, "met"), (10.2e6, "short")])
def test_a_demand_is_met_to_within_the_tolerance(demand_bps, service):
    result = tdmasim.simulate(tdmasim.plan(chain("ab", [flow("ab", demand_bps=demand_bps)], simulation={"load": 0.5})))
    share = min(EDGE_BPS / demand_bps, 1) if demand_bps else math.nan
    assert (result.service, result.flows["demand_met"][0]) == (service, pytest.approx(share, nan_ok=True))


def test_a_flow_that_sum_starves_has_short_service():
    result = tdmasim.simulate(tdmasim.plan(chain("abc", ["ab", "ac"], {"duplex": "half"})))
    assert outcome(result) == ("pass", "short", [("f1", "no_rate")])


def test_a_run_at_twice_its_capacity_is_not_judged_but_is_short():
    result = tdmasim.simulate(tdmasim.plan(chain("ab", [flow("ab", demand_bps=EDGE_BPS)], simulation={"load": 2})))
    assert outcome(result) == ("pass", "short", [("f0", "undelivered")])
    assert result.flows["demand_met"][0] == pytest.approx(1, abs=0.001)


def test_an_offer_above_the_frame_rate_that_spare_slots_carry_is_met():
    result = tdmasim.simulate(tdmasim.plan(chain("ab", [flow("ab", demand_bps=1e6)], simulation={"load": 2})))
    assert outcome(result) == ("pass", "met", [])


def test_a_demand_that_collides_is_not_shown_as_met(tmp_path):
    flows = [flow("ab", demand_bps=EDGE_BPS), flow("cd", demand_bps=EDGE_BPS)]
    result = tdmasim.simulate(with_slots(chain("abcd", flows), "0ab 0cd", tmp_path))
    assert outcome(result) == ("fail", "short", [("f0", "undelivered")])
    assert result.flows["demand_met"].tolist() == [0, 1]


@pytest.mark.parametrize(("packets", "errors", "service"), [(2, 0, "met"), (2, 1, "short"), (5000, 0, "short")])
def test_a_scripts_traffic_is_served_or_not(packets, errors, service):
    plan = tdmasim.plan(chain("ab", simulation={"duration_s": 1, "packet_error_rate": errors}))
    assert tdmasim.simulate(plan, sources={"f0": lambda _: [0.5] * packets}).service == service


@pytest.mark.parametrize(("arrivals", "duration_s"), [("poisson", 2), ("on-off", 60)])
def test_sampling_error_alone_does_not_make_service_short(arrivals, duration_s):
    """The runs are long enough for a standard error of 3% or less, since chance never excuses more than 10%."""
    settings = {"arrivals": arrivals, "duration_s": duration_s, "engine": "compiled"}
    plan = tdmasim.plan(chain("abc", simulation=settings))
    assert {tdmasim.simulate(plan.with_settings({"seed": seed})).service for seed in range(10)} == {"met"}


def test_a_packet_starts_at_its_paths_gateway_and_each_gateway_has_its_load():
    flows = [flow((["a", "c"], "b")), flow(("b", ["a", "c"]))]
    plan = plan_of(chain("abc", flows), [["ab"], ["cb"], ["bc"], ["ab"]], [{"ab": 5e6, "cb": 2e6}, {"bc": 1e6}])
    events = []
    result = tdmasim.simulate(plan, on_event=events.append)
    assert {event.node for event in events if (event.kind, event.flow) == ("created", "f0")} == {"a", "c"}
    assert (result.verdict, result.flows["source"].tolist()) == ("pass", ["a|c", "b"])
    assert result.gateways["id"].tolist() == ["a", "c"]
    assert result.gateways.drop(columns="id").to_numpy().ravel() == pytest.approx(
        [1, 5e6, 0, 5e6, 0, 5e6, 2, 2e6, 1e6, 2e6, 1e6, 3e6], rel=0.002
    )


def test_a_flow_to_any_gateway_stops_where_it_is_nearest_to_one():
    plan = plan_of(chain("abcdef", [flow(("c", ["a", "f"])), flow((["a", "f"], "b"))]), [["cb"], ["ab"]], [{}, {}])
    assert [(found.flow, found.stops_at) for found in tdmasim.check(plan).unrouted] == [("f0", "b")]


def test_the_result_has_the_plans_headroom():
    result = tdmasim.simulate(tdmasim.plan(chain("ab", [flow("ab", demand_bps=4e6)])))
    assert (result.headroom, result.headroom_bound) == pytest.approx((2.5, 2.5))


def test_results_and_findings_show_briefly_and_keep_names_as_text():
    scenario = scenario_of({"<b>x": (0, 0), "y": (100, 0), "z": (200, 0)}, [("<b>x", "y"), ("z", "y")])
    plan = plan_of(scenario, [[cell(("<b>x", "y")), "zy"]], [{("<b>x", "y"): 1e7}, {"zy": 1e7}])
    result, findings = tdmasim.simulate(plan), tdmasim.check(plan)
    assert repr(result) == "<Result fail, service short: predicted 20000000, frame 20000000, measured 0 bit/s>"
    assert str(findings) == "<Findings not valid: 1 violation (decoders 1), 0 flows without a route>"
    for page in (result._repr_html_(), findings._repr_html_()):
        assert "&lt;b&gt;x" in page
        assert "<b>x" not in page
