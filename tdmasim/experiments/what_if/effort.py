"""Limit the planning and simulation that each change gets, where the scenario sets no limit itself."""

import math

from tdmasim.model.plan import Plan
from tdmasim.model.scenario import Scenario
from tdmasim.simulation.sizing.frame import FrameSizing

_TOTAL_PLANNING_S = 200.0  # The time on one core that all the changes share.
_MIN_TIME_LIMIT_S = 4.0
_GAP_TOLERANCE = 0.02
_MAX_NODES_FOR_ZERO_GAP = 15  # Up to this size, proving the optimum costs no more than getting near it.
_PACKETS_OF_SLOWEST_FLOW = 200  # The edges of the measured window then cut off about 1% of them.


def with_planning_limits(scenario: Scenario, change_count: int) -> Scenario:
    """Set a time limit that shrinks with the number of changes, and a gap tolerance, unless the scenario has them."""
    limits = {
        "plan.time_limit_s": min(
            max(round(_TOTAL_PLANNING_S / change_count), _MIN_TIME_LIMIT_S), scenario.plan.time_limit_s
        ),
        "plan.gap_tolerance": _GAP_TOLERANCE * (len(scenario.topology.nodes) > _MAX_NODES_FOR_ZERO_GAP),
    }
    return scenario.with_settings({key: value for key, value in limits.items() if not scenario.states(key)})


def with_short_simulation(plan: Plan) -> Plan:
    """Shorten the plan's simulation if its traffic is steady and deterministic.

    Such traffic repeats with the frame, so a short run judges it as a long one would.
    """
    settings = plan.scenario.simulation
    if settings.load == "max" or plan.scenario.mac.protocol != "tdma":
        return plan
    sizing = FrameSizing(plan, float(settings.load))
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
    duration = (
        sizing.warmup_slots + math.ceil(_PACKETS_OF_SLOWEST_FLOW / min(rates) / sizing.frame_slots) * sizing.frame_slots
    )
    if duration >= sizing.duration_slots:
        return plan
    slot_s = plan.frame.slot_s
    return plan.with_settings(
        {"simulation.warmup_s": sizing.warmup_slots * slot_s, "simulation.duration_s": duration * slot_s}
    )
