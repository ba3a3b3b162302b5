import re
import warnings
from xml.etree import ElementTree

import pytest
import xmlschema

import tdmasim
from tests.formats.test_schedules import EMANE_LIKE, slots_of
from tests.support import EDGE_BPS, chain, outside_file, scenario_of


def emane(scenario, slots, folder, count=2, structure='slotduration="2000" slotoverhead="200"'):
    (folder / "s.xml").write_text(
        f'<emane-tdma-schedule><structure frames="1" slots="{count}" {structure} bandwidth="1M"/>'
        f'<multiframe frequency="2.4G" power="0" class="0" datarate="10M"><frame index="0">{slots}</frame></multiframe>'
        "</emane-tdma-schedule>"
    )
    return tdmasim.load_schedule(scenario, folder / "s.xml")


def listening(nodes):
    return f'<slot index="0" nodes="{nodes}"><rx/></slot>'


@pytest.mark.parametrize("mbps", [54, 2])
def test_timing_comes_from_the_file_and_so_does_a_rate_that_the_link_can_carry(mbps, tmp_path):
    slots = f'<slot index="0" nodes="1"><tx destination="2" datarate="{mbps}M"/></slot>{listening(2)}'
    plan = emane(chain("ab"), slots, tmp_path)
    assert (plan.frame.slot_s, plan.throughput_bps) == pytest.approx((0.002, min(mbps * 1e6, EDGE_BPS) * 0.9 / 2))
    assert tdmasim.simulate(plan).verdict == "pass"
    said = " ".join(plan.warnings)
    assert f"datarate ({mbps}.00 Mbit/s) disagrees" in said
    assert "slotduration 2000" in said


def test_a_sender_without_a_receiver_gets_them_over_repeats_of_the_frame(tmp_path):
    flows = [{"source": "b", "destination": end, "weight": weight} for end, weight in (("a", 1), ("c", 2))]
    slots = '<slot index="0" nodes="2"/>' + listening("1,3")
    plan = emane(chain("abc", flows, plan={"objective": "max-min"}), slots, tmp_path, count=1)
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


def test_frequencies_are_channels_in_both_directions(tmp_path):
    slots = (
        '<slot index="0" nodes="1"><tx destination="2"/></slot><slot index="0" nodes="4"><rx frequency="5G"/></slot>'
        f'<slot index="0" nodes="3"><tx destination="4" frequency="5G"/></slot>{listening(2)}'
    )
    plan = emane(chain("abcd", ["ab", "cd"], EMANE_LIKE), slots, tmp_path)
    assert (plan.frame.channels[0], tdmasim.check(plan).valid) == ((0, 1), True)
    tdmasim.export(plan, tmp_path / "out.xml")
    back = tdmasim.load_schedule(plan.scenario, tmp_path / "out.xml")
    assert (back.frame.cells, back.frame.channel_labels) == (plan.frame.cells, ("2400000000", "5000000000"))


def test_a_node_is_idle_in_a_frame_that_does_not_name_it(tmp_path):
    (tmp_path / "s.xml").write_text(
        '<emane-tdma-schedule><structure frames="3" slots="2" slotoverhead="0" slotduration="1000" bandwidth="1M"/>'
        '<multiframe frequency="2.4G"><frame index="0:2"><slot index="0" nodes="1"><tx destination="2"/></slot></frame>'
        '<frame index="1"><slot index="1" nodes="2"><idle/></slot></frame></multiframe></emane-tdma-schedule>'
    )
    plan = tdmasim.load_schedule(chain("12"), tmp_path / "s.xml")
    assert tdmasim.simulate(plan).measured_bps == pytest.approx(EDGE_BPS / 6, rel=0.01)
    assert re.search("Nobody hears 2 .*1→2 in frame 0, slot 0 .*1→2 in frame 2, slot 0", " ".join(plan.warnings))


@pytest.mark.parametrize("tx", ["<tx/>", '<tx destination="2"/>'])
def test_a_node_that_no_slot_names_receives_nothing(tx, tmp_path):
    assert emane(chain("ab"), f'<slot index="0" nodes="1">{tx}</slot>', tmp_path).throughput_bps == 0


@pytest.mark.parametrize(("radio", "third"), [({}, listening(3)), (EMANE_LIKE, "")])
def test_a_node_that_is_due_to_send_receives_nothing(radio, third, tmp_path):
    slots = "".join(f'<slot index="0" nodes="{n}"><tx destination="{n + 1}"/></slot>' for n in (1, 2))
    plan = emane(chain("abc", ["ab"], radio), slots + third, tmp_path)
    assert (plan.throughput_bps, "b is due to send" in " ".join(plan.warnings)) == (0, True)


