"""The judge can say no, and says why."""

import json

import pytest

import tdmasim
from tests.support import CASES, EDGE_BPS, adds_up, cases, chain, scenario_of, with_slots

STAR = {"h": (0, 0), "a": (100, 0), "b": (-100, 0), "c": (0, 100)}


def edited(plan, edit, folder):
    data = json.loads(plan.model_dump_json())
    edit(data["frame"])
    (folder / "plan.json").write_text(json.dumps(data))
    return tdmasim.load_plan(folder / "plan.json")


@cases("schedules")
def test_known_schedules(case):
    stem = CASES / "schedules" / case["case"]
    plan = tdmasim.load_schedule(tdmasim.load_scenario(stem.with_suffix(".toml")), stem.with_suffix(".csv"))
    result = tdmasim.simulate(plan)
    assert result.verdict == case["verdict"]
    assert result.measured_bps == pytest.approx(float(case["measured_bps"]), rel=0.002)
    assert tdmasim.check(plan).valid == (case["verdict"] == "pass")
    assert set(result.packets["dropped"]) - {"queue_full"} == {case["drop_cause"]} - {""}
    assert adds_up(result)


def test_one_link_too_many_for_a_decoder_collides_and_fails(tmp_path):
    plan = tdmasim.plan(scenario_of(STAR, ["ah", "bh", "ch"], {"decoders": 2}), "colgen", "max-min")
    assert tdmasim.simulate(plan).verdict == "pass"
    result = tdmasim.simulate(
        edited(plan, lambda frame: frame["sets"].__setitem__(0, [[n, "h"] for n in "abc"]), tmp_path)
    )
    first = result.reasons[0]
    assert (result.verdict, first.cause, first.node, first.slot) == (
        "fail",
        "collision",
        "h",
        plan.frame.slots.index(0),
    )
    assert result.packets["dropped"]["collision"] > 0
    assert result.measured_bps < 0.8 * plan.frame.throughput_bps


def test_a_frame_that_claims_three_percent_too_much_is_caught(tmp_path):
    def inflate(frame):
        frame["throughput_bps"] = frame["flows"][0]["rate_bps"] = frame["flows"][0]["paths"][0]["rate_bps"] = (
            1.03 * EDGE_BPS
        )

    plan = edited(tdmasim.plan(chain("ab")), inflate, tmp_path)
    result = tdmasim.simulate(plan)
    assert (result.verdict, result.measured_bps) == ("fail", pytest.approx(EDGE_BPS, rel=1e-3))
    assert [violation.rule for violation in tdmasim.check(plan).violations] == ["capacity"]


def test_at_twice_the_load_queues_drop_and_no_link_carries_more_than_its_slots():
    plan = tdmasim.plan(tdmasim.load_scenario(CASES / "paper-size" / "r200-m3-k3-b60.toml", {"simulation.load": 2}))
    result = tdmasim.simulate(plan)
    assert result.packets["dropped"]["queue_full"] > 0
    assert (result.links["carried_bps"] <= result.links["capacity_bps"] * result.links["airtime"] * (1 + 1e-9)).all()
    assert result.measured_bps <= plan.frame.throughput_bps * 1.005
    assert (result.verdict, result.flows["judged"].any()) == ("pass", False)
    assert "not judged" in result.warnings[0]
    assert adds_up(result)


def test_a_run_too_short_to_show_anything_does_not_pass():
    result = tdmasim.simulate(tdmasim.plan(chain("abcdef", simulation={"duration_s": 0.002})))
    assert (result.verdict, result.reasons[0].cause) == ("fail", "too_short")


def test_a_broken_rule_fails_even_if_its_beam_never_sends(tmp_path):
    result = tdmasim.simulate(with_slots(chain("abcd", ["ab"]), "0ab 0cd", tmp_path))
    assert (result.verdict, result.measured_bps) == ("fail", pytest.approx(EDGE_BPS, rel=1e-3))


def test_check_names_slot_node_rule_and_beams_and_groups_repeats(tmp_path):
    findings = tdmasim.check(with_slots(chain("abcd", ["ab"]), "0ab 0cd 1ad 2ab 2cd 2dc 3ba 3bc", tmp_path))
    assert [(v.rule, v.node, v.slots, v.beams) for v in findings.violations] == [
        ("decoders", "b", (0, 2), (("a", "b"), ("c", "d"))),
        ("no_link", "a", (1,), (("a", "d"),)),
        ("beams", "b", (3,), (("b", "a"), ("b", "c"))),
    ]
    assert "300 m long" in findings.violations[1].message


@pytest.mark.parametrize(("objective", "verdict"), [("sum", "pass"), ("max-min", "fail")])
def test_a_flow_that_the_slots_strand_is_named_with_where_it_stops(objective, verdict, tmp_path):
    plan = with_slots(chain("abcd", ["ab", "ad"], plan={"objective": objective}), "0ab 1bc", tmp_path)
    assert [(flow.flow, flow.stops_at) for flow in tdmasim.check(plan).unrouted] == [("f1", "c")]
    result = tdmasim.simulate(plan)
    assert result.verdict == verdict
    assert "stops at node c" in (result.warnings[0] if verdict == "pass" else result.reasons[0].message)


def test_a_packet_longer_than_its_slot_is_an_error_before_the_run():
    with pytest.raises(tdmasim.InputError, match="no 1500-byte packet fits in a slot"):
        chain("ab", simulation={"packet_bytes": 1500, "fragment": False})


def test_a_plan_can_be_tried_on_weaker_radios():
    plan = tdmasim.plan(scenario_of(STAR, ["ah", "bh"], {"decoders": 2})).with_settings({"radio.decoders": 1})
    result = tdmasim.simulate(plan)
    assert (result.verdict, result.measured_bps) == ("fail", 0)
    assert "planned before radio.decoders changed" in result.warnings[0]
