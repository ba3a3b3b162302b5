"""MACs in comparisons, sweeps and load curves."""

import json
import math

import pandas as pd
import pytest

import tdmasim
from tdmasim.evaluation.running import load_search
from tdmasim.experiments.common_traffic import with_traffic_of
from tdmasim.reporting.text.studies.comparison import about_comparison
from tests.experiments.figure_words import figures_as_words  # noqa: F401
from tests.support import EDGE_BPS, chain, command

BRIEF = {"duration_s": 0.6, "warmup_s": 0.1, "packet_bytes": 1250}  # A slot holds one packet.
LINK = chain("ab", simulation=BRIEF)


def every_other_slot(state):
    return [] if state.slot % 2 else [state.links.index(("a", "b"))]


class OneSlotIn:
    def __init__(self, period):
        self.period = period

    def __call__(self, state):
        return [] if state.slot % self.period else [state.links.index(("a", "b"))]


def a_quarter(_):
    return [[("a", "b")], [], [], []]


def test_a_macs_row_is_measured_at_its_highest_load_on_the_best_plan(tmp_path):
    methods = {"Quarter": a_quarter, "Optimum": "jrs"}
    table = tdmasim.compare(LINK, methods, macs={"Half": every_other_slot, "Frame": "tdma"}, out=tmp_path)
    assert table["mac"].tolist() == ["tdma", "tdma", "Half", "Frame"]
    half = table.set_index("method").loc["Half"]
    assert (half["routes_from"], half["verdict"], math.isnan(half["predicted_bps"])) == ("Optimum", "pass", True)
    assert half[["load", "gap"]].tolist() == pytest.approx([0.5, 0.5], rel=0.03)
    assert half[["objective_value", "upper_bound"]].tolist() == pytest.approx([EDGE_BPS / 2, EDGE_BPS], rel=0.02)
    # Every row is offered 80% of a quarter, which is a packet every fifth slot. It waits half a slot for an even one.
    assert table["common_delay_s"][1:].tolist() == pytest.approx([0.001, 0.0015, 0.001], rel=0.02)
    assert "(50%) for Half" in about_comparison(table)[0]
    assert "Proven bound" in (tmp_path / "figures" / "throughput.svg").read_text()


def test_with_demands_a_macs_objective_is_capped_and_its_headroom_is_not():
    scenario = LINK.with_settings({"flows.0.demand_bps": 2e6})
    table = tdmasim.compare(scenario, "jrs", macs=every_other_slot)
    assert table["objective_value"].tolist() == pytest.approx([2e6, 2e6])
    assert table["headroom"].tolist() == pytest.approx([5, 2.5], rel=0.02)
    assert about_comparison(table)[0].startswith("jrs does best, with a headroom of 5.00 times the demand, against 2.")


def test_periodic_flows_keep_their_traffic_under_a_mac_which_has_no_gap_under_deadline():
    """A packet in each even slot leaves at once under the plan, and only every other one can under the policy."""
    flows = [{"source": "a", "destination": "b", "period_s": 0.002}]
    scenario = chain("ab", flows, simulation=BRIEF, plan={"method": "deadline"})
    table = tdmasim.compare(scenario, "deadline", macs={"Slow": OneSlotIn(4)})
    assert table["deadline_missed"].tolist() == pytest.approx([0, 1])
    assert table.loc[1, ["upper_bound", "gap", "load"]].isna().all()
    assert about_comparison(table)[0] == "No packet misses its deadline under deadline, against 100.0% under Slow."


def test_a_frame_that_is_lucky_does_not_beat_its_bound_under_deadline():
    """The plan keeps cells for a second try, which none of these few packets needs."""
    links = [{"source": "a", "target": "b", "delivery_ratio": 0.9999}]
    flows = [{"source": "a", "destination": "b", "period_s": 0.01}]
    plan = {"method": "deadline", "reliability": 0.999999}
    scenario = tdmasim.build_scenario({"links": links}, radio={"max_rate_bps": EDGE_BPS}, flows=flows, plan=plan)
    settings = {f"simulation.{key}": value for key, value in BRIEF.items()}
    row = tdmasim.compare(scenario.with_settings(settings), "deadline").iloc[0]
    assert row[["delay_mean_s", "measured_objective", "upper_bound"]].tolist() == pytest.approx([0.001, 5, 5])


def test_a_tsch_schedule_is_compared_without_a_bound(tmp_path):
    flows = [{"source": "a", "destination": "b", "period_s": 0.5}]
    sections = {"frame": {"slot_s": 0.01}, "simulation": {"duration_s": 20, "packet_bytes": 100, "engine": "simpy"}}
    scenario = chain("ab", flows, {"duplex": "half"}, tsch={}, plan={"method": "deadline"}, **sections)
    table = tdmasim.compare(scenario, macs="aloha", out=tmp_path)
    assert table[["method", "deadline_missed"]].to_numpy().tolist() == [["deadline", 0], ["aloha", 0]]
    assert table[["upper_bound", "gap"]].isna().all(axis=None)
    assert table["cells_per_s"][0] >= 2  # The flow makes two packets a second.
    swept = tdmasim.sweep({"scenario": scenario, "grid": {"tsch.max_tries": [1, 2]}}, tmp_path, workers=1)
    assert (swept["gap"].isna().all(), swept["error"].isna().all()) == (True, True)


