"""Comparisons and sweeps do not favour a method through its bound, its failures, its traffic or its seeds."""

import math

import pandas as pd
import pytest

import tdmasim
from tdmasim.formats.native.sweep_file import load_sweep
from tdmasim.reporting.text.quantities import Quantity
from tdmasim.reporting.text.studies.comparison import about_comparison
from tdmasim.reporting.text.studies.means import means_with_intervals, on_common_seeds, with_interval
from tdmasim.reporting.text.studies.sweep import about_dropped_seeds, about_sweep
from tests.experiments.figure_words import figures_as_words  # noqa: F401
from tests.support import EDGE_BPS, chain, command

BRIEF = {"duration_s": 0.6, "engine": "simpy"}
# Every third hop can be active, so the chain carries a third of a link's rate. The node limits alone allow a half.
CHAIN = chain("abcde", radio={"duplex": "half"}, simulation=BRIEF)
# With a→b alone in one slot and beside c→d in the other, b hears c, and half of a→b's packets collide.
PAIRS = chain("abcd", ["ab", "cd"], simulation=BRIEF | {"packet_bytes": 1250})


def every_third(_):
    return [[("a", "b"), ("d", "e")], [("b", "c")], [("c", "d")]]


def colliding(_):
    return [[("a", "b")], [("a", "b"), ("c", "d")]]


def test_methods_that_carry_the_same_in_a_sweep_have_the_same_gap():
    grid = {"plan.method": {"Ours": every_third, "Optimum": "colgen"}, "radio.decoders": [1, 2]}
    table = tdmasim.sweep({"scenario": CHAIN, "grid": grid, "simulate": False}, workers=1)
    assert tdmasim.plan(CHAIN, every_third).upper_bound == pytest.approx(EDGE_BPS / 2)
    assert table["plan.method"].tolist() == ["Ours", "Ours", "Optimum", "Optimum"]
    # A second decoder allows every second hop, and its bound is not shared with one decoder's.
    assert table["upper_bound"].tolist() == pytest.approx([EDGE_BPS / 3, EDGE_BPS / 2] * 2, rel=1e-3)
    assert table["gap"].tolist() == pytest.approx([0, 1 / 3, 0, 0], abs=1e-3)
    assert table["stop_reason"].fillna("").tolist() == ["", "", "optimal", "optimal"]


def test_a_schedule_that_collides_stands_at_what_was_measured_and_is_marked(tmp_path):
    """It predicts 1.5 links' worth, and delivers 1."""
    table = tdmasim.compare(PAIRS, {"Ours": colliding, "Turns": "round-robin"}, out=tmp_path).set_index("method")
    assert table.loc["Ours", ["predicted_bps", "objective_value"]].tolist() == pytest.approx([15e6, 10e6], rel=0.01)
    lead = pd.read_csv(tmp_path / "figures" / "throughput.csv")
    assert lead["throughput"].tolist() == pytest.approx([10e6, 10e6], rel=0.01)
    for data in (tmp_path / "figures").glob("*.csv"):
        assert pd.read_csv(data)["verdict"].tolist() == ["fail", "pass"]
        assert "Ours (fails)" in data.with_suffix(".svg").read_text()
    rows = [line for line in (tmp_path / "comparison.tex").read_text().splitlines() if line.startswith("Ours")]
    assert rows
    assert all(row.startswith("Ours & fail") and "15.0" not in row for row in rows)


def test_a_failed_point_of_a_sweep_stands_at_what_was_measured_and_is_marked(tmp_path):
    grid = {"plan.method": {"Ours": colliding, "Turns": "round-robin"}}
    (tmp_path / "flows.csv").write_text("source,destination\n")
    with pytest.warns(tdmasim.InputWarning, match="sweep_flows.csv"):
        table = tdmasim.sweep({"scenario": PAIRS, "grid": grid}, tmp_path, workers=1)
    assert (tmp_path / "flows.csv").read_text() == "source,destination\n"
    flows = pd.read_csv(tmp_path / "sweep_flows.csv").query("verdict == 'fail'")
    assert flows[["frame_bps", "measured_bps"]].to_numpy().ravel() == pytest.approx([10e6, 5e6, 5e6, 5e6], rel=0.01)
    lead = pd.read_csv(tmp_path / "figures" / "share_of_bound.csv")
    assert lead["mean"].tolist() == pytest.approx((10e6 / table["upper_bound"]).tolist(), rel=0.01)
    assert lead["failed"].tolist() == [1, 0]
    drawing = (tmp_path / "figures" / "share_of_bound.svg").read_text()
    assert ("Verdict fails" in drawing, "Proven bound" in drawing) == (True, True)
    assert not (tmp_path / "figures" / "delay_mean_s.csv").exists()  # The two were offered different traffic.


