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