def test_the_scenarios_mac_gets_a_row_and_backpressure_goes_only_to_the_macs_that_can_use_it():
    scenario = LINK.with_settings({"mac.protocol": "greedy", "mac.routing": "backpressure"})
    assert tdmasim.compare(scenario, "jrs")["mac"].tolist() == ["tdma", "greedy"]
    with pytest.warns(tdmasim.InputWarning, match="none of these MACs"):
        assert tdmasim.compare(scenario, "jrs", macs="aloha")["mac"].tolist() == ["tdma", "aloha"]


def test_a_saved_plan_keeps_the_default_retries_of_each_mac():
    assert not with_traffic_of(LINK, tdmasim.plan(LINK)).scenario.states("simulation.retry_limit")


@pytest.mark.parametrize(
    ("macs", "settings", "message"),
    [
        (["cmsa"], {}, "Did you mean 'csma'"),
        (["csma"], {"radio.channels": 2}, "channels"),
        (["aloha"], {"simulation.engine": "compiled"}, "runs only frames"),
        ({"Mine": 3}, {}, "a list of names"),
    ],
)
def test_a_mac_that_cannot_run_is_refused_before_any_planning(macs, settings, message):
    with pytest.raises(tdmasim.InputError, match=message):
        tdmasim.compare(LINK.with_settings(settings), [lambda _: pytest.fail("It planned.")], macs=macs)


def test_the_command_line_takes_macs_and_the_highest_load(tmp_path):
    (tmp_path / "link.toml").write_text(
        'flows = [{source = "n0", destination = "n1"}]\n[topology]\ngenerator = "chain"\ncount = 2\nspacing_m = 100\n'
        '[radio]\nrange_m = 100\n[simulation]\nduration_s = 0.6\nload = "max"\n'
    )
    done = command("compare", tmp_path / "link.toml", "--method", "jrs", "--macs", "csma,aloha", "--json")
    rows = json.loads(done.stdout)["rows"]
    assert [row["mac"] for row in rows] == ["tdma", "csma", "aloha"]
    # A lone CSMA sender spends DIFS, a mean backoff of 7.5 slots, the preamble, the bits, SIFS and the ACK.
    cycle_s = 34e-6 + 7.5 * 9e-6 + 22e-6 + 1036 * 8 / EDGE_BPS + 16e-6 + 28e-6
    assert [row["measured_bps"] for row in rows] == pytest.approx([EDGE_BPS, 8000 / cycle_s, EDGE_BPS], rel=0.02)


def test_policies_reach_the_workers_of_a_sweep_and_share_the_bound():
    macs = {"Frame": "tdma", "Half": every_other_slot, "Fifth": OneSlotIn(5)}
    wanted = {"scenario": LINK, "grid": {"mac.protocol": macs}}
    table = tdmasim.sweep(wanted, overrides={"simulation.load": "max"}, workers=1)
    assert table["mac"].tolist() == table["mac.protocol"].tolist() == list(macs)
    assert table["load"].tolist() == pytest.approx([1, 0.5, 0.2], rel=0.05)
    assert table["gap"].tolist() == pytest.approx([0, 0.5, 0.8], abs=0.02)


def test_load_curves_of_several_macs_share_their_traffic_and_saturate_apart(tmp_path):
    table = tdmasim.load_curve(tdmasim.plan(LINK), [0.4, 0.8], macs=["tdma", every_other_slot], out=tmp_path)
    assert table["mac"].tolist() == ["tdma"] * 2 + ["every_other_slot"] * 2
    assert table["offered_bps"].tolist() == pytest.approx([4e6, 8e6] * 2, rel=0.01)
    assert table["saturated"].tolist() == [False, False, False, True]
    # At load 0.8 the queue grows by 0.3 packets a slot, from slot 100 to slot 600.
    queues = pd.read_csv(tmp_path / "figures" / "queue.csv")["queue_mean_packets"]
    assert queues[3] == pytest.approx(0.3 * 350, rel=0.03)


def test_collisions_saturate_a_contending_mac_although_its_queues_stay_short():
    """Both senders make their packets in the same slots at load 1, send them at once, and never try again."""
    scenario = chain("abc", ["ab", "cb"], simulation=BRIEF | {"retry_limit": 0}, plan={"objective": "max-min"})
    plan = tdmasim.plan(scenario.with_settings({"mac.attempt_probability": 1}))
    row = tdmasim.load_curve(plan, [2], macs="aloha").iloc[0]
    assert (row["saturated"], row["measured_bps"]) == (True, 0)
    assert row["queue_mean_packets"] <= 2


def test_short_pilots_leave_the_search_for_the_highest_load_few_full_runs(monkeypatch):
    plan = tdmasim.plan(LINK.with_settings({"simulation.duration_s": 6}))
    monkeypatch.setattr(load_search, "_WORTH_A_PILOT", 0)
    result = tdmasim.simulate(plan, mac=OneSlotIn(7), load="max")
    assert result.load == pytest.approx(1 / 7 / 0.98, rel=0.021)
    assert result.duration_s == pytest.approx(6)
    assert result.load_trials[0].load == pytest.approx(result.load, rel=0.15)