def test_a_schedule_that_collides_is_not_ranked_by_its_prediction_in_a_sweep_that_only_plans():
    grid = {"plan.method": {"Ours": colliding, "Turns": "round-robin"}}
    table = tdmasim.sweep({"scenario": PAIRS, "grid": grid, "simulate": False}, workers=1)
    assert table.loc[0, ["objective_value", "gap"]].isna().all()
    assert "break a rule" in table.loc[0, "warnings"]
    assert table.loc[1, "objective_value"] == pytest.approx(EDGE_BPS)
    assert about_sweep(table)[0].startswith("Turns has")


def test_a_long_run_of_a_trickle_is_not_repeated_at_the_common_traffic():
    """At 80% of the link it would have 7 billion packets. Each waits for the next slot, and then takes that slot."""
    simulation = {"duration_s": 900_000, "packet_bytes": 125, "engine": "simpy"}
    scenario = chain("ab", simulation=simulation).with_settings({"flows.0.offered_bps": 1})
    table = tdmasim.compare(scenario, [], schedules=[[[("a", "b")]]])
    assert table["common_delay_s"][0] == pytest.approx(0.0015, rel=0.1)


@pytest.mark.parametrize("fixed", [{"flows.0.offered_bps": 1e6}, {"flows.0.period_s": 0.01}])
def test_a_mac_that_carries_all_of_a_fixed_traffic_is_not_said_to_do_worse(fixed):
    scenario = chain("ab", simulation=BRIEF).with_settings(fixed)
    summary = " ".join(about_comparison(tdmasim.compare(scenario, ["round-robin"], macs=["greedy"])))
    assert "round-robin has a" in summary
    assert "for greedy" not in summary
    assert "the figures of greedy may understate" in summary


def test_delays_are_compared_at_equal_traffic():
    """One schedule has the other's slot and one more, so it can only be quicker at the same traffic.

    A link with one slot in T, at Poisson utilisation ρ, has a mean delay of T/(2(1 − ρ)) and a slot. The traffic is
    80% of one slot in four, which is ρ = 0.8 at T = 4, and ρ = 0.4 at T = 2.
    """
    simulation = {"arrivals": "poisson", "packet_bytes": 1250, "duration_s": 150}
    link = [("a", "b")]
    schedules = {"sparse": [link, [], [], []], "dense": [link, [], link, []]}
    table = tdmasim.compare(chain("ab", simulation=simulation), [], schedules=schedules)
    assert table["method"].tolist() == ["sparse", "dense"]
    assert table["common_delay_s"].tolist() == pytest.approx([0.011, 0.001 + 0.001 / 0.6], rel=0.1)
    assert (table["delay_mean_s"] > 5 * table["common_delay_s"]).all()


def test_a_row_that_fails_does_not_set_the_common_traffic():
    """The broken schedule gives c→d nothing. The others give each flow half, so they are offered 0.4 of a link."""
    broken = [[("a", "b"), ("b", "c")], [("c", "b"), ("a", "b")]]
    scenario = PAIRS.with_settings({"plan.objective": "max-min"})
    table = tdmasim.compare(scenario, ["round-robin"], schedules=[broken])
    alone = tdmasim.simulate(tdmasim.plan(scenario, "round-robin").with_settings({"simulation.load": 0.8}))
    assert table["verdict"].tolist() == ["pass", "fail"]
    assert table["common_delay_s"][0] == pytest.approx(alone.delay_mean_s)


