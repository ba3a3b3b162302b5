"""Plan files."""

import os

from tdmasim.errors import InputError
from tdmasim.formats.own.versioned import read_versioned
from tdmasim.model.plan import Plan
from tdmasim.model.validation import blaming

_REMEDY = "Make a plan with `tdmasim plan SCENARIO -o PLAN`."


def load_plan(path: str | os.PathLike[str]) -> Plan:
    """Read a plan that `Plan.save` or `tdmasim plan` wrote."""
    data = read_versioned(path, "tdmasim-plan", 3, _REMEDY)
    try:
        with blaming(f"{path}: the plan is damaged"):
            return Plan.model_validate(data | {"version": 3})  # Each version only adds keys that have defaults.
    except InputError as error:
        raise InputError(f"{error} {_REMEDY}") from None
