"""Chance never fails a valid plan, and never excuses traffic that was offered and not delivered."""

import numpy as np
import pytest

import tdmasim
from tdmasim.evaluation.margins import significantly_above
from tdmasim.simulation.sizing.frame import FrameSizing
from tests.evaluation.mixes import MIXES, plan_of_mix
from tests.support import CASES, chain


def reported(name, overrides=None):
    return tdmasim.plan(tdmasim.load_scenario(CASES / "reported" / f"{name}.toml", overrides))


def runs(plan, seeds):
    return [tdmasim.simulate(plan.with_settings({"seed": seed, "simulation.engine": "compiled"})) for seed in seeds]


def causes(result):
    return {reason.cause for reason in result.service_reasons}


def test_bursts_do_not_excuse_a_link_that_delivers_three_quarters():
    (result,) = runs(reported("lossy-bursts"), [2])
    assert (result.service, causes(result)) == ("short", {"undelivered"})
    assert result.measured_bps == pytest.approx(0.75e9, rel=0.02)
    assert result.demand_met == pytest.approx(result.measured_bps / result.offered_bps)


@pytest.mark.parametrize("settings", [{"packet_error_rate": 0.06, "retry_limit": 30}, {"load": 1.06}])
def test_bursts_excuse_nothing_in_a_queue_that_cannot_keep_up(settings):
    plan = tdmasim.plan(chain("ab", simulation={"arrivals": "on-off", "duration_s": 30, **settings}))
    behind = [result for result in runs(plan, range(8)) if 0.9 < result.measured_bps / result.offered_bps < 0.98]
    assert {result.service for result in behind} == {"short"}


def test_a_few_drops_among_few_packets_are_not_excused():
    plan = tdmasim.plan(chain("ab", simulation={"load": 0.016, "duration_s": 1, "packet_error_rate": 0.15}))
    lossy = [result for result in runs(plan, range(12)) if result.flows["delivery_ratio"][0] < 0.9]
    assert {result.service for result in lossy} == {"short"}


def test_a_steady_flow_is_as_random_as_its_queue():
    results = runs(reported("shared-queue", {"simulation.duration_s": 10}), range(10))
    assert {result.verdict for result in results} == {"pass"}


def test_the_burstiness_of_a_shared_queue_follows_from_its_flows_shares():
    """The steady flow has a tenth of the queue, so it takes a tenth of the bursty count's standard deviation."""
    sizing = FrameSizing(plan_of_mix("one queue"), 1.0)
    bursty, steady = sizing.offers
    assert sizing.burstiness.added_by_flow[1] * steady.rate == pytest.approx(0.1**2 * bursty.dispersion * bursty.rate)
    assert sizing.burstiness.added_by_flow[0] == 0


@pytest.mark.parametrize("mix", MIXES)
def test_no_valid_mix_fails_and_none_that_delivers_under_nine_tenths_is_met(mix):
    for result in runs(plan_of_mix(mix, duration_s=3), range(12)):
        assert result.verdict == "pass"
        assert result.service == "short" or result.measured_bps >= 0.9 * result.offered_bps


@pytest.mark.parametrize(
    ("overrides", "service"),
    [
        ({}, "short"),
        ({"plan.reliability": None}, "short"),
        ({"plan.reliability": 0.99}, "met"),
        ({"simulation.packet_error_rate": 0}, "met"),
    ],
)
def test_missed_deadlines_are_held_to_the_plans_reliability(overrides, service):
    """The one try of each packet is lost with a chance of 0.7%."""
    (result,) = runs(reported("five-nines", overrides), [1])
    assert (result.service, causes(result)) == (service, {"deadline"} if service == "short" else set())


def test_a_run_too_short_to_confirm_the_reliability_says_so():
    (result,) = runs(reported("five-nines", {"simulation.duration_s": 50}), [1])
    assert "300,000 or more to confirm a reliability of 0.99999" in result.warnings[-1]


def test_misses_that_are_each_within_chance_count_together():
    """At one in a thousand, 3 of 1,000 has a chance of 8%, and 150 of 50,000 has next to none."""
    assert not significantly_above(np.array([3]), np.array([1000]), 1e-3, is_random=True).any()
    assert significantly_above(np.full(50, 3), np.full(50, 1000), 1e-3, is_random=True).all()
    assert significantly_above(np.array([2, 1]), np.array([1000, 1000]), 1e-3, is_random=False).tolist() == [
        True,
        False,
    ]
