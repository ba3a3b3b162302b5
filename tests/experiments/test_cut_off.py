"""Demand that is left out, for any reason, counts as unserved."""

import json

import pandas as pd
import pytest

import tdmasim
from tdmasim.reporting.text import headroom, what_if_wording
from tests.support import CASES, command, scenario_of

CUT_OFF, RECONNECT = (CASES / "reported" / f"{name}.toml" for name in ("site-cut-off", "reconnect"))
RAIN, DRY = ({"phy.absorption_db_per_km": loss} for loss in (30, 15))
QUICK = {"plan.method": "jrs", "simulation.duration_s": 0.2}
SITES = "id,x,y,gateway,down (Mbit/s)\ng,0,0,yes,\na,100,0,,1\nfar,900,0,,2\nlost,,,,5\nrelay,0,900,,0\n"


def unreachable(result):
    named = [reason.node for reason in result.service_reasons if reason.cause == "unreachable"]
    assert (list(result.unreachable), result.service == "short") == (named, bool(result.service_reasons))
    return named


@pytest.fixture(scope="module")
def plans():
    return {
        name: tdmasim.plan(tdmasim.load_scenario(CUT_OFF, QUICK | own)) for name, own in (("dry", DRY), ("wet", RAIN))
    }


@pytest.fixture
def sites(tmp_path):
    (tmp_path / "sites.csv").write_text(SITES)
    return lambda topology=(), **sections: tdmasim.build_scenario(
        {"file": tmp_path / "sites.csv", **dict(topology)}, radio={"range_m": 100}, **sections
    )


def test_a_site_that_rain_cuts_off_makes_service_short(plans, tmp_path):
    assert tdmasim.simulate(plans["dry"]).service == "met"
    plans["wet"].save(tmp_path / "plan.json")
    assert json.loads((tmp_path / "plan.json").read_text())["unreachable"] == ["B"]
    result = tdmasim.simulate(tdmasim.load_plan(tmp_path / "plan.json"))
    assert (result.verdict, unreachable(result), result.unserved_bps) == ("pass", ["B"], 60e6)
    assert result.demand_met == pytest.approx(0.5)
    assert "but 1 site is not connected" in headroom.about_headroom(plans["wet"])[0]


def test_changed_settings_cut_a_site_off_and_connect_it_again(plans):
    dry, wet = plans["dry"].scenario, plans["wet"].scenario
    assert dry.with_settings(RAIN).model_dump() == wet.model_dump()
    assert wet.with_settings(DRY).model_dump() == dry.model_dump()


def test_a_saved_plan_follows_changed_settings(plans):
    assert unreachable(tdmasim.simulate(plans["dry"].with_settings(RAIN))) == ["B"]
    assert tdmasim.adapt_rates(plans["dry"], RAIN).unreachable == ("B",)
    result = tdmasim.simulate(plans["wet"].with_settings(DRY))
    assert [(reason.flow, reason.cause) for reason in result.service_reasons] == [
        ("B-down", "no_rate"),
        ("B-up", "no_rate"),
    ]


def test_a_plan_of_version_2_gets_its_sites_back_from_its_warnings(plans, tmp_path):
    data = json.loads(plans["wet"].model_dump_json(exclude_none=True)) | {"version": 2}
    del data["unreachable"], data["scenario"]["unserved"]
    data["scenario"]["warnings"] = ["No down flow was made for 1 node cut off from the gateways: B."]
    (tmp_path / "plan.json").write_text(json.dumps(data))
    assert unreachable(tdmasim.simulate(tdmasim.load_plan(tmp_path / "plan.json"))) == ["B"]


def test_every_study_is_short(plans):
    wet = plans["wet"]
    table = tdmasim.compare(wet.scenario, ["round-robin"], schedules=[[[("G", "A")], [("A", "G")]]], plans=[wet])
    assert table[["service", "unreachable_sites"]].to_numpy().tolist() == [["short", 1]] * 3
    assert tdmasim.load_curve(wet, [0.5])["service"].tolist() == ["short"]


@pytest.mark.parametrize("largest_component", [False, True])
def test_each_cell_of_a_sweep_serves_the_sites_that_it_connects(sites, largest_component):
    scenario = sites({"largest_component": largest_component})
    table = tdmasim.sweep({"scenario": scenario, "grid": {"radio.range_m": [100, 800]}}, workers=1)
    assert table["unreachable_sites"].tolist() == [2, 1]
    assert table["predicted_bps"].tolist() == pytest.approx([1e6, 3e6])


