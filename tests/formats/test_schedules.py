import pytest
import xmlschema

import tdmasim
from tests.support import CASES, EDGE_BPS, chain, outside_file, scenario_of

EMANE_LIKE = {"duplex": "half"}


def emane(scenario, slots, folder, count=2, structure='slotduration="2000" slotoverhead="200"'):
    (folder / "s.xml").write_text(
        f'<emane-tdma-schedule><structure frames="1" slots="{count}" {structure} bandwidth="1M"/>'
        f'<multiframe frequency="2.4G" power="0" class="0" datarate="10M"><frame index="0">{slots}</frame></multiframe>'
        "</emane-tdma-schedule>"
    )
    return tdmasim.load_schedule(scenario, folder / "s.xml")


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


def test_timing_comes_from_the_file_and_capacity_from_the_scenario(tmp_path):
    plan = emane(chain("ab"), '<slot index="0" nodes="1"><tx destination="2" datarate="54M"/></slot>', tmp_path)
    assert (plan.frame.slot_s, plan.throughput_bps) == pytest.approx((0.002, EDGE_BPS * 0.9 / 2))
    assert tdmasim.simulate(plan).verdict == "pass"
    said = " ".join(plan.warnings)
    assert "datarate (54.00 Mbit/s) disagrees" in said
    assert "slotduration 2000" in said


def test_a_sender_without_a_receiver_gets_them_over_repeats_of_the_frame(tmp_path):
    flows = [{"source": "b", "destination": end, "weight": weight} for end, weight in (("a", 1), ("c", 2))]
    plan = emane(chain("abc", flows, plan={"objective": "max-min"}), '<slot index="0" nodes="2"/>', tmp_path, count=1)
    assert sorted(slots_of(plan)) == [[("b", "a")], [("b", "c")], [("b", "c")]]
    assert "3 repeats" in " ".join(plan.warnings)


def test_a_sender_with_nothing_to_send_still_cannot_listen(tmp_path):
    plan = emane(chain("ab", radio=EMANE_LIKE), '<slot index="0" nodes="1:2"/>', tmp_path)
    assert tdmasim.simulate(plan).reasons[0].cause == "half_duplex"


@pytest.mark.parametrize("deaf", ["<idle/>", '<rx frequency="5G"/>'])
@pytest.mark.parametrize("tx", ["<tx/>", '<tx destination="2"/>'])
def test_a_node_that_is_idle_or_tuned_elsewhere_receives_nothing(deaf, tx, tmp_path):
    plan = emane(chain("ab"), f'<slot index="0" nodes="1">{tx}</slot><slot index="0" nodes="2">{deaf}</slot>', tmp_path)
    assert plan.throughput_bps == 0


def test_a_comment_that_would_make_emane_idle_a_slot_is_pointed_out(tmp_path):
    inside, outside = '<slot index="0" nodes="1"><!-- a --></slot>', '<slot index="0" nodes="1"/><!-- a -->'
    assert ["comment" in " ".join(emane(chain("ab"), slots, tmp_path).warnings) for slots in (inside, outside)] == [
        True,
        False,
    ]


def test_a_second_frequency_is_never_ignored_silently(tmp_path):
    slots = (
        '<slot index="0" nodes="1"><tx destination="2"/></slot><slot index="0" nodes="4"><rx frequency="5G"/></slot>'
        '<slot index="0" nodes="3"><tx destination="4" frequency="5G"/></slot>'
    )
    assert "collisions there may not be real" in " ".join(emane(chain("abcd", ["ab", "cd"]), slots, tmp_path).warnings)


@pytest.mark.parametrize(
    ("flows", "radio", "reason"),
    [
        (["ba", "bc"], {"beams": 2, "beamwidth_deg": 60}, "node b sends 2 beams"),
        (["ab", "cb"], {"decoders": 2}, "node b decodes among 2 beams"),
        (["ac"], {}, "node b sends and receives"),
    ],
)
def test_a_frame_that_emane_cannot_express_is_refused(flows, radio, reason, tmp_path):
    with pytest.raises(tdmasim.InputError, match=f'{reason}.*radio.duplex = "half"'):
        tdmasim.export(tdmasim.plan(chain("abc", flows, radio)), tmp_path / "s.xml")
    assert not (tmp_path / "s.xml").exists()


def test_exports_validate_against_emanes_schema(tmp_path):
    schema = xmlschema.XMLSchema(outside_file("real", "emane-tdmaschedule.xsd"))
    tdmasim.export(tdmasim.plan(chain("abcdefg", radio=EMANE_LIKE, frame={"guard_s": 5e-5})), tmp_path / "s.xml")
    assert schema.is_valid(tmp_path / "s.xml")


@pytest.mark.parametrize("name", ["emane-round-robin.xml", "emane-one-sender.xml"])
def test_emanes_tutorial_schedules_give_each_hop_a_tenth(name):
    plan = tdmasim.load_schedule(chain("abcdefghij", radio=EMANE_LIKE), outside_file("real", name))
    result = tdmasim.simulate(plan)
    assert (result.verdict, result.measured_bps) == ("pass", pytest.approx(EDGE_BPS / 10, rel=0.01))
    assert ("more than one frequency" in " ".join(plan.warnings)) == (name == "emane-one-sender.xml")
