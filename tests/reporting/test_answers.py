"""A summary opens with the answer to the scenario's question, and tells each fact once."""

import re

import pytest

import tdmasim
from tdmasim.cli.summaries import show_plan, show_run
from tdmasim.reporting.charts import run_charts
from tdmasim.reporting.text.summary.sections import summarise
from tests.reporting.networks import between_gateways, sensors
from tests.support import chain, scenario_of

BRIEF = {"duration_s": 1, "warmup_s": 0.2}


def planned(scenario, **options):
    return tdmasim.plan(scenario, **{"method": "round-robin"} | options)


def summary_of(plan, **options):
    return summarise(plan, tdmasim.simulate(plan, **options))


@pytest.fixture
def printed(capsys, monkeypatch):
    monkeypatch.delenv("COLUMNS", raising=False)

    def lines(plan, result=None):
        show_run(plan, result) if result else show_plan(plan)
        return capsys.readouterr().out.splitlines()

    return lines


def one_link(*demands_bps, **simulation):
    """Flows that share one link of 10 Mbit/s."""
    return chain(
        "ab",
        [{"source": "a", "destination": "b", "demand_bps": bps} for bps in demands_bps],
        simulation=BRIEF | simulation,
    )


def test_throughput_is_set_against_the_prediction_and_the_bound(printed):
    # Four hops in turn carry 2.5 Mbit/s, and a half-duplex relay at most 5.
    plan = planned(chain("abcde", radio={"duplex": "half"}, simulation=BRIEF))
    assert printed(plan)[0] == "The plan predicts 2.50 Mbit/s, against a proven bound of 5.00 Mbit/s."
    lines = printed(plan, tdmasim.simulate(plan))
    assert lines[0] == (
        "The network delivered 2.50 Mbit/s, against 2.50 Mbit/s predicted and a proven bound of 5.00 Mbit/s."
    )
    assert [line.split(":")[0] for line in lines[1:3]] == ["Verdict", "Service"]
    assert " ".join(lines).count("5.00 Mbit/s") == 1


def test_starved_flows_are_named_once_before_the_pass_and_asked_for_nothing(printed):
    # The largest total gives a's one beam to the shorter, faster link.
    plan = tdmasim.plan(scenario_of({"a": (0, 0), "b": (50, 0), "c": (-100, 0)}, ["ab", "ac"], simulation=BRIEF))
    lines = printed(plan, tdmasim.simulate(plan))
    text = "\n".join(lines)
    assert lines[1] == "Service: short.  1 of 2 flows gets nothing (f1)."
    assert lines[2].startswith("Verdict: pass.")
    assert (text.count("nothing"), "ask" in text) == (1, False)
    assert text.index("Total") < text.index("Method:") < text.index("RT-LP")
    assert printed(plan)[1] == "1 of 2 flows gets nothing (f1)."


@pytest.mark.parametrize(
    ("objective", "opening"),
    [
        ("max-min", "The smallest rate was 5.00 Mbit/s"),
        ("proportional-fair", "The geometric mean rate was 5.00 Mbit/s"),
    ],
)
def test_another_objective_is_measured_as_such_and_the_total_follows(objective, opening):
    answer = summary_of(planned(chain("ab", ["ab", "ab"], simulation=BRIEF), objective=objective)).answer
    assert answer.startswith(f"{opening}, against 5.00 Mbit/s predicted")
    assert answer.endswith("the network delivered 10.00 Mbit/s in all.")


def test_headroom_leads_only_a_run_that_bears_the_plan_out():
    good, lossy = (summary_of(planned(one_link(4e6, packet_error_rate=rate))) for rate in (0, 0.5))
    assert good.answer.startswith("Headroom: demand can grow 2.5 times")
    assert good.answer.endswith("delivered 4.000 Mbit/s for a demand of 4.000 Mbit/s.")
    assert lossy.answer.startswith("The network delivered ")
    assert lossy.facts[0].startswith("Predicted headroom: demand can grow 2.5 times")
    assert [status.label for status in lossy.statuses] == ["Verdict", "Service"]
    assert "lost to packet_error" in lossy.statuses[0].details[0]
    assert "lost to" not in " ".join([lossy.statuses[1].text, *lossy.statuses[1].details])


def test_traffic_beyond_the_demand_is_not_set_against_the_bound():
    answer = summary_of(planned(one_link(4e6, load=4))).answer
    assert answer.startswith("At load 4, the total within the demands was 4.00 Mbit/s, against 4.00 Mbit/s")


def test_flows_that_send_nothing_do_not_pass_for_punctual():
    plan = tdmasim.plan(sensors(0.05), method="deadline")
    assert summarise(plan).answer.startswith("The plan meets every deadline; the tightest flow is c")
    assert summary_of(plan).answer == "Every packet arrived by the deadline."
    silent = summary_of(plan.with_settings({"flows[0].stop_s": 0.5}))
    assert silent.answer == "Every packet arrived by the deadline, in the 1 of 2 flows that sent any."


@pytest.mark.parametrize(("missed", "share"), [(0.00104, "99.89%"), (0.001, "99.90%"), (0.25, "75.0%")])
def test_the_share_on_time_is_never_rounded_up(missed, share):
    plan = tdmasim.plan(sensors(0.05), method="deadline")
    result = tdmasim.simulate(plan).model_copy(update={"deadline_missed": missed})
    assert summarise(plan, result).answer.startswith(f"{share} of the packets")