@pytest.mark.parametrize("largest_component", [False, True])
@pytest.mark.parametrize(
    ("traffic", "expected", "unserved_bps"),
    [(None, {"far", "lost"}, 7e6), ({"to_sink": "g", "demand_bps": 1e6}, {"far", "lost", "relay"}, 3e6)],
)
def test_sites_without_a_path_or_a_position_are_unserved(sites, largest_component, traffic, expected, unserved_bps):
    result = tdmasim.simulate(tdmasim.plan(sites({"largest_component": largest_component}, traffic=traffic)))
    assert (set(unreachable(result)), result.unserved_bps) == (expected, unserved_bps)
    assert result.demand_met == pytest.approx(1e6 / (1e6 + unserved_bps))


def test_a_dataframes_site_without_a_position_is_unserved(sites, tmp_path):
    scenario = tdmasim.build_scenario(pd.read_csv(tmp_path / "sites.csv"), radio={"range_m": 100})
    assert (set(scenario.unreachable), scenario.unserved_bps) == ({"far", "lost"}, 7e6)


def test_the_flows_of_a_file_may_be_unserved_but_must_name_sites(sites, tmp_path):
    (flows := tmp_path / "flows.csv").write_text("source,destination,demand_bps\na,g,1000\nfar,a,20\ng,lost,3\n")
    scenario = sites(traffic={"file": flows})
    assert (len(scenario.flows), set(scenario.unreachable), scenario.unserved_bps) == (1, {"far", "lost"}, 23)
    flows.write_text("source,destination\na,g\na,fra\n")
    with pytest.raises(tdmasim.InputError, match="no node 'fra'"):
        sites(traffic={"file": flows})


def test_a_one_way_link_cuts_off_the_site_and_not_the_sink():
    links = [("a", "s"), ("s", "b")]
    scenario = tdmasim.build_scenario({"links": links, "directed": True}, traffic={"to_sink": "s"})
    assert scenario.unreachable == ("b",)


def test_with_every_site_cut_off_or_a_listed_flow_there_is_an_error(plans):
    with pytest.raises(tdmasim.InputError, match="has no path"):
        plans["dry"].scenario.with_settings({"phy.absorption_db_per_km": 0, "radio.range_m": 10})
    with pytest.raises(tdmasim.InputError, match="has no path"):
        scenario_of({"a": (0, 0), "b": (100, 0), "c": (900, 0)}, ["ab", "ac"])


def test_what_if_ranks_first_the_changes_that_connect_sites():
    scenario = tdmasim.load_scenario(RECONNECT)
    table = tdmasim.what_if(scenario, add=[CASES / "reported" / "reconnect-relay.csv"], each="gateway", workers=1)
    assert table["connected"].tolist() == [[], *[["V1", "V2", "V3"]] * 4, [], []]
    assert table["service"].tolist() == ["short", *["met"] * 4, "short", "short"]
    assert set(table["effect"][1:5]) == {"better"}
    assert table.loc[table["subject"] == "Relay", "headroom"].item() == pytest.approx(3.2, abs=0.05)
    as_it_is, best = what_if_wording.about_changes(table, "colgen")[0].split(" Best gain: ")
    assert "3 sites are not connected" in as_it_is
    assert "connects 3 sites (V1, V2, V3)" in best


def test_what_if_connects_a_site_that_had_no_position(sites, tmp_path):
    (tmp_path / "new.csv").write_text("id,x,y\nlost,0,100\n")
    row = tdmasim.what_if(sites(), add=[tmp_path / "new.csv"], workers=1).iloc[1]
    assert row[["connected", "connected_bps", "unreachable_sites"]].tolist() == [["lost"], 5e6, 1]


def test_a_loss_is_short_if_it_cuts_a_site_off_and_is_never_better():
    flows = [{"source": "g", "destination": name, "demand_bps": 1e6} for name in "ab"]
    scenario = scenario_of({"g": (0, 0), "a": (100, 0), "b": (200, 0)}, flows)
    table = tdmasim.what_if(scenario, each="node", workers=1).set_index("subject")
    assert table.loc["a", ["effect", "service", "unreachable_sites"]].tolist() == ["cuts off", "short", 1]
    assert table.loc["b", "effect"] == "less demand"


def test_the_command_counts_the_site_in_every_share_and_fails_when_strict():
    done = command("run", CUT_OFF, "--method", "jrs", "--set", "phy.absorption_db_per_km=30", "--strict")
    text = " ".join(done.stdout.split())
    assert done.returncode == 1
    assert "site B, so 60.00 Mbit/s of demand is unserved. In all, 50.0% of the demand is met." in text
    assert "the smallest share of demand met is 0%" in text
