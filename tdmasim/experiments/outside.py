"""Anyone's schedule, as a plan that can be checked and simulated."""

import os

from tdmasim.errors import warn
from tdmasim.formats.schedules.schedule_file import read_schedule
from tdmasim.model.plan import Plan
from tdmasim.model.scenario import Scenario
from tdmasim.model.validation import blaming
from tdmasim.planning.outside.given_slots import plan_for_slots


def load_schedule(scenario: Scenario, path: str | os.PathLike[str]) -> Plan:
    """Read a slot table or an EMANE TDMA schedule, and route the scenario's flows over its slots.

    The slots are taken on trust, so the plan predicts what they would carry if nothing collided.
    """
    table = read_schedule(path, scenario)
    with blaming(path):
        plan = plan_for_slots(scenario, table)
    warn(plan.warnings)
    return plan
