import math

import pytest

import tdmasim
from tdmasim.evaluation.outside_schedules import adapt_rates
from tests.support import EDGE_BPS, ROOT, chain

TOGETHER = [[("a", "b"), ("c", "d")]]
EDGE_SNR = 2**10 - 1
# On a chain, c is as near to b as a is, and a is three times as far from d as c is. Power falls with the 4th power.
SUMMED_BPS = [1e6 * math.log2(1 + EDGE_SNR / (1 + EDGE_SNR / hops**4)) for hops in (1, 3)]


def pairs(**sections):
    return chain("abcd", ["ab", "cd"], {"interference": "sinr", "cancellation": "none"}, **sections)


def rules(plan):
    return [violation.rule for violation in tdmasim.check(plan).violations]


def test_under_sinr_each_slot_gets_the_best_rates_that_it_allows():
    plan = tdmasim.load_schedule(pairs(), [*TOGETHER, [("a", "b")], [("a", "b", 0), ("c", "d", 1)]])
    assert [*map(list, plan.frame.rates_bps)] == [*map(pytest.approx, (SUMMED_BPS, [EDGE_BPS], [EDGE_BPS] * 2))]
    result, expected_bps = tdmasim.simulate(plan), (sum(SUMMED_BPS) + 3 * EDGE_BPS) / 3
    assert (rules(plan), result.verdict, plan.throughput_bps) == ([], "pass", pytest.approx(expected_bps))
    assert result.measured_bps == pytest.approx(expected_bps, rel=0.01)


def test_exported_rates_are_kept_on_trust_until_they_are_adapted(tmp_path):
    (tmp_path / "s.csv").write_text("slot,sender,receiver,rate_bps\n0,a,b,5e6\n0,c,d,2e6\n")
    plan = tdmasim.load_schedule(pairs(), tmp_path / "s.csv")
    assert (plan.throughput_bps, rules(plan)) == (pytest.approx(7e6), ["sinr"])
    assert {reason.cause for reason in tdmasim.simulate(plan).reasons} == {"sinr"}
    adapted = adapt_rates(plan)
    assert adapted.throughput_bps == pytest.approx(sum(SUMMED_BPS))
    tdmasim.export(adapted, tmp_path / "s.csv")
    assert tdmasim.load_schedule(pairs(), tmp_path / "s.csv").frame == adapted.frame


@pytest.mark.parametrize(("mbps", "verdict"), [(4, "pass"), (40, "fail")])
def test_under_protocol_a_rate_is_kept_too(mbps, verdict, tmp_path):
    (tmp_path / "s.csv").write_text(f"slot,sender,receiver,rate_mbps\n0,a,b,{mbps}\n")
    plan = tdmasim.load_schedule(chain("ab"), tmp_path / "s.csv")
    assert plan.throughput_bps == pytest.approx(mbps * 1e6)
    assert (tdmasim.simulate(plan).verdict, tdmasim.check(plan).valid) == (verdict, verdict == "pass")


def test_a_transmission_with_no_rate_is_reported_and_adapting_leaves_it_out():
    # At b the two signals are equal, and 0 dB is under the slowest rate. At d the SINR is 20 log 3 = 9.5 dB: 18 Mbit/s.
    plan = tdmasim.load_schedule(pairs(phy={"frequency_hz": 5e9, "tx_power_dbm": 40, "rates": "802.11a"}), TOGETHER)
    assert (plan.frame.rates_bps, rules(plan)) == (((6e6, 18e6),), ["sinr"])
    assert {(reason.cause, reason.node) for reason in tdmasim.simulate(plan).reasons} == {("sinr", "b")}
    adapted = adapt_rates(plan)
    assert (adapted.throughput_bps, tdmasim.simulate(adapted).verdict) == (pytest.approx(18e6), "pass")
    assert all("a→b in slot 0" in " ".join(each.warnings) for each in (plan, adapted))


def test_a_plan_of_format_1_keeps_its_slots_under_summed_interference():
    old = tdmasim.load_plan(ROOT / "tests" / "formats" / "version-1" / "plan.json")
    new = adapt_rates(old, {"radio.interference": "sinr"})
    assert [new.frame.sets[i] for i in new.frame.slots] == [old.frame.sets[i] for i in old.frame.slots]
    assert (tdmasim.check(new).valid, tdmasim.simulate(new).verdict) == (True, "pass")
    with pytest.raises(tdmasim.InputError, match="slots are kept"):
        adapt_rates(old, {"frame.slots": 3})


def test_adapting_routes_round_a_link_that_is_gone():
    plan = tdmasim.load_schedule(chain("abc", radio={"range_m": 200}), [[("a", "c")], [("a", "b")], [("b", "c")]])
    adapted = adapt_rates(plan, {"radio.range_m": 100})
    assert (adapted.throughput_bps, rules(adapted)) == (pytest.approx(EDGE_BPS / 3), [])


def test_lossy_links_without_positions():
    links = [{"source": "a", "target": "b", "capacity_bps": 1e6, "delivery_ratio": 0.5}]
    links.append({"source": "b", "target": "c", "capacity_bps": 1e6})
    scenario = tdmasim.build_scenario(
        {"nodes": [{"id": name} for name in "abc"], "links": links}, flows=[{"source": "a", "destination": "c"}]
    )
    plan = tdmasim.load_schedule(scenario, [[("a", None)], [("b", None)]])
    assert (plan.throughput_bps, tdmasim.simulate(plan).verdict) == (pytest.approx(250e3), "pass")


def test_any_gateway_and_the_headroom_in_the_slots():
    scenario = chain("abc", [{"source": "b", "destination": ["a", "c"], "demand_bps": 2e6}])
    plan = tdmasim.load_schedule(scenario, [[("b", "a")], [("b", "c")], [], []])
    assert (plan.throughput_bps, plan.headroom, plan.headroom_bound) == pytest.approx((2e6, 2.5, 5))
    assert tdmasim.simulate(plan).verdict == "pass"
    assert tdmasim.load_schedule(scenario, [[("a", "b")]]).headroom == 0