def test_plans_that_starve_each_others_flows_have_no_common_delay():
    table = tdmasim.compare(PAIRS, [], schedules=[[[("a", "b")]], [[("c", "d")]]])
    assert table["common_delay_s"].isna().all()
    assert "Delays are not compared" in " ".join(about_comparison(table))


def idle_on_hard_seeds(scenario):
    """Carry all that a link can on seeds 1 and 3, and a tenth of it on the others."""
    return [[("a", "b")]] + [[]] * (0 if scenario.seed % 2 else 9)


def crashes_on_hard_seeds(scenario):
    """Carry 80% on seeds 1 and 3, which is more than the other method's mean of 55% over all four."""
    if scenario.seed % 2 == 0:
        raise RuntimeError("too hard")
    return [[("a", "b")]] * 4 + [[]]


def test_a_method_that_crashes_on_the_hard_seeds_does_not_rank_first(tmp_path):
    methods = {"Crashes": crashes_on_hard_seeds, "Steady": idle_on_hard_seeds, "Never": lambda _: 1 / 0}
    wanted = {"scenario": chain("ab", simulation=BRIEF), "seeds": 4, "grid": {"plan.method": methods}}
    table = tdmasim.sweep(wanted, tmp_path, workers=1)
    means = pd.read_csv(tmp_path / "figures" / "share_of_bound.csv").set_index("plan.method")
    assert means["mean"].to_dict() == pytest.approx({"Crashes": 0.8, "Steady": 1}, rel=0.01)
    assert means["seeds"].tolist() == [2, 2]
    assert about_sweep(table)[0].startswith("Steady does best")
    assert "Seeds 2 and 4 are dropped" in (tmp_path / "report.html").read_text()
    assert len(pd.read_csv(tmp_path / "flows.csv")) == 6


def test_without_a_seed_that_is_complete_each_setting_keeps_its_own():
    """Method x crashes on seed 1 with one decoder, and on seed 2 with two."""
    rows = [(k, method, seed) for k in (1, 2) for method in "xy" for seed in (1, 2)]
    table = pd.DataFrame(rows, columns=["radio.decoders", "plan.method", "seed"])
    hard = table["radio.decoders"] == table["seed"]
    table["error"] = pd.Series("too hard", table.index).where(hard & (table["plan.method"] == "x"))
    assert on_common_seeds(table).tolist() == (~hard).tolist()
    assert "dropped from the means of those settings" in about_dropped_seeds(table)[0]


def test_intervals_are_students_and_stay_inside_the_measures_range():
    table = pd.DataFrame({"k": [1] * 3 + [2] * 3 + [3] * 2, "verdict": "pass"})
    table["value"] = [0.49, 0.5, 0.51, 0.7, 0.9, 1.0, 1.0, math.nan]
    means = means_with_intervals(table, ["k"], "value", 0.5 - 0.1, 1)
    assert means["k"].tolist() == [1, 2]  # A mean over only some of its seeds would flatter the third.
    half = 4.303 / 3**0.5
    assert means["low"].tolist() == pytest.approx([0.5 - 0.01 * half, 0.8667 - 0.15275 * half], rel=1e-3)
    assert means["high"].tolist() == pytest.approx([0.5 + 0.01 * half, 1], rel=1e-3)
    texts = [with_interval(Quantity("value", "", ""), *row) for row in means[["mean", "low", "high"]].to_numpy()]
    assert texts == ["0.500 ± 0.025", "0.867 [0.487, 1.000]"]


def fair_on_odd_seeds(scenario):
    return [[("a", "b")], [("c", "d")]] if scenario.seed % 2 else [[("a", "b")]]


def test_jains_index_stays_between_its_limits_on_the_page_of_a_sweep(tmp_path):
    """It is 1, 1/2 and 1 on the three seeds, so Student's interval runs from 0.12 to 1.55."""
    grid = {"plan.method": [fair_on_odd_seeds], "radio.beams": [1, 2]}
    tdmasim.sweep({"scenario": PAIRS, "seeds": 3, "grid": grid}, tmp_path, workers=1)
    fairness = pd.read_csv(tmp_path / "figures" / "fairness.csv").iloc[0]
    assert fairness[["mean", "low", "high"]].tolist() == pytest.approx([5 / 6, 1 / 2, 1], rel=1e-3)
    assert "0.833 {[}0.500, 1.000{]}" in (tmp_path / "results.tex").read_text()


