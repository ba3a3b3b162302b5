"""Offer several plans the same traffic, so that their delays can be compared."""

from collections.abc import Sequence

from tdmasim.model.plan import Plan
from tdmasim.model.scenario import Scenario


def with_traffic_of(scenario: Scenario, plan: Plan) -> Plan:
    """Return the plan with the scenario's flows, seed and settings for the simulation. Its flows keep their ids."""
    flows = [flow.model_copy(update={"id": own.id}) for flow, own in zip(scenario.flows, plan.flows, strict=True)]
    settings = {key: getattr(scenario, key) for key in ("seed", "energy", "unserved")}
    # A key that the user left out must stay out, since its default may depend on the MAC.
    simulation = {key: value for key, value in scenario.simulation if scenario.states(f"simulation.{key}")}
    return plan.with_settings(settings | {"flows": flows, "simulation": simulation})


def offering(plan: Plan, rates_bps: Sequence[float | None]) -> Plan:
    """Return the plan with each flow's source fixed at a rate. A flow whose rate is None is left as it is."""
    flows = [
        flow if bps is None else flow.model_copy(update={"offered_bps": bps})
        for flow, bps in zip(plan.scenario.flows, rates_bps, strict=True)
    ]
    return plan.with_settings({"flows": flows, "simulation.load": 1.0})


def flow_ends(scenario: Scenario) -> list[tuple[object, object]]:
    """Return each flow's source and destination."""
    return [(flow.source, flow.destination) for flow in scenario.flows]
