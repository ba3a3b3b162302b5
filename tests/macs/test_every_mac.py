"""What holds under every MAC: conservation, repeatability, faults, energy, the verdict, and the search for a load."""

import json
from collections import Counter

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import tdmasim
from tdmasim.reporting.charts.mac_charts import lost_tries
from tests.macs.networks import ALL_MACS, ONE_PACKET_A_SLOT, longest_queue_first, routed, saturated, star, with_events
from tests.simulation.test_engines import troubled_scenarios
from tests.support import EDGE_BPS, ROOT, adds_up, chain, command

every_mac = pytest.mark.parametrize("mac", [*ALL_MACS, longest_queue_first])


def at_random(state):
    return (state.rng.random(len(state.links)) < 0.4).nonzero()[0]


@settings(max_examples=40, phases=[Phase.generate])
@given(troubled_scenarios(), st.sampled_from([*ALL_MACS, at_random]), st.booleans())
def test_under_any_trouble_packets_add_up_and_one_seed_gives_one_result(scenario, mac, backpressure):
    changes = {"simulation.duration_s": 0.04, "simulation.warmup_s": 0.01, "simulation.replications": 1}
    changes |= {"radio.channels": 1} if mac == "csma" else {}
    changes |= {"mac.routing": "backpressure"} if backpressure and mac not in ("aloha", "csma") else {}
    plan = tdmasim.plan(scenario.with_settings(changes | {"mac.margin_db": 0}), "shortest-path")
    result, events = with_events(plan, mac=mac)
    kinds = Counter(event.kind for event in events)
    assert adds_up(result)
    assert (kinds["created"], kinds["delivered"]) == (result.packets["generated"], result.packets["delivered"])
    assert len({(event.flow, event.packet) for event in events if event.kind == "delivered"}) == kinds["delivered"]
    assert result.timeline.queued_packets[-1] == result.packets["in_flight"]
    if mac != "csma":
        assert result.packet_hops == kinds["delivered"] + kinds["received"] + sum(result.lost_tries.values())
    if mac in ("greedy", "max-weight") and not scenario.simulation.fading_db:
        assert set(result.lost_tries) <= {"packet_error"}
    again = tdmasim.simulate(plan, mac=mac)
    assert again.model_dump_json(exclude={"simulation_wall_s"}) == result.model_dump_json(exclude={"simulation_wall_s"})


@every_mac
def test_a_lossy_link_without_retries_delivers_its_share(mac):
    simulation = ONE_PACKET_A_SLOT | {"duration_s": 1, "packet_error_rate": 0.2, "retry_limit": 0, "replications": 2}
    result = tdmasim.simulate(routed(chain("ab", simulation=simulation), "ab", bps=EDGE_BPS / 2), mac=mac)
    assert result.flows["delivery_ratio"].item() == pytest.approx(0.8, abs=4 * (0.2 * 0.8 / 1000) ** 0.5)
    assert result.lost_tries == result.packets["dropped"]
    assert (result.verdict, result.service, result.flows["judged"].any()) == ("pass", "short", False)
    assert result.measured_ci_bps > 0


@every_mac
def test_traffic_stops_while_a_relay_is_down_and_misses_its_deadlines(mac):
    flows = [{"source": "a", "destination": "c", "period_s": 0.02}]
    simulation = ONE_PACKET_A_SLOT | {"duration_s": 1, "failures": [{"node": "b", "at_s": 0.395, "recover_s": 0.6}]}
    result, events = with_events(routed(chain("abc", flows, simulation=simulation), "abc"), mac=mac)
    arrivals = [event.time_s for event in events if event.kind == "delivered"]
    assert (sum(t < 0.4 for t in arrivals), sum(0.4 < t < 0.6 for t in arrivals), arrivals[-1] > 0.98) == (20, 0, True)
    assert 9 / 50 <= result.deadline_missed <= 14 / 50
    assert "deadline" in {reason.cause for reason in result.service_reasons}


@pytest.mark.parametrize(("mac", "listening"), [("aloha", [0.75, 1]), ("greedy", [0, 0.25])])
def test_a_radio_listens_all_the_time_unless_a_scheduler_tells_it_when(mac, listening):
    energy = {"tx_w": 4, "rx_w": 2, "sleep_w": 1, "battery_j": 100}
    scenario = chain("ab", simulation=ONE_PACKET_A_SLOT | {"duration_s": 0.2}, energy=energy)
    nodes = tdmasim.simulate(routed(scenario, "ab", bps=EDGE_BPS / 4), mac=mac).nodes
    power_w = [4 * tx + 2 * rx + (1 - tx - rx) for tx, rx in zip([0.25, 0], listening, strict=True)]
    assert (nodes["rx_share"].tolist(), nodes["power_w"].tolist()) == (listening, power_w)