@pytest.mark.parametrize(
    ("demands_bps", "line"),
    [
        ((1e6, 3e6), "Fairness of the shares of demand met: 1.000"),
        ((1e6, 3e6, None), "Fairness of the shares of demand met, among the 2 flows that have a demand: 1.000"),
        ((None, None), "Fairness of the rates: 1.000"),
    ],
)
def test_fairness_is_of_the_share_of_demand_met(demands_bps, line):
    # Each flow has a link of its own, with more time than any demand needs.
    ends = zip(("ab", "ba", "bc"), demands_bps, strict=False)
    flows = [{"source": a, "destination": b, "demand_bps": bps} for (a, b), bps in ends]
    assert summary_of(planned(chain("abc", flows, simulation=BRIEF))).fairness[0].startswith(line)


def test_a_site_without_a_path_is_named_once_and_has_a_share_of_nothing():
    nodes = [{"id": name, "x": x, "y": 0} for name, x in (("g", 0), ("near", 100), ("far", 900))]
    traffic = {"gateways": ["g"], "down_bps": 1e6}
    with pytest.warns(tdmasim.InputWarning, match="No path reaches"):
        scenario = tdmasim.build_scenario({"nodes": nodes}, radio={"range_m": 100}, traffic=traffic, simulation=BRIEF)
    summary = summary_of(planned(scenario))
    told = [summary.answer, *(status.text for status in summary.statuses), *summary.warnings, *summary.advice]
    assert "1 site is not connected" in summary.answer
    assert " ".join(told).count("far") == 1
    assert ": 0.500 " in summary.fairness[0]  # Jain's index of the shares 1 and 0.


def test_a_warning_is_left_out_only_if_the_service_gives_its_explanation():
    plan = planned(one_link(2e7))
    result = tdmasim.simulate(plan)
    warnings = (f"It does not fit: {result.service_reasons[0].message[5:]}", "Another matter: f0")
    assert summarise(plan, result.model_copy(update={"warnings": warnings})).warnings == ["Another matter: f0"]


def test_a_message_counts_many_gateways_instead_of_listing_them():
    places = {"s": (0, 0), "g1": (100, 0), "g2": (0, 100), "g3": (-100, 0), "g4": (0, -100)}
    flows = [{"source": list(places)[1:], "destination": "s", "demand_bps": 2e7}]
    service = summary_of(planned(scenario_of(places, flows, simulation=BRIEF))).statuses[0]
    assert service.text.startswith("Flow f0 (any of 4→s) gets")


def test_charts_with_nothing_to_show_are_left_out():
    plan = planned(one_link(4e6))
    steady = tdmasim.simulate(plan)
    charts = run_charts.flow_rates, run_charts.delays, run_charts.queues, run_charts.drops
    assert [chart(steady) for chart in charts] == [None] * 4
    assert list(run_charts.headroom(plan, steady).data["total_bps"]) == pytest.approx([10e6, 10e6, 4e6, 4e6], rel=0.01)
    saturated = planned(chain("ab", simulation={"duration_s": 10}))
    assert run_charts.throughput_over_time(tdmasim.simulate(saturated)) is None
    failing = tdmasim.simulate(saturated.with_settings({"simulation.failures": [{"node": "b", "at_s": 5}]}))
    assert run_charts.throughput_over_time(failing) and run_charts.drops(failing)


@pytest.mark.parametrize("mac", ["aloha", "csma", "greedy"])
def test_under_another_mac_the_service_is_the_answer_and_no_frame_is_described(mac, printed):
    plan = planned(chain("abc", radio={"duplex": "half"}, simulation={"duration_s": 0.3, "warmup_s": 0.1, "load": 2}))
    lines = printed(plan, tdmasim.simulate(plan, mac=mac))
    text = "\n".join(lines)
    assert lines[0].startswith(f"Under {mac} at load 2, the network delivered ")
    assert lines[1].startswith("Service: short.")
    assert "Verdict: pass.  There was nothing to judge" in lines[2]
    assert ("No try was lost" in text) == (mac == "greedy")
    assert "--load max" in text
    assert not re.search("frame|colgen|shadow price|would help|adapt-rates", text, re.IGNORECASE)


def test_an_approximate_max_weight_says_so():
    plan = planned(one_link(4e6))
    result = tdmasim.simulate(plan, mac="greedy").model_copy(update={"mac": "max-weight"})
    told = [" ".join(summarise(plan, result.model_copy(update={"approximate": flag})).facts) for flag in (False, True)]
    assert ["approximate" in text for text in told] == [False, True]


def test_a_light_load_under_another_mac_is_not_said_to_meet_the_demand():
    light, full = (summary_of(planned(one_link(4e6)), mac="greedy", load=load).statuses[0] for load in (0.5, 1))
    assert ("meets its demand" in light.text, "meets its demand" in full.text) == (False, True)


def test_the_largest_load_is_set_against_the_bound():
    def every_other_slot(state):
        return [state.links.index(("a", "b"))] * (state.slot % 2)

    answer = summary_of(planned(chain("ab", simulation=BRIEF)), mac=every_other_slot, load="max").answer
    found = re.fullmatch(
        r"The largest load that the policy every_other_slot sustains is (\S+) times .* which is (\S+)% of the proven "
        r"bound of 10.00 Mbit/s \(the plan predicts 10.00 Mbit/s\)\.",
        answer,
    )
    assert (float(found[1]), float(found[2])) == pytest.approx((0.5, 50), rel=0.03)


def test_with_demands_the_largest_load_is_set_against_the_bound_on_headroom():
    answer = summary_of(planned(between_gateways(4e6, simulation=BRIEF), method="jrs"), load="max").answer
    assert re.search(r"the plan's frame sustains .* at least 2\.(49|50) times its demand.* bound of 2.5 ", answer)


def test_a_search_that_sustains_no_load_claims_none():
    summary = summary_of(planned(chain("ab", simulation={"duration_s": 2, "packet_error_rate": 0.5})), load="max")
    assert summary.answer.startswith("No load is sustained under the plan's frame: even at load 0.01")
    assert summary.advice + summary.limits == []
