import csv

import numpy as np
import pandas as pd
import pytest

import tdmasim
from tests.support import CASES, EDGE_BPS, chain, scenario_of

EMANE_LIKE = {"duplex": "half"}


def slots_of(plan):
    return [sorted(plan.frame.sets[i]) for i in plan.frame.slots]


@pytest.mark.parametrize("objective", ["sum", "max-min"])
@pytest.mark.parametrize(("case", "name"), [("r200-m2-k5-b180", "s.csv"), ("r200-hd-k1-b360", "s.xml")])
def test_an_exported_frame_reads_back_with_the_same_throughput(case, name, objective, tmp_path):
    plan = tdmasim.plan(tdmasim.load_scenario(CASES / "paper-size" / f"{case}.toml"), objective=objective)
    tdmasim.export(plan, tmp_path / name)
    back = tdmasim.load_schedule(plan.scenario, tmp_path / name)
    assert slots_of(back) == slots_of(plan)
    assert back.frame.throughput_bps == pytest.approx(plan.frame.throughput_bps, rel=1e-6)
    assert not [warning for warning in back.warnings if "disagrees" in warning]


@pytest.mark.parametrize("name", ["s.csv", "s.xml"])
def test_awkward_ids_and_idle_slots_survive_the_round_trip(name, tmp_path):
    ids = ["=1+1", "a--->b", "007", "'-x", 'q"<é>,', "2"]
    scenario = scenario_of({n: (100 * i, 0) for i, n in enumerate(ids)}, [(ids[0], ids[-1])], EMANE_LIKE)
    tdmasim.export(tdmasim.plan(scenario), tmp_path / "first.csv")
    padded = tdmasim.load_schedule(scenario.with_settings({"frame.slots": 9}), tmp_path / "first.csv")
    tdmasim.export(padded, tmp_path / name)
    shuffled = scenario.with_settings({"topology.nodes": scenario.topology.nodes[::-1]})
    assert slots_of(tdmasim.load_schedule(shuffled, tmp_path / name)) == slots_of(padded)
    assert ",=" not in (tmp_path / "first.csv").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("slot,sender,receiver\n0,a,z\n", "line 2, receiver: there is no node 'z'"),
        ("slot,sender,receiver\n0,a,b\n-1,a,b\n", "line 3, slot"),
        ("slot,sender,receiver\n0.5,a,b\n", "whole number"),
        ("slot,sender,receiver\n99999999999,a,b\n", "limit"),
        ("slot,sender,receiver\n0,a,a\n", "sends to itself"),
        ("slot,sender,reciever\n0,a,b\n", "slot,sender,receiver"),
        ("slot,sender,receiver\n", "no rows"),
        ('<!DOCTYPE x [<!ENTITY e "1">]><emane-tdma-schedule a="&e;"/>', "entities"),
        ("<emane-tdma-schedule/>", "no <structure>"),
    ],
)
def test_a_bad_schedule_is_refused(text, message, tmp_path):
    (tmp_path / "s.csv").write_text(text)
    with pytest.raises(tdmasim.InputError, match=rf"s\.csv: .*{message}"):
        tdmasim.load_schedule(chain("ab"), tmp_path / "s.csv")


def test_a_slot_table_from_a_spreadsheet(tmp_path):
    (tmp_path / "s.csv").write_bytes(
        "My schedule;;\r\nRX;Time slot;TX\r\n\r\nb;0;a\r\nc;1,0;b\r\n;;\r\n".encode("utf-16")
    )
    assert slots_of(tdmasim.load_schedule(chain("abc"), tmp_path / "s.csv")) == [[("a", "b")], [("b", "c")]]


def from_text(scenario, text, folder):
    (folder / "s.csv").write_text(text)
    return tdmasim.load_schedule(scenario, folder / "s.csv")


def exported(plan, folder):
    tdmasim.export(plan, folder / "out.csv")
    with (folder / "out.csv").open() as file:
        return [",".join(row) for row in csv.reader(file)]


def test_units_totals_and_unread_columns(tmp_path):
    text = "slot,sender,receiver,rate,note,owner\n,,,Mbit/s,,\n0,a,b,4,x,y\n1,b,c,2,,\nTotal,,,6,,\n"
    plan = from_text(chain("abc"), text, tmp_path)
    assert plan.throughput_bps == pytest.approx(1e6)
    assert sum("note, owner" in warning for warning in plan.warnings) == 1


def test_the_scenario_maps_a_slot_tables_columns(tmp_path):
    scenario = chain("ab", columns={"When": "slot", "Who": "sender", "Whom": "receiver", "MCS": "rate_mbps"})
    assert from_text(scenario, "When,Who,Whom,MCS\n0,a,b,3\n", tmp_path).throughput_bps == pytest.approx(3e6)


TWO_CHANNELS = "slot,sender,receiver,channel\n0,a,b,26\n0,c,d,11.0\n1,a,b,9\n"


def test_channels_are_numbered_in_order_taken_at_their_word_and_given_back(tmp_path):
    plan = from_text(chain("abcd", ["ab", "cd"]), TWO_CHANNELS, tmp_path)
    assert (plan.frame.channels, plan.scenario.radio.channels) == (((2, 1), (0,)), 3)
    assert "taken at its word" in " ".join(plan.warnings)
    result = tdmasim.simulate(plan)
    assert (result.verdict, result.measured_bps) == ("pass", pytest.approx(1.5 * EDGE_BPS, rel=0.01))
    plan.save(tmp_path / "plan.json")
    assert exported(tdmasim.load_plan(tmp_path / "plan.json"), tmp_path) == TWO_CHANNELS.replace(".0", "").split()


