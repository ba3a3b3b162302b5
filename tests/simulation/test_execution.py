"""Timing and losses worked out by hand. Links carry 10 Mbit/s, so 1250 bytes fill a 1 ms slot."""

import csv

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tdmasim
from tdmasim.simulation.delays import DelaySummary
from tdmasim.simulation.sources import weighted_round_robin
from tests.oracle import scenarios
from tests.support import EDGE_BPS, adds_up, chain, scenario_of, with_slots


def log_of(plan, **times):
    events = []
    sources = {name: (lambda _, own=own: own) for name, own in times.items()}
    result = tdmasim.simulate(plan, sources=sources, on_event=events.append)
    return result, [(round(e.time_s * 1000, 6), e.kind, e.node, *([e.cause] if e.cause else [])) for e in events]


def brief(**more):
    return {"packet_bytes": 1250, "duration_s": 0.02, "warmup_s": 0} | more


def test_a_packet_waits_for_a_slot_to_start_and_arrives_as_it_ends(tmp_path):
    result, log = log_of(with_slots(chain("abc", simulation=brief()), "0ab 1bc", tmp_path), f0=[0.0005])
    assert log == [
        (0.5, "created", "a"),
        (2, "sent", "a"),
        (3, "received", "b"),
        (3, "sent", "b"),
        (4, "delivered", "c"),
    ]
    assert result.flows.loc[0, ["delay_mean_s", "delay_median_s", "delay_p99_s"]].tolist() == pytest.approx(
        [0.0035] * 3
    )


@pytest.mark.parametrize(("rows", "slots"), [("0ab 1bc 2cd", 3), ("2ab 1bc 0cd", 7), ("0ab 0bc 0cd", 3)])
def test_cbr_delay_follows_the_order_of_the_slots(rows, slots, tmp_path):
    scenario = chain("abcd", radio={"beamwidth_deg": 60}, simulation={"packet_bytes": 1250})
    flow = tdmasim.simulate(with_slots(scenario, rows, tmp_path)).flows.iloc[0]
    assert (flow.delay_mean_s, flow.delay_p99_s, flow.jitter_s) == pytest.approx(
        (slots / 1000, slots / 1000, 0), abs=1e-9
    )


def test_packets_are_packed_together_and_split_across_slots(tmp_path):
    result, log = log_of(with_slots(chain("ab", simulation=brief(packet_bytes=1000)), "0ab", tmp_path), f0=[0] * 5)
    assert [time for time, kind, _ in log if kind == "delivered"] == [1, 2, 3, 4, 4]
    assert result.flows.loc[0, "jitter_s"] == pytest.approx(0.00075)
    assert result.links.loc[0, ["peak_queue", "utilisation"]].tolist() == pytest.approx([5, 4 / 20])


def test_without_fragments_only_whole_packets_go(tmp_path):
    plan = with_slots(chain("ab", simulation=brief(packet_bytes=1000, fragment=False)), "0ab", tmp_path)
    assert [time for time, kind, _ in log_of(plan, f0=[0] * 5)[1] if kind == "delivered"] == [1, 2, 3, 4, 5]


def test_a_silent_beam_jams_nothing_and_a_packet_with_a_lost_piece_is_lost(tmp_path):
    plan = with_slots(chain("abcd", ["ab", "cd"], simulation=brief(packet_bytes=2500)), "0ab 0cd", tmp_path)
    result, log = log_of(plan, f0=[0.001, 0.005], f1=[0])
    assert [entry for entry in log if entry[2] == "b"] == [(3, "dropped", "b", "collision"), (7, "delivered", "b")]
    assert result.verdict == "fail"


def test_a_half_duplex_node_due_to_send_is_deaf_even_with_nothing_to_send(tmp_path):
    plan = with_slots(chain("abc", ["ab"], {"duplex": "half"}, simulation=brief()), "0ab 0bc", tmp_path)
    assert log_of(plan, f0=[0])[1][-1] == (1, "dropped", "b", "half_duplex")


