"""Light takes 300.2 µs over the 90 km of the long link, which is 30% of its slot."""

import pytest

import tdmasim
from tests.support import CASES, command


def warnings(overrides):
    return [w for w in tdmasim.load_scenario(CASES / "reported" / "long-link.toml", overrides).warnings if "guard" in w]


def test_the_warning_gives_the_guard_time_that_is_needed():
    (warning,) = warnings({})
    assert "light takes 30% of a slot. Set frame.guard_s to 0.000301 or more." in warning
    assert "and frame.slot_s above that" in warnings({"frame.slot_s": 2e-4})[0]


@pytest.mark.parametrize(
    ("overrides", "warned"),
    [
        ({"frame.guard_s": 290e-6}, True),
        ({"frame.guard_s": 291e-6}, False),
        ({"frame.slot_s": 0.031}, False),
        ({"simulation.tolerance": 0.31}, False),
    ],
)
def test_it_comes_once_the_time_beyond_the_guard_passes_the_tolerance(overrides, warned):
    assert bool(warnings(overrides)) == warned


def test_it_follows_the_settings_of_a_saved_plan():
    plan = tdmasim.plan(tdmasim.load_scenario(CASES / "reported" / "long-link.toml", {"frame.guard_s": 301e-6}))
    assert not plan.scenario.warnings
    assert "guard time is too short" in tdmasim.simulate(plan.with_settings({"frame.guard_s": 0})).warnings[0]


def test_a_command_on_a_saved_plan_warns_too(tmp_path):
    tdmasim.plan(tdmasim.load_scenario(CASES / "reported" / "long-link.toml")).save(tmp_path / "plan.json")
    assert "The guard time is too short" in command("check", tmp_path / "plan.json").stderr
