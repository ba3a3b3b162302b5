"""Resolve a scenario's flows, which are listed, or made by its [traffic] section or by the columns of its nodes."""

from collections.abc import Sequence

from tdmasim.errors import InputError
from tdmasim.formats.networks.context import ReadContext, resolve_path
from tdmasim.formats.networks.flows_file import read_flows
from tdmasim.formats.networks.sites import Sites
from tdmasim.model.elements import Flow, ends
from tdmasim.model.network import Network
from tdmasim.model.specification.sections import ScenarioSpec, TrafficSpec
from tdmasim.model.specification.traffic import flows_to_sink, gateway_flows, random_flows
from tdmasim.model.validation import errors_from
from tdmasim.phrases import some


def has_flows(spec: ScenarioSpec, sites: Sites) -> bool:
    """Return whether the scenario or the file of its nodes asks for any flows."""
    return bool(spec.flows or spec.traffic or sites.traffic.gateways)


def resolve_flows(spec: ScenarioSpec, sites: Sites, network: Network, context: ReadContext) -> tuple[Flow, ...]:
    """Return every flow that is asked for, including those of sites that have no path or were left out."""
    traffic, warnings, own = spec.traffic or TrafficSpec(), context.warnings, sites.traffic
    if spec.flows is None and traffic.rule in (None, "gateways"):
        flows = _flows_for_gateways(spec, sites, network, warnings)
    else:
        if traffic.file is not None:
            flows = read_flows(resolve_path(context.folder, traffic.file), network, sites.left_out, traffic, context)
        elif traffic.to_sink is not None:
            _require_usable(ends(traffic.to_sink), "sink", spec, sites)
            flows = flows_to_sink(network, traffic.to_sink, sites.left_out)
        elif traffic.random_flows is not None:
            flows = random_flows(network, traffic.random_flows, spec.seed, warnings)
        else:
            flows = list(spec.flows or ())
        if unused := ["gateways"] * bool(own.gateways) + ["rates"] * bool(own.down_bps or own.up_bps):
            warnings.append(f"The nodes' {' and '.join(unused)} make no flows, since the scenario has others.")
    return _with_ids([_with_defaults(flow, traffic) for flow in flows] if spec.traffic else flows)


def _flows_for_gateways(spec: ScenarioSpec, sites: Sites, network: Network, warnings: list[str]) -> list[Flow]:
    """Return the flows between each site and the gateways, which [traffic] names or the nodes' file marks."""
    traffic, own = spec.traffic or TrafficSpec(), sites.traffic
    marked = [name for name in own.gateways if name in network.index]
    _require_usable(traffic.gateways or marked or own.gateways, "gateway", spec, sites)
    if not traffic.gateways and not marked:
        if own.gateways:
            raise InputError(
                f"the gateways ({some(own.gateways)}) are outside the largest component. Link them to it, or give "
                "traffic.gateways."
            )
        if spec.traffic is None and not (own.down_bps or own.up_bps):
            return []
        raise InputError(
            "traffic: give exactly one of random_flows, to_sink, file, gateways; got none, and no column of the "
            "nodes marks a gateway."
        )
    if sites.traffic_error and not traffic.period_s:
        with errors_from(spec.topology.file):
            raise sites.traffic_error
    if traffic.gateways and marked and set(marked) != set(traffic.gateways):
        warnings.append(f"traffic.gateways was used, and not the gateways that the nodes' file marks: {some(marked)}.")
    # A gateway that was left out has no demand of its own.
    left_out = [name for name in sites.left_out if traffic.gateways or name not in own.gateways]
    return gateway_flows(network, traffic.gateways or marked, left_out, traffic, own, warnings)


def _require_usable(names: Sequence[str], role: str, spec: ScenarioSpec, sites: Sites) -> None:
    """Refuse gateways or sinks of which one has no position, or of which all are offline."""
    for name in names:
        if lacking := sites.missing_coordinate.get(name):
            which = f"the only {role}" if len(names) == 1 else f"a {role}"
            origin = spec.topology.file or "topology"
            raise InputError(f"{origin}: {name}, {which}, has no {lacking}. Add it, or choose another.")
    if names and {node.id for node in sites.nodes if node.offline}.issuperset(names):
        which = f"{names[0]}, the only {role}, is" if len(names) == 1 else f"all the {role}s ({some(names)}) are"
        raise InputError(
            f"traffic: {which} offline, so no site can be served. Mark it as online, or choose another {role}."
        )


def _with_defaults(flow: Flow, traffic: TrafficSpec) -> Flow:
    """Return the flow with the deadline, phase, and demand or period of [traffic] where it has none of its own."""
    defaults = {"deadline_s": flow.deadline_s or traffic.deadline_s}
    if flow.demand_bps is None and flow.period_s is None:
        defaults |= {"demand_bps": traffic.demand_bps, "period_s": traffic.period_s}
    own = flow.model_dump(exclude_unset=True) | {key: value for key, value in defaults.items() if value}
    # A file may mix steady flows with periodic ones. Elsewhere, a phase without a period is refused.
    if flow.phase_s is None and traffic.phase_s is not None and (own.get("period_s") or traffic.file is None):
        own["phase_s"] = traffic.phase_s
    with errors_from("traffic"):
        return Flow.model_validate(own)


def _with_ids(flows: list[Flow]) -> tuple[Flow, ...]:
    """Name the flows that have no id f0, f1 and so on by their position, avoiding the ids that others have."""
    taken = {flow.id for flow in flows}
    named = []
    for i, flow in enumerate(flows):
        name = f"f{i}"
        while name in taken:
            name += "'"
        named.append(flow if flow.id else flow.model_copy(update={"id": name}))
    return tuple(named)
