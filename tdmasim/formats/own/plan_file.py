"""Plan files."""

import os
import re

from tdmasim.errors import InputError
from tdmasim.formats.own.versioned import read_versioned
from tdmasim.model.checks.unserved import flow_path_test
from tdmasim.model.elements import Flow, ends
from tdmasim.model.plan import Plan
from tdmasim.model.validation import blaming

_REMEDY = "Make a plan with `tdmasim plan SCENARIO -o PLAN`."
_CUT_OFF = re.compile(r"No (?:(?P<way>down|up) )?flow was made for .*?: (?P<sites>.*?)(?P<more> and [\d,]+ more)?\.")


def load_plan(path: str | os.PathLike[str]) -> Plan:
    """Read a plan that `Plan.save` or `tdmasim plan` wrote."""
    data = read_versioned(path, "tdmasim-plan", 3, _REMEDY)
    try:
        with blaming(f"{path}: the plan is damaged"):
            plan = Plan.model_validate(data | {"version": 3})  # Each version only adds keys that have defaults.
            return _with_unserved(plan) if data["version"] < 3 else plan
    except InputError as error:
        raise InputError(f"{error} {_REMEDY}") from None


def _with_unserved(plan: Plan) -> Plan:
    """Recover the flows of the sites that were cut off, which versions 1 and 2 recorded only in a warning.

    Those files do not hold the sites' demand, so the flows have none.
    """
    scenario, unserved = plan.scenario, []
    hub = tuple(scenario.gateways) or scenario.flows[0].destination
    for found in filter(None, map(_CUT_OFF.fullmatch, scenario.warnings)):
        way, has_path = found["way"] or "up", flow_path_test(scenario.network)
        for site in (name for name in scenario.network.ids if name not in ends(hub)):
            source, destination = (hub, site) if way == "down" else (site, hub)
            flow = Flow(id=f"{site}-{way}", source=source, destination=destination)
            # A warning names only the first few sites of a long list.
            if not has_path(flow) and (found["more"] or f", {site}, " in f", {found['sites']}, "):
                unserved.append(flow)
    if not unserved:
        return plan
    scenario = scenario.with_settings({"unserved": unserved})
    return plan.model_copy(update={"scenario": scenario, "unreachable": scenario.unreachable})