def test_plans_that_are_offered_little_are_ranked_by_their_prediction():
    scenario = CHAIN.with_settings({"flows.0.offered_bps": 1e6})
    table = tdmasim.compare(scenario, {"Turns": "round-robin", "Thirds": every_third})
    assert about_comparison(table)[0].startswith("Thirds does best, with a predicted total throughput of 3.33 Mbit/s")


@pytest.mark.parametrize(
    ("grid", "labels"),
    [
        ({"radio": {"decoders": [1, 2]}}, {}),
        ({"radio.decoders": {"one": 1, "beams": 2}}, {"radio.decoders": ["one", "beams"]}),
        ({"radio": {"decoders": {1: 1, "two": 2}}}, {"radio.decoders": ["1", "two"]}),
        ({"radio": {"near": {"range_m": 100}, "far": {"range_m": 200}}}, {"radio": ["near", "far"]}),
        ({"flows": {"0": {"weight": [1, 2]}}}, {}),
        ({"flows.0.destination": {"one": ["e"], "either": ["d", "e"]}}, {"flows.0.destination": ["one", "either"]}),
    ],
)
def test_a_table_in_a_grid_holds_either_settings_or_labels(grid, labels):
    sweep = load_sweep({"scenario": CHAIN, "grid": grid}, {})
    assert (sweep.labels, len(sweep.cells)) == (labels, 2)


@pytest.mark.parametrize(
    ("wanted", "message"),
    [
        ({"grid": {"radio": {"decoder": [1, 2]}}}, "Did you mean 'decoders'"),
        ({"grid": {"radio": {"decoders": 2}}}, "must be a list"),
        ({"grid": {"radio.decoders": {}}}, "must be a list"),
        ({"grid": {"radio.decoders": {1: 1, "1": 2}}}, "must all differ"),
        ({"grid": {"mac.protocol": ["tdma", "csma"]}, "simulate": False}, "only a simulation"),
    ],
)
def test_a_bad_grid_is_refused(wanted, message):
    with pytest.raises(tdmasim.InputError, match=message):
        load_sweep({"scenario": CHAIN} | wanted, {})


def test_the_first_plan_gives_the_traffic_of_every_load_curve():
    """Taking turns carries a quarter of a link's rate, which is 3/4 of the first plan's."""
    plans = {"Thirds": tdmasim.plan(CHAIN, every_third), "Turns": tdmasim.plan(CHAIN, "round-robin")}
    table = tdmasim.load_curve(plans, [0.9, 0.6])
    assert table[["method", "mac", "load"]].to_numpy().tolist() == [[n, "tdma", x] for n in plans for x in (0.6, 0.9)]
    assert table["offered_bps"].tolist() == pytest.approx([2e6, 3e6] * 2, rel=0.01)
    assert table["saturated"].tolist() == [False, False, False, True]
    with pytest.raises(tdmasim.InputError, match="Other: this plan has other flows"):
        tdmasim.load_curve(plans | {"Other": tdmasim.plan(PAIRS)})


def test_the_mean_queue_of_a_load_curve_holds_while_the_queue_grows():
    """The link carries 1,250 packets a second. At load 2 as many pile up, so the mean over 1 s is 625."""
    simulation = {"duration_s": 1, "warmup_s": 0, "queue_packets": 5000, "engine": "simpy"}
    table = tdmasim.load_curve(tdmasim.plan(chain("ab", simulation=simulation)), [2])
    assert table["queue_mean_packets"][0] == pytest.approx(625, rel=0.02)


def test_the_command_line_draws_several_saved_plans_on_one_load_curve(tmp_path):
    tdmasim.plan(CHAIN, every_third).save(tmp_path / "thirds.json")
    tdmasim.plan(CHAIN, "round-robin").save(tmp_path / "turns.json")
    done = command("load-curve", "thirds.json", "--plan", "turns.json", "--loads", "0.6,0.9", cwd=tmp_path)
    first = done.stdout.splitlines()[0]
    assert first.startswith("thirds.json carries")
    assert first.endswith("at load 0.6 and is saturated from load 0.9.")
