"""Random traffic and faults against queueing theory and arithmetic."""

import math

import numpy as np
import pytest

import tdmasim
from tdmasim.simulation.sources import OfferedTraffic
from tests.support import EDGE_BPS, chain, with_slots


def run(names="ab", flow=None, **simulation):
    flows = [{"source": names[0], "destination": names[-1], **(flow or {})}]
    return tdmasim.simulate(tdmasim.plan(chain(names, flows, {"beamwidth_deg": 60}, simulation=simulation)))


@pytest.mark.parametrize(("slots", "load"), [(1, 0.5), (4, 0.3), (4, 0.7)])
def test_mean_delay_of_poisson_traffic_on_a_tdma_link(slots, load, tmp_path):
    """Half a frame to the link's slot, the M/D/1 wait with a frame as the service time, then the slot itself."""
    simulation = {"packet_bytes": 1250, "arrivals": "poisson", "load": load, "duration_s": 300}
    result = tdmasim.simulate(with_slots(chain("ab", frame={"slots": slots}, simulation=simulation), "0ab", tmp_path))
    assert result.delay_mean_s * 1000 == pytest.approx(slots / 2 + load * slots / (2 * (1 - load)) + 1, rel=0.04)
    assert result.verdict == "pass"


def test_without_retries_each_hop_loses_its_share():
    result = run("abcde", packet_error_rate=0.1, load=0.5, duration_s=40)
    assert result.flows.loc[0, "delivery_ratio"] == pytest.approx(0.9**4, abs=0.012)
    assert (result.verdict, result.reasons[0].cause) == ("fail", "packet_error")
    assert result.shortfall_bps["packet_error"] == pytest.approx((1 - 0.9**4) * EDGE_BPS / 2, rel=0.04)


def test_with_retries_a_saturated_link_carries_one_minus_p():
    result = run(packet_error_rate=0.2, retry_limit=50, load=2, duration_s=30)
    assert result.measured_bps == pytest.approx(0.8 * EDGE_BPS, rel=0.01)
    assert list(result.packets["dropped"]) == ["queue_full"]


def test_errors_may_be_set_per_link():
    result = run("abc", link_errors=[{"link": ["c", "b"], "packet_error_rate": 0.25}], duration_s=20)
    assert result.flows.loc[0, "delivery_ratio"] == pytest.approx(0.75, abs=0.012)
    assert result.reasons[0].node == "c"


@pytest.mark.parametrize("arrivals", ["poisson", "on-off"])
@pytest.mark.parametrize("load", [0.5, 1])
def test_sampling_error_alone_does_not_fail_a_run(arrivals, load):
    plan = tdmasim.plan(chain("abc", simulation={"arrivals": arrivals, "load": load, "duration_s": 4}))
    results = [tdmasim.simulate(plan.with_settings({"seed": seed})) for seed in range(20)]
    # The verdict allows for one false alarm in 10,000 runs, and one of these seeds is such a run.
    assert sum(result.verdict == "fail" for result in results) <= (arrivals == "on-off")
    assert sum(result.offered_bps for result in results) / 20 == pytest.approx(load * EDGE_BPS, rel=0.08)


@pytest.mark.parametrize("arrivals", ["poisson", "on-off"])
def test_sources_vary_as_much_as_the_verdict_allows_for(arrivals):
    offer = OfferedTraffic(rate=0.2, arrivals=arrivals, on=20, off=60, start=0, stop=4000)
    counts = [sum(1 for _ in offer.creation_times(0, np.random.default_rng(seed))) for seed in range(1000)]
    assert np.mean(counts) == pytest.approx(800, rel=0.02)
    assert np.var(counts) == pytest.approx(800 * offer.dispersion, rel=0.15)


def test_sampling_error_does_not_hide_losses():
    assert run(arrivals="on-off", load=0.4, packet_error_rate=0.05, duration_s=4).verdict == "fail"


def test_replications_give_the_interval_that_theory_does():
    result = run(arrivals="poisson", load=0.5, duration_s=2, warmup_s=1, replications=40)
    deviation_bps = math.sqrt(625) * 8000
    assert result.measured_ci_bps == pytest.approx(2.023 * deviation_bps / math.sqrt(40), rel=0.3)
    assert result.measured_bps == pytest.approx(EDGE_BPS / 2, abs=2 * result.measured_ci_bps)


def test_a_seed_repeats_and_each_component_has_its_own_stream():
    settings = {"arrivals": "poisson", "load": 0.5, "duration_s": 2}
    first, again, lossy = run(**settings), run(**settings), run(**settings, packet_error_rate=0.3)
    assert first.flows.equals(again.flows)
    assert lossy.packets["generated"] == first.packets["generated"]


def test_a_sensor_that_sends_a_packet_a_minute_is_run_long_enough_to_judge():
    result = run("abcd", flow={"demand_bps": 8000 / 60})
    assert (result.verdict, result.flows["judged"][0]) == ("pass", True)
    assert (result.measured_bps, result.delay_mean_s) == pytest.approx((8000 / 60, 0.003), rel=0.005)


def test_a_flow_at_a_fixed_rate_between_a_start_and_a_stop():
    result = run(flow={"offered_bps": 8e5, "start_s": 1, "stop_s": 3}, load=0.1, duration_s=4)
    assert (result.verdict, result.packets["delivered"]) == ("pass", 200)


@pytest.mark.parametrize(("what", "cause"), [({"node": "b"}, "node_failure"), ({"link": ["b", "c"]}, "link_failure")])
def test_an_outage_shows_over_time_and_is_blamed(what, cause):
    result = run("abc", failures=[what | {"at_s": 1, "recover_s": 2}], duration_s=4, packet_bytes=1250)
    over_time = result.throughput_over_time["f0"]
    assert (over_time[1.05:1.95] == 0).all()
    assert over_time[2.05:].tolist() == pytest.approx([EDGE_BPS] * len(over_time[2.05:]))
    assert result.packets["dropped"] == {cause: pytest.approx(1000, abs=1)}
    assert result.reasons[0].cause == cause


def test_the_load_curve_bends_at_load_1():
    curve = tdmasim.load_curve(tdmasim.plan(chain("abc", radio={"duplex": "half"})), [0.5, 1, 1.5])
    assert curve["measured_bps"].tolist() == pytest.approx([2.5e6, 5e6, 5e6], rel=0.005)
    assert curve["saturated"].tolist() == [False, False, True]
    assert curve["delay_mean_s"].iloc[2] > 10 * curve["delay_mean_s"].iloc[0]


def test_overload_holds_no_more_packets_for_running_longer():
    assert run(load=3, duration_s=1).packets["in_flight"] == pytest.approx(
        run(load=3, duration_s=10).packets["in_flight"], abs=3
    )


@pytest.mark.parametrize(
    "settings", [{"duration_s": 1e9}, {"load": 1e9}, {"queue_packets": 10**9, "load": 1e4, "duration_s": 5}]
)
def test_too_much_work_is_refused_before_it_starts(settings):
    with pytest.raises(tdmasim.InputError, match="more than the limit"):
        run(**settings)
