"""Load plan files, and bring those of older format versions up to date."""

import itertools
import os
import re

from tdmasim.errors import InputError
from tdmasim.formats.native.versioned import read_versioned
from tdmasim.model.checks.unserved import flow_reachability_test
from tdmasim.model.elements import End, Flow, ends
from tdmasim.model.plan import Plan
from tdmasim.model.scenario import Scenario
from tdmasim.model.validation import errors_from

_REMEDY = "Make a plan with `tdmasim plan SCENARIO -o PLAN`."
_CUT_OFF = re.compile(r"No (?:(?P<way>down|up) )?flow was made for .*?: (?P<sites>.*?)(?P<more> and [\d,]+ more)?\.")
_LEFT_OUT = re.compile(
    r"(?:Left out|Kept only the largest of \d+ components, and left out) (?P<total>\d{1,3}(?:,\d{3})?) nodes?"
    r"(?: without a position)?: (?P<sites>.*?)(?: and (?P<more>\d{1,3}(?:,\d{3})?) more)?\.",
    re.DOTALL,
)


def load_plan(path: str | os.PathLike[str]) -> Plan:
    """Read a plan that `Plan.save` or the command ``tdmasim plan`` wrote.

    Parameters
    ----------
    path : str or path-like
        A plan file of the current format version or an older one.

    Returns
    -------
    Plan
        The plan with its scenario. It needs none of the files that it was made from.

    Raises
    ------
    InputError
        If the file cannot be read, is not a plan, is damaged, or comes from a newer version of tdmasim.
    """
    data = read_versioned(path, "tdmasim-plan", 3, _REMEDY)
    try:
        with errors_from(f"{path}: the plan is damaged"):
            plan = Plan.model_validate(data | {"version": 3})  # Each version only adds keys that have defaults.
            return _with_unserved(plan) if data["version"] < 3 else plan
    except InputError as error:
        raise InputError(f"{error} {_REMEDY}") from None


def _with_unserved(plan: Plan) -> Plan:
    """Recover the flows of the sites that were cut off or left out, which versions 1 and 2 recorded only in warnings.

    Those files do not hold the sites' demand, so the flows have none.
    """
    scenario = plan.scenario
    hub = tuple(scenario.gateways) or scenario.flows[0].destination
    unserved = _cut_off_flows(scenario, hub)
    if left_out := _left_out_sites(scenario):
        directions = _directions_of_site_flows(scenario, hub)
        unserved += [_site_flow(site, direction, hub) for site in left_out for direction in directions]
    if not unserved:
        return plan
    scenario = scenario.with_settings({"unserved": unserved})
    return plan.model_copy(update={"scenario": scenario, "unreachable": scenario.unreachable})


def _site_flow(site: str, direction: str, hub: End) -> Flow:
    """Return the flow "down" from the hub to a site, or "up" to the hub. The hub is the gateways or the sink."""
    source, destination = (hub, site) if direction == "down" else (site, hub)
    return Flow(id=f"{site}-{direction}", source=source, destination=destination)


def _cut_off_flows(scenario: Scenario, hub: End) -> list[Flow]:
    """Return the flows that were not made because their sites, which are in the network, have no path."""
    flows = []
    for found in filter(None, map(_CUT_OFF.fullmatch, scenario.warnings)):
        has_path = flow_reachability_test(scenario.network)
        for site in (name for name in scenario.network.ids if name not in ends(hub)):
            flow = _site_flow(site, found["way"] or "up", hub)
            # A warning names only the first few sites of a long list.
            if not has_path(flow) and (found["more"] or f", {site}, " in f", {found['sites']}, "):
                flows.append(flow)
    return flows


def _left_out_sites(scenario: Scenario) -> list[str]:
    """Return the sites that were dropped for lack of a position or by `largest_component`.

    A warning names only the first few, so the others are called "unnamed site 1" and so on.
    """
    sites: list[str] = []
    for found in filter(None, map(_LEFT_OUT.fullmatch, scenario.warnings)):
        total, more = (int((found[key] or "0").replace(",", "")) for key in ("total", "more"))
        names = [found["sites"]] if total == 1 else found["sites"].split(", ")
        if len(names) + more != total:  # Some name holds a comma, so the list cannot be split.
            names = []
        sites += names + [""] * (total - len(names))
    numbers = itertools.count(1)
    named = dict.fromkeys(name or f"unnamed site {next(numbers)}" for name in sites)
    return [name for name in named if name not in scenario.network.index]  # A row may have repeated a node's id.


def _directions_of_site_flows(scenario: Scenario, hub: End) -> list[str]:
    """Return the directions in which the scenario gave each site a flow, or none if its flows were listed or drawn.

    The files do not say which rule made the flows, so it is recognised from their ids and their ends.
    """
    flows, network = scenario.flows, scenario.network
    warned = {found["way"] or "up" for found in map(_CUT_OFF.fullmatch, scenario.warnings) if found}
    down = [flow for flow in flows if flow.id == f"{flow.destination}-down"]
    up = [flow for flow in flows if flow.id == f"{flow.source}-up"]
    if warned or (scenario.gateways and len(down) + len(up) == len(flows)):
        return [way for way, made in (("down", down), ("up", up)) if made or way in warned]
    senders = [name for name in network.ids if name not in ends(hub)]
    to_sink = [(f"f{i}", name, set(ends(hub))) for i, name in enumerate(senders)]
    return ["up"] if [(flow.id, flow.source, set(flow.destinations)) for flow in flows] == to_sink else []
