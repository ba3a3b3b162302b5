"""Turn slots that were chosen elsewhere into a plan that can be checked and simulated."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from tdmasim.errors import InputError, warn
from tdmasim.formats.schedules.schedule_file import read_schedule
from tdmasim.formats.schedules.slots_in_memory import slots_in_memory
from tdmasim.model.plan import Plan, needs_planning
from tdmasim.model.scenario import Scenario
from tdmasim.model.slot_table import SlotTable, Transmission
from tdmasim.model.validation import errors_from
from tdmasim.planning.outside.given_slots import plan_for_slots

if TYPE_CHECKING:
    import pandas as pd


def load_schedule(
    scenario: Scenario,
    slots: "str | os.PathLike[str] | Iterable[Iterable[Sequence[Any]]] | pd.DataFrame | None" = None,
    *,
    path: str | os.PathLike[str] | None = None,
) -> Plan:
    """Make a plan from someone else's slots, by routing the scenario's flows over them.

    The slots are taken on trust, so the plan predicts what they would carry if they broke no rule. Use `check` or
    `simulate` to find out whether they do.

    Parameters
    ----------
    scenario : Scenario
        The network, its radios and its flows.
    slots : list, DataFrame or path, optional
        A list of slots, each a list of (sender, receiver) or (sender, receiver, channel); or a slot table as a
        DataFrame; or the path of a slot table or of an EMANE TDMA schedule.
    path : str or path-like, optional
        The path of such a file, in place of `slots`.

    Returns
    -------
    Plan
        A plan whose method is "outside".

    Raises
    ------
    InputError
        If both or neither of `slots` and `path` are given, or if the schedule cannot be read for this scenario.
    SolverError
        If the solver of the routing gives no usable answer.
    """
    if (slots is None) == (path is None):
        raise InputError('load_schedule: give one schedule: a path, a DataFrame, or slots such as [[("a", "b")]].')
    source = path if slots is None else slots
    if isinstance(source, str | os.PathLike):
        origin, table = source, read_schedule(source, scenario)
    else:
        origin, table = "", slots_in_memory(source, scenario)
    with errors_from(origin):
        plan = plan_for_slots(scenario, table)
    warn(plan.warnings)
    return plan


def adapt_rates(plan: Plan, overrides: Mapping[str, Any] | None = None) -> Plan:
    """Keep a plan's slots, and choose the best rates and routes that they allow under changed settings.

    A transmission that can have no rate is left out, with a warning.

    Parameters
    ----------
    plan : Plan
        The plan whose slots are kept.
    overrides : dict, optional
        The scenario's settings to change, by dotted keys, such as {"radio.interference": "sinr"}.

    Returns
    -------
    Plan
        A plan whose method is "outside", since no method chose its slots for these settings.

    Raises
    ------
    InputError
        If a setting is invalid, or can be changed only by planning again.
    SolverError
        If the solver of the routing gives no usable answer.
    """
    overrides, frame = dict(overrides or {}), plan.frame
    for key in overrides:
        if key != "plan.objective" and needs_planning(key):
            raise InputError(f"{key} cannot change a plan whose slots are kept. Plan the scenario again with it.")
    # Cells are dedicated to flows only under the objective deadline.
    shares_cells = overrides.get("plan.objective", plan.objective) != "deadline"
    kept_settings: dict[str, Any] = {"frame.slot_s": frame.slot_s, "frame.guard_s": frame.guard_s}
    kept_settings |= {"plan.method": None} if shares_cells and plan.objective == "deadline" else {}
    scenario = plan.scenario.with_settings(kept_settings | overrides)
    sets = [
        tuple(Transmission(*cell.link, cell.channel, flow=None if shares_cells else cell.flow) for cell in cells)
        for cells in frame.cells
    ]
    changed = f" after {', '.join(overrides)} changed" if overrides else ""
    note = f"The slots of the {plan.method} plan were kept, and its rates and routes were chosen again{changed}."
    table = SlotTable(tuple(sets[number] for number in frame.slots), frame.channel_labels, warnings=(note,))
    adapted = plan_for_slots(scenario, table, keep_hopeless=False)
    warn(adapted.warnings)
    return adapted