def test_the_later_of_two_actions_holds(tmp_path):
    plan = emane(chain("ab"), listening("1:2") + '<slot index="0" nodes="1"/>', tmp_path, count=1)
    tdmasim.export(plan, tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_text().split() == ["slot,sender,receiver", "0,a,b"]


def cautions(plan, folder):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        tdmasim.export(plan, folder / "out.xml")
    return " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("metres", "guard_s", "warned"), [(3000, 0, True), (3000, 1e-5, True), (3000, 11e-6, False), (100, 0, False)]
)
def test_a_guard_shorter_than_the_light_takes_is_pointed_out(metres, guard_s, warned, tmp_path):
    scenario = scenario_of({"a": (0, 0), "b": (metres, 0)}, ["ab"], {"range_m": 3000}, frame={"guard_s": guard_s})
    said = cautions(tdmasim.plan(scenario), tmp_path)
    assert re.search("takes 10 µs over a→b.*frame.guard_s = 11e-6", said) if warned else not said
    assert ("slotoverhead to 11" in " ".join(tdmasim.load_schedule(scenario, tmp_path / "out.xml").warnings)) == warned


def test_a_frame_too_long_for_one_datagram_is_pointed_out_with_a_length_that_fits(tmp_path):
    said = cautions(tdmasim.load_schedule(chain("ab"), [[("a", "b")]] * 6000), tmp_path)
    most = int(re.search(r"UDP datagram.*frame.slots = (\d+)", said)[1])
    assert not cautions(tdmasim.load_schedule(chain("ab"), [[("a", "b")]] * most), tmp_path)


def two_pairs(gap_m, radio=None, **phy):
    """a→b and c→d, with c the given distance beyond b."""
    nodes = [{"id": n, "x": x, "y": 0} for n, x in zip("abcd", (0, 100, 100 + gap_m, 200 + gap_m), strict=True)]
    nodes[2]["tx_power_dbm"] = 17.5
    return tdmasim.build_scenario(
        {"nodes": nodes},
        radio={"range_m": 100, **EMANE_LIKE, **(radio or {})},
        phy={"frequency_hz": 5.8e9, "tx_power_dbm": 20, **phy},
        flows=[{"source": "a", "destination": "b"}, {"source": "c", "destination": "d"}],
    )


def test_under_sinr_an_export_carries_the_budget_and_the_rates(tmp_path):
    plan = tdmasim.load_schedule(two_pairs(1000), [[("a", "b"), ("c", "d")]])
    assert not cautions(plan, tmp_path)
    root = ElementTree.parse(tmp_path / "out.xml").getroot()
    assert root.find("multiframe").attrib == {"frequency": "5800000000", "power": "20", "class": "0"}
    assert [tx.get("power") for tx in root.iter("tx")] == [None, "17.5"]
    assert tdmasim.load_schedule(plan.scenario, tmp_path / "out.xml").frame.rates_bps == plan.frame.rates_bps


def test_under_sinr_a_datarate_is_kept_however_fast(tmp_path):
    plan = emane(two_pairs(1000), f'<slot index="0" nodes="1"><tx datarate="1G"/></slot>{listening(2)}', tmp_path)
    assert (plan.throughput_bps, tdmasim.simulate(plan).reasons[0].cause) == (pytest.approx(0.45e9), "sinr")


def test_under_sinr_emane_cancels_nothing_and_locks_onto_the_first_signal(tmp_path):
    slots = [[("a", "b"), ("c", "d")]]
    assert "node b hears node c" in cautions(tdmasim.load_schedule(two_pairs(120), slots), tmp_path)
    with pytest.raises(tdmasim.InputError, match="node b decodes among 2 beams"):
        cautions(tdmasim.load_schedule(two_pairs(120, {"decoders": 2, "cancellation": "ideal"}), slots), tmp_path)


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
    tdmasim.export(tdmasim.load_schedule(two_pairs(120), [[("a", "b", 11), ("c", "d", 12)]]), tmp_path / "s.xml")
    assert schema.is_valid(tmp_path / "s.xml")


@pytest.mark.parametrize("name", ["emane-round-robin.xml", "emane-one-sender.xml"])
def test_emanes_tutorial_schedules_give_each_hop_a_tenth(name):
    plan = tdmasim.load_schedule(chain("abcdefghij", radio=EMANE_LIKE), outside_file("real", name))
    result = tdmasim.simulate(plan)
    assert (result.verdict, result.measured_bps) == ("pass", pytest.approx(EDGE_BPS / 10, rel=0.01))
    assert ("more than one frequency" in " ".join(plan.warnings)) == (name == "emane-one-sender.xml")
