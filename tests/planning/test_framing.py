import numpy as np
import pytest

import tdmasim
from tdmasim.planning.frames.rounding import spread
from tests.oracle import Oracle
from tests.support import CASES, EDGE_BPS, chain, scenario_of


def weighted(weights, **frame):
    flows = [{"source": name, "destination": "h", "weight": w} for name, w in zip("ab", weights, strict=True)]
    scenario = scenario_of({"h": (0, 0), "a": (100, 0), "b": (-100, 0)}, flows, frame=frame)
    return tdmasim.plan(scenario, objective="max-min")


@pytest.mark.parametrize(("weights", "slots"), [((1, 1), 2), ((2, 5), 7), ((100, 201), 3)])
def test_the_frame_is_the_shortest_that_keeps_99_percent(weights, slots):
    assert len(weighted(weights).frame.slots) == slots


def test_a_sets_slots_are_spread_through_the_frame():
    order = np.array(spread(np.array([30, 20, 10])))
    for number, count in enumerate([30, 20, 10]):
        assert (order == number).sum() == count
        assert np.diff(np.flatnonzero(order == number)).max() <= 60 / count + 1


def test_a_fixed_length_is_used_as_well_as_it_can_be_and_the_loss_is_reported():
    plan = weighted((1, 2), slots=4)
    assert [flow.rate_bps for flow in plan.frame.flows] == pytest.approx([EDGE_BPS / 4, EDGE_BPS * 3 / 4])
    assert "75.0% of the smallest rate" in plan.warnings[0]


def test_a_frame_too_short_for_any_route_fails_and_says_why():
    result = tdmasim.simulate(tdmasim.plan(chain("abc", radio={"duplex": "half"}, frame={"slots": 1})))
    assert (result.verdict, result.reasons[0].cause) == ("fail", "no_route")
    assert "keeps 0.0%" in result.warnings[0]


@pytest.mark.parametrize("objective", ["sum", "max-min"])
def test_a_frame_with_fewer_slots_than_the_plan_has_sets_still_carries_traffic(objective):
    scenario = tdmasim.load_scenario(CASES / "paper-size" / "r300-hd-k3-b60.toml", {"frame.slots": 6})
    plan = tdmasim.plan(scenario, objective=objective)
    Oracle(scenario).assert_valid(plan)
    assert len(plan.frame.slots) == 6 < len(plan.sets)
    assert plan.scenario.objective_value(flow.rate_bps for flow in plan.frame.flows) > 0