def test_a_lost_packet_is_retried_up_to_the_limit(tmp_path):
    plan = with_slots(chain("ab", simulation=brief(packet_error_rate=1, retry_limit=2)), "0ab", tmp_path)
    assert [kind for _, kind, *_ in log_of(plan, f0=[0])[1][1:]] == ["sent", "retried"] * 2 + ["sent", "dropped"]


def test_a_full_queue_drops_the_newcomer(tmp_path):
    result, _ = log_of(with_slots(chain("ab", simulation=brief(queue_packets=3)), "0ab", tmp_path), f0=[0] * 5)
    assert result.packets == {"generated": 5, "delivered": 3, "in_flight": 0, "dropped": {"queue_full": 2}}


def test_paths_get_their_share_without_randomness():
    turns = weighted_round_robin("ab", [3, 1])
    assert "".join(next(turns) for _ in range(8)) == "aabaaaba"


def test_jains_index():
    flows = [{"source": name, "destination": "b", "weight": weight} for name, weight in (("a", 1), ("c", 3))]
    result = tdmasim.simulate(tdmasim.plan(chain("abc", flows), objective="max-min"))
    assert result.fairness == pytest.approx(16 / 20, rel=1e-3)


@given(st.lists(st.floats(1, 1e6), min_size=1, max_size=300), st.sampled_from([50, 99]))
def test_percentiles_are_within_half_a_percent(delays, percent):
    summary = DelaySummary()
    summary.add(delays[:7])
    summary.add(delays[7:])
    assert summary.percentile(percent) == pytest.approx(
        np.percentile(delays, percent, method="inverted_cdf"), rel=0.005
    )
    assert summary.mean == pytest.approx(np.mean(delays))


@given(scenarios(), st.data())
def test_packets_add_up_whatever_goes_wrong(tmp_path_factory, scenario, data):
    links, path = scenario.network.links, tmp_path_factory.mktemp("slots") / "slots.csv"
    rows = data.draw(st.lists(st.tuples(st.integers(0, 2), st.sampled_from(links)), min_size=1, max_size=20))
    path.write_text("slot,sender,receiver\n" + "".join(f"{slot},{a},{b}\n" for slot, (a, b) in rows))
    trouble = {
        "load": st.sampled_from([0.5, 3]),
        "packet_bytes": st.sampled_from([300, 4000]),
        "arrivals": st.sampled_from(["cbr", "poisson", "on-off"]),
        "packet_error_rate": st.sampled_from([0, 0.3]),
        "retry_limit": st.integers(0, 2),
        "queue_packets": st.integers(1, 9),
    }
    failures = [{"node": "n1", "at_s": 0.02, "recover_s": 0.04}, {"link": links[0], "at_s": 0.03}]
    simulation = data.draw(st.fixed_dictionaries(trouble)) | {"duration_s": 0.1, "failures": failures}
    events = []
    result = tdmasim.simulate(
        tdmasim.load_schedule(scenario.with_settings({"simulation": simulation}), path), on_event=events.append
    )
    assert adds_up(result)
    ends = [(event.flow, event.packet) for event in events if event.kind in ("delivered", "dropped")]
    assert len(ends) == len(set(ends)) == result.packets["generated"] - result.packets["in_flight"]
    assert (result.links["peak_queue"] <= simulation["queue_packets"]).all()


def test_the_trace_has_every_event_and_keeps_names_as_text(tmp_path):
    plan = tdmasim.plan(scenario_of({"=a": (0, 0), "b": (100, 0)}, [("=a", "b")], simulation=brief()))
    result = tdmasim.simulate(plan, trace=tmp_path / "trace.csv")
    rows = list(csv.DictReader((tmp_path / "trace.csv").read_text().splitlines()))
    assert [row["kind"] for row in rows] == ["created", "sent", "delivered"] * 20
    assert rows[0]["node"] == "'=a"
    assert result.measured_bps == EDGE_BPS


def test_a_script_that_fails_leaves_no_half_written_trace(tmp_path):
    with pytest.raises(tdmasim.InputError, match="never go back"):
        tdmasim.simulate(tdmasim.plan(chain("ab")), trace=tmp_path / "trace.csv", sources={"f0": lambda _: [0.2, 0.1]})
    assert list(tmp_path.iterdir()) == []
