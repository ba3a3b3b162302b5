"""The MACs that a comparison or a load curve runs side by side."""

from collections.abc import Callable
from typing import Any

from tdmasim.errors import InputError
from tdmasim.evaluation.result import Result
from tdmasim.evaluation.running.mac_choice import can_use_backpressure, choose_mac
from tdmasim.evaluation.simulate import simulate
from tdmasim.model.plan import Plan
from tdmasim.model.scenario import Scenario
from tdmasim.model.settings import MacSettings
from tdmasim.model.validation import errors_from

Mac = str | Callable[[Any], Any]  # A protocol's name, or a user's policy.


def check_macs(scenario: Scenario, macs: list[Mac]) -> list[str]:
    """Raise InputError if one of the MACs cannot run in the scenario, and return warnings about its [mac] section."""
    with errors_from(scenario.name):
        choices = [
            choose_mac(scenario.model_copy(update={"mac": _settings_for(scenario.mac, mac)}), mac) for mac in macs
        ]
        if scenario.simulation.engine == "compiled" and any(mac != "tdma" for mac in macs):
            raise InputError(
                "simulation.engine is 'compiled', which runs only frames. Set it to 'auto' for other MACs."
            )
    unused = [choice.unused_settings(scenario) for choice in choices]
    warnings = [warning for own in unused for warning in own] if all(unused) else []
    if scenario.mac.routing == "backpressure" and not any(map(can_use_backpressure, macs)):
        warnings.append(
            "mac.routing is 'backpressure', which none of these MACs can use. All follow the plans' routes."
        )
    return warnings


def simulate_under(
    plan: Plan, mac: Mac, settings: MacSettings, progress: Callable[[str], None] | None = None, sustained: bool = False
) -> Result:
    """Simulate a plan under a MAC, with the study's [mac] section in place of the plan's own.

    With `sustained`, the load is the highest that the MAC sustains.
    """
    settings = _settings_for(settings, mac)
    if settings != plan.scenario.mac:
        plan = plan.with_settings({"mac": settings})
    return simulate(plan, mac=mac, load="max" if sustained else None, progress=progress)


def _settings_for(settings: MacSettings, mac: Mac) -> MacSettings:
    """Return the [mac] section for one of the MACs. One that cannot use backpressure follows the plan's routes."""
    return settings if can_use_backpressure(mac) else settings.model_copy(update={"routing": "plan"})