def test_more_channels_than_the_user_set_are_refused(tmp_path):
    with pytest.raises(tdmasim.InputError, match=r"s\.csv: .*3 channels \(9, 11, 26\), but radio.channels is 1"):
        from_text(chain("abcd", radio={"channels": 1}), TWO_CHANNELS, tmp_path)
    assert from_text(chain("abcd", radio={"channels": 16}), TWO_CHANNELS, tmp_path).warnings == ()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("slot,sender,receiver,channel\n0,a,b,1\n0,a,b,2\n", "line 3: .*at most once in a slot"),
        ("slot,sender,receiver,rate_bps\n0,a,b,0\n", "line 2, rate_bps"),
        ("slot,sender,receiver,flow\n0,a,b,heta\n", "line 2, flow: .*Did you mean 'heat'"),
        ("slot,sender,receiver,flow\n0,a,,heat\n", "must name its receiver"),
    ],
)
def test_bad_channels_rates_and_flows_are_refused(text, message, tmp_path):
    with pytest.raises(tdmasim.InputError, match=message):
        from_text(chain("ab", [{"id": "heat", "source": "a", "destination": "b", "period_s": 1}]), text, tmp_path)


def sensors(**plan):
    flows = [{"id": name, "source": name, "destination": "a", "period_s": 0.1} for name in "bc"]
    frame = {"slot_s": 0.01, "packets_per_slot": 1}
    return chain("abc", flows, EMANE_LIKE | {"channels": 2}, frame=frame, plan=plan)


def test_a_cell_table_keeps_its_flows_and_gives_their_worst_delays(tmp_path):
    text = "slot,sender,receiver,channel,flow\n0,c,b,11,c\n1,b,a,12,b\n4,b,a,11,c\n9,,,,\n"
    plan = from_text(sensors(method="deadline"), text, tmp_path)
    assert [flow.worst_delay_s for flow in plan.flows] == pytest.approx([0.02, 0.05])
    assert (plan.objective, tdmasim.simulate(plan).service) == ("deadline", "met")
    assert exported(plan, tmp_path) == text.split()


def test_a_deadline_plan_reads_back_with_the_same_cells_and_delays(tmp_path):
    plan = tdmasim.plan(sensors(method="deadline"))
    tdmasim.export(plan, tmp_path / "cells.csv")
    back = tdmasim.load_schedule(plan.scenario, tmp_path / "cells.csv")
    assert slots_of(back) == slots_of(plan)
    assert [flow.worst_delay_s for flow in back.flows] == [flow.worst_delay_s for flow in plan.flows]


def test_without_flows_a_schedule_for_deadlines_is_judged_by_its_rates():
    plan = tdmasim.load_schedule(sensors(method="deadline"), [[("c", "b")], [("b", "a")], [("b", "a")], [], []])
    assert (plan.objective, plan.objective_value, plan.headroom) == ("max-min", pytest.approx(1), pytest.approx(2))
    assert "max-min" in " ".join(plan.warnings)
    assert tdmasim.simulate(plan).verdict == "pass"


def test_flows_that_are_not_periodic_keep_no_cells(tmp_path):
    plan = from_text(chain("ab"), "slot,sender,receiver,flow\n0,a,b,video\n", tmp_path)
    assert (plan.frame.cell_flows, "flow was ignored" in " ".join(plan.warnings)) == (None, True)


@pytest.mark.parametrize(
    "slots",
    [
        [[("1", "2")], [], [("2", "3")]],
        ({(1, 2)}, set(), {(np.int64(2), 3, 0)}),
        (slot for slot in [np.array([[1, 2]]), [], [["2", None]]]),
        pd.DataFrame({"Slot": [2, 0, 1], "tx": [2, 1, None], "rx": [3, 2, None]}),
        pd.DataFrame({"slot": [0, 2], "sender": ["1", "2"], "receiver": ["2", "3"]}).set_index("slot"),
        pd.DataFrame([(0, 1, 2), (2, 2, 3)]),
    ],
)
def test_slots_in_memory(slots):
    plan = tdmasim.load_schedule(chain("123"), slots)
    assert slots_of(plan) == [[("1", "2")], [], [("2", "3")]]
    assert plan.throughput_bps == pytest.approx(EDGE_BPS / 3)


@pytest.mark.parametrize(
    ("slots", "message"),
    [
        ([("a", "b")], r"slots\[0\]\[0\]: got 'a'.*list of slots"),
        (["ab"], r"slots\[0\]: got 'ab'"),
        ([[], [("a", "z")]], r"slots\[1\]\[0\], receiver: there is no node 'z'"),
        ([[("a", "b", 0, 1)]], r"\(sender, receiver, channel\)"),
        ([], "there are none"),
        ({0: [("a", "b")]}, "list of slots"),
        (pd.DataFrame({"x": [1], "y": [2]}), "slot,sender,receiver"),
        (None, "give one schedule"),
    ],
)
def test_bad_slots_in_memory_are_refused(slots, message):
    with pytest.raises(tdmasim.InputError, match=message):
        tdmasim.load_schedule(chain("ab"), slots)


def test_a_file_may_be_given_as_path(tmp_path):
    (tmp_path / "s.csv").write_text("slot,sender,receiver\n0,a,b\n")
    assert slots_of(tdmasim.load_schedule(scenario=chain("ab"), path=tmp_path / "s.csv")) == [[("a", "b")]]
