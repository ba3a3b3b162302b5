"""How much work each change gets, where the scenario does not say."""

import math

from tdmasim.model.plan import Plan
from tdmasim.model.scenario import Scenario
from tdmasim.simulation.sizing import Sizing

_ALL_CHANGES_S = 200.0  # Of one core.
_LEAST_S = 4.0
_GAP_TOLERANCE = 0.02
_SMALL_NODES = 15  # Up to here, proving the optimum costs no more than getting near it.
_PACKETS = 200  # From the slowest flow: the window's edges then cut about 1% of it.


def with_limits(scenario: Scenario, changes: int) -> Scenario:
    """Many changes share the time that a few would have."""
    limits = {
        "plan.time_limit_s": min(max(round(_ALL_CHANGES_S / changes), _LEAST_S), scenario.plan.time_limit_s),
        "plan.gap_tolerance": _GAP_TOLERANCE * (len(scenario.topology.nodes) > _SMALL_NODES),
    }
    return scenario.with_settings({key: value for key, value in limits.items() if not scenario.states(key)})


def briefly(plan: Plan) -> Plan:
    """Steady traffic repeats with the frame, so a short run judges it as a long one would."""
    settings, sizing = plan.scenario.simulation, Sizing(plan)
    rates = [offer.rate for offer in sizing.offers if offer.rate > 0]
    periodic = any(offer.period for offer in sizing.offers)
    if (
        settings.duration_s
        or settings.failures
        or sizing.is_random
        or not sizing.flows_always_on
        or periodic
        or not rates
    ):
        return plan
    duration = sizing.warmup_slots + math.ceil(_PACKETS / min(rates) / sizing.frame_slots) * sizing.frame_slots
    if duration >= sizing.duration_slots:
        return plan
    slot_s = plan.frame.slot_s
    return plan.with_settings(
        {"simulation.warmup_s": sizing.warmup_slots * slot_s, "simulation.duration_s": duration * slot_s}
    )