def test_the_plans_slots_play_no_part_but_too_short_a_run_fails():
    plan = tdmasim.load_schedule(chain("abc", radio={"duplex": "half"}), [[("a", "b"), ("b", "c")]])
    assert tdmasim.simulate(plan).verdict == "fail"
    result = tdmasim.simulate(plan, mac="greedy", load=0.4)
    assert (result.verdict, result.service, result.violations) == ("pass", "met", ())
    brief = tdmasim.simulate(plan.with_settings({"simulation.duration_s": 0.002}), mac="greedy")
    assert [reason.cause for reason in brief.reasons] == ["too_short"]


def test_settings_that_a_mac_cannot_use_are_refused_or_named():
    plan = star(2, {"duration_s": 0.1}, mac={"protocol": "aloha", "cw_min": 4})
    assert any("nothing reads mac.cw_min" in warning for warning in tdmasim.simulate(plan).warnings)
    with pytest.raises(tdmasim.InputError, match="runs only the plan's frame"):
        tdmasim.simulate(plan.with_settings({"simulation.engine": "compiled"}))


def test_a_result_under_a_mac_is_saved_whole(tmp_path):
    result = tdmasim.simulate(star(3, {"duration_s": 0.1}), mac="csma")
    result.save(tmp_path / "result.json")
    assert tdmasim.load_result(tmp_path / "result.json").model_dump_json() == result.model_dump_json()


@pytest.mark.parametrize("planned_share", [0.1, 1, 7])
def test_the_largest_load_of_one_link_is_its_capacity_over_the_planned_rate(planned_share):
    """A saturated link delivers 98% of what is offered up to 1/0.98 of its capacity."""
    plan = routed(chain("ab", simulation={"duration_s": 1, "warmup_s": 0.1}), "ab", bps=planned_share * EDGE_BPS)
    result, events = with_events(plan, load="max")
    assert 0.998 / 0.98 / 1.02 <= result.load * planned_share <= 1.002 / 0.98
    assert min(trial.load for trial in result.load_trials if not trial.sustained) <= 1.02 * result.load
    assert result.service == "met"
    assert result.packets == tdmasim.simulate(plan, load=result.load).packets
    assert sum(event.kind == "created" for event in events) == result.packets["generated"]


def test_the_largest_load_of_csma_is_its_saturation_throughput_and_falls_short_of_the_demand():
    flows = [{"source": "a", "destination": "b", "demand_bps": EDGE_BPS}]
    scenario = chain("ab", flows, simulation={"duration_s": 1, "warmup_s": 0.1})
    result = tdmasim.simulate(routed(scenario, "ab"), mac="csma", load="max")
    share = 800 / (34 + 9 * 7.5 + 22 + 1036 * 0.8 + 16 + 28)
    assert result.load == pytest.approx(share / 0.99, rel=0.015)
    assert result.flows["demand_met"].item() == pytest.approx(result.load)
    assert [reason.cause for reason in result.service_reasons] == ["demand"]


def test_where_no_load_is_sustained_a_warning_gives_the_cause():
    simulation = {"duration_s": 0.5, "packet_error_rate": 0.5, "packet_bytes": 100}
    result = tdmasim.simulate(routed(chain("ab", simulation=simulation), "ab"), load="max")
    assert (result.load, result.service) == (0.01, "short")
    assert any("No load down to 0.01" in text and "packet_error" in text for text in result.warnings)


@pytest.mark.parametrize(("mac", "failures"), [(lambda _: [], []), ("greedy", [{"node": "b", "at_s": 0.15}])])
def test_a_load_is_not_sustained_just_because_few_packets_are_stuck(mac, failures):
    """At load 0.01 a packet is made every 0.1 s, so only two or three are ever left waiting."""
    simulation = ONE_PACKET_A_SLOT | {"duration_s": 0.38, "warmup_s": 0.05, "failures": failures}
    result = tdmasim.simulate(routed(chain("ab", simulation=simulation), "ab"), mac=mac, load="max")
    assert (result.load, result.service) == (0.01, "short")
    assert any("No load down to 0.01" in text for text in result.warnings)


def test_the_largest_load_is_refused_where_the_load_scales_no_flow():
    with pytest.raises(tdmasim.InputError, match="scales no flow"):
        tdmasim.simulate(routed(chain("ab", [saturated(*"ab")]), "ab"), load="max")


def test_the_command_line_names_a_mac_and_a_load():
    options = "--mac", "greedy", "--load", "max", "--set", "simulation.duration_s=1", "--json"
    done = command("run", ROOT / "scenarios" / "relay-chain.toml", *options)
    result = json.loads(done.stdout)
    assert (done.returncode, result["mac"], len(result["load_trials"]) > 1) == (0, "greedy", True)


def test_a_search_on_too_few_packets_says_so():
    result = tdmasim.simulate(routed(chain("ab", simulation={"duration_s": 0.1}), "ab"), mac="csma", load="max")
    assert any("too few packets of f0" in warning for warning in result.warnings)


def test_the_chart_of_tries_adds_up_to_what_was_sent():
    plan = star(3, {"duration_s": 0.1})
    result = tdmasim.simulate(plan, mac="aloha")
    tries = lost_tries(result).data.set_index("outcome")["tries"]
    assert (tries["got through"], tries.sum()) == (result.packets["delivered"], result.packet_hops)
