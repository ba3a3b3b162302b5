import math

import pytest

import tdmasim
from tests.support import EDGE_BPS, chain


def test_methods_schedules_and_saved_plans_share_one_table_and_one_bound(tmp_path):
    scenario = chain("abcdef", radio={"duplex": "half"})
    (tmp_path / "all-at-once.csv").write_text("slot,sender,receiver\n0,a,b\n0,b,c\n0,c,d\n0,d,e\n0,e,f\n")
    tdmasim.plan(scenario, "round-robin").save(tmp_path / "saved.json")
    table = tdmasim.compare(
        scenario, schedules=[tmp_path / "all-at-once.csv"], plans=[tmp_path / "saved.json"]
    ).set_index("method")
    assert table.loc["colgen", "measured_bps"] == pytest.approx(EDGE_BPS / 3, rel=0.01)
    assert table.loc[["round-robin", "saved.json"], "gap"].tolist() == pytest.approx([1 - 3 / 5] * 2, abs=1e-3)
    assert table["verdict"].tolist() == ["pass"] * 4 + ["fail", "pass"]
    assert math.isnan(table.loc["all-at-once.csv", "gap"])


def test_a_plan_for_another_network_is_refused():
    with pytest.raises(tdmasim.InputError, match="other nodes or flows"):
        tdmasim.compare(chain("abc"), plans=[tdmasim.plan(chain("abcd"))])


def test_a_plan_for_other_radios_is_not_held_to_the_scenarios_bound():
    with pytest.warns(tdmasim.InputWarning, match="its own bound"):
        table = tdmasim.compare(chain("abc", radio={"duplex": "half"}), ["jrs"], plans=[tdmasim.plan(chain("abc"))])
    assert table["upper_bound"].tolist() == pytest.approx([EDGE_BPS / 2, EDGE_BPS])


def test_a_plan_for_another_link_budget_is_not_held_to_the_scenarios_bound():
    """Every link has the top rate in both, so only the interference differs."""
    phy = {"frequency_hz": 5e9, "tx_power_dbm": 30, "rates": "802.11a"}
    scenario = chain("abcd", ["ab", "dc"], {"beamwidth_deg": 30}, phy=phy | {"side_lobe_db": 0})
    other = tdmasim.plan(scenario.with_settings({"phy.side_lobe_db": 40}))
    assert other.scenario.usable_bps.tolist() == scenario.usable_bps.tolist()
    with pytest.warns(tdmasim.InputWarning, match="its own bound"):
        tdmasim.compare(scenario, [], plans=[other])


def test_service_and_headroom_stand_beside_the_verdict():
    """Round robin gives each of the three hops a third of the time."""
    scenario = chain("abcd", [{"source": "a", "destination": "d", "demand_bps": 4e6}], {"beamwidth_deg": 30})
    table = tdmasim.compare(scenario.with_settings({"radio.decoders": 3}), ["jrs", "round-robin"])
    assert table[["verdict", "service"]].to_numpy().tolist() == [["pass", "met"], ["pass", "short"]]
    assert table["headroom"].tolist() == pytest.approx([10 / 4, 10 / 3 / 4])


@pytest.mark.parametrize("stated", [{}, {"objective": "max-min"}, {"method": "deadline"}])
def test_deadline_joins_for_periodic_flows_and_keeps_its_own_bound(stated):
    """Two hops take two slots of the ten in a period. The others can do no better than meet the demand."""
    flows = [{"source": "a", "destination": "c", "period_s": 0.01}]
    table = tdmasim.compare(chain("abc", flows, {"duplex": "half"}, plan=stated)).set_index("method")
    assert list(table.index) == ["jrs", "colgen", "round-robin", "shortest-path", "deadline"]
    assert table.loc["deadline", ["upper_bound", "cells", "deadline_missed"]].tolist() == pytest.approx([5, 2, 0])
    assert table["upper_bound"][:4].tolist() == pytest.approx([1 if "objective" in stated else 8000 / 0.01] * 4)


def test_a_load_curve_needs_a_flow_that_the_load_scales():
    plan = tdmasim.plan(chain("ab", [{"source": "a", "destination": "b", "period_s": 0.01}]))
    with pytest.raises(tdmasim.InputError, match="periodic, so the load changes nothing"):
        tdmasim.load_curve(plan)


def test_deadline_is_left_out_of_the_default_if_it_cannot_plan_the_periods():
    scenario = chain("ab", [{"source": "a", "destination": "b", "period_s": 0.0105}])
    with pytest.warns(tdmasim.InputWarning, match="deadline was left out"):
        assert len(tdmasim.compare(scenario)) == 4
    with pytest.raises(tdmasim.InputError, match="slots"):
        tdmasim.compare(scenario, ["deadline"])
