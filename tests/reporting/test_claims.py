"""Advice follows from a plan's figures, and no sentence claims more than its bound covers."""

import pytest

import tdmasim
from tdmasim.model.plan import Search
from tdmasim.reporting.text import advice
from tdmasim.reporting.text.summary.sections import summarise
from tests.reporting.networks import sensors
from tests.support import CASES, chain, scenario_of


def said(plan, result=None):
    summary = summarise(plan, result)
    return " ".join([summary.answer, *summary.facts, *summary.advice, *summary.method])


def as_searched(plan, stop_reason, method="colgen", **fields):
    """Return the plan as if a search had ended with it, so that no test depends on how fast the machine is."""
    search = Search(stop_reason=stop_reason, iterations=7, history=())
    return plan.model_copy(update={"method": method, "search": search, **fields})


def four_hops(demand_bps, objective="max-min", **sections):
    """Plan one link at a time, which carries 2.5 Mbit/s. A relay's bound is half of a link: 5 Mbit/s."""
    flows = [{"source": "a", "destination": "e", "demand_bps": demand_bps}]
    scenario = chain("abcde", flows, {"duplex": "half"}, **sections)
    return tdmasim.plan(scenario, method="round-robin", objective=objective)


def reported_grid(share_of_demand):
    demands = {"traffic.down_bps": 500e6 * share_of_demand, "traffic.up_bps": 10e6 * share_of_demand}
    scenario = tdmasim.load_scenario(CASES / "reported" / "bound-below-demand.toml", demands)
    return tdmasim.plan(scenario, method="shortest-path")


def test_the_reported_grid_is_told_to_change_its_demand_or_its_network():
    text = said(as_searched(reported_grid(1), "time-limit"))
    assert "Lower the demand, or add capacity" in text
    assert "more time" not in text


@pytest.mark.parametrize("objective", ["sum", "max-min"])
@pytest.mark.parametrize(
    ("stop_reason", "longer"),
    [("time-limit", "more time"), ("iteration-limit", "more rounds"), ("gap-tolerance", "a lower plan.gap_tolerance")],
)
def test_a_longer_search_is_advised_only_where_the_bound_allows_the_demand(objective, stop_reason, longer):
    within, beyond = (said(as_searched(four_hops(bps, objective), stop_reason)) for bps in (4e6, 6e6))
    assert (longer in within, "Lower the demand" in within) == (True, False)
    assert (longer in beyond, "Lower the demand" in beyond) == (False, True)


def test_another_method_is_no_cure_where_the_bound_is_below_the_demand():
    text = said(four_hops(6e6))
    assert text.index("no method can carry all of it") < text.index("colgen may carry more of it")
    assert "First try" not in text


def test_the_bound_on_the_total_counts_where_only_some_flows_have_a_demand():
    flows = [{"source": "a", "destination": "b", "demand_bps": 11e6}, ("a", "b")]
    assert "Lower the demand" in said(tdmasim.plan(chain("ab", flows), method="round-robin", objective="sum"))


def test_a_search_is_no_cure_for_what_the_run_and_not_the_plan_loses():
    plan = as_searched(four_hops(2e6, simulation={"load": 2}), "time-limit")
    result = tdmasim.simulate(plan)
    assert result.service == "short"
    assert advice.first_steps(plan, result) == []


def test_more_time_is_no_cure_for_deadlines_that_the_bound_rules_out():
    # Two hops of 10 ms cannot arrive within 10 ms.
    plan = tdmasim.plan(sensors(0.01), method="deadline")
    text = said(as_searched(plan, "time-limit", "deadline", upper_bound=0.5, warnings=()))
    assert "no frame with dedicated cells meets every deadline" in text
    assert "more time" not in text


def test_a_deadline_bound_names_the_frame_length_that_the_scenario_fixes():
    plan = tdmasim.plan(sensors(0.05).with_settings({"frame.slots": 100}), method="deadline")
    assert "no frame of 100 slots with dedicated cells" in said(plan)


def test_the_gap_is_not_called_closed_beside_an_open_gap_in_headroom():
    plan = as_searched(four_hops(1e6), "optimal")
    assert "The objective is proven, but the headroom has a gap of 50.0%" in said(plan)
    assert "gap closed" not in said(plan)
    assert "gap closed" in said(plan.model_copy(update={"headroom_bound": plan.headroom}))


def test_a_stalled_search_says_so_and_asks_for_no_more_time():
    plan = as_searched(four_hops(1e6), "stalled")
    assert "both the headroom and its bound had stopped improving" in said(plan)
    assert advice.first_steps(plan) == []


def two_of_one_sender(**sections):
    return scenario_of({"a": (0, 0), "b": (100, 0), "c": (0, 100)}, ["ab", "ac"], **sections)


def test_max_min_proves_the_smallest_rate_and_not_the_total():
    text = said(tdmasim.plan(two_of_one_sender(), method="shortest-path", objective="max-min"))
    assert "has a higher smallest rate. The total is not proven" in text


@pytest.mark.parametrize(("slots", "loses"), [(3, True), (4, False)])
def test_a_fixed_frame_is_not_called_optimal_for_what_only_the_prediction_reaches(slots, loses):
    # Two links share one beam. Of three slots, one of them gets a third of 10 Mbit/s.
    plan = tdmasim.plan(two_of_one_sender(frame={"slots": slots}), method="shortest-path", objective="max-min")
    assert ("gives 3.33 Mbit/s, which is not proven to be the best" in said(plan)) == loses
    assert ("divides time freely" in said(plan)) == loses


@pytest.mark.parametrize(
    ("change", "outdated"),
    [({"flows[0].demand_bps": 2e6}, True), ({"flows[0].weight": 2}, True), ({"simulation.load": 0.5}, False)],
)
def test_a_saved_plan_is_optimal_only_for_what_its_flows_asked_for(change, outdated):
    plan = four_hops(1e6).with_settings(change)
    assert (plan.optimal, "optimal" in said(plan), "Plan the scenario again" in said(plan)) == (
        not outdated,
        not outdated,
        outdated,
    )


@pytest.mark.parametrize("change", [{"flows[1].deadline_s": 0.01}, {"frame.slot_s": 0.05}])
def test_a_saved_plan_promises_nothing_of_other_deadlines_or_slots(change):
    plan = tdmasim.plan(sensors(0.05), method="deadline")
    assert "meets every deadline" in said(plan)
    text = said(plan.with_settings(change))
    assert "meets every deadline" not in text
    assert "optimal" not in text


def test_an_outdated_bound_is_not_shared_in_a_comparison():
    # One beam carries 10 Mbit/s, and two carry 20. The round robin still sends on one at a time.
    saved = tdmasim.plan(two_of_one_sender(), method="round-robin").with_settings({"radio.beams": 2})
    table = tdmasim.compare(saved.scenario, ["round-robin"], plans=[saved])
    assert (table["upper_bound"][0], table["gap"][0]) == pytest.approx((20e6, 0.5))
    assert table.loc[1, ["upper_bound", "gap"]].isna().all()
