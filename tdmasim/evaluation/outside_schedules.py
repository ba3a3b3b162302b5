"""Anyone's schedule, as a plan that can be checked and simulated."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from tdmasim.errors import InputError, warn
from tdmasim.formats.schedules.schedule_file import read_schedule
from tdmasim.formats.schedules.slots_in_memory import slots_in_memory
from tdmasim.model.plan import Plan, needs_planning
from tdmasim.model.scenario import Scenario
from tdmasim.model.slot_table import SlotTable, Transmission
from tdmasim.model.validation import blaming
from tdmasim.planning.outside.given_slots import plan_for_slots

if TYPE_CHECKING:
    import pandas as pd


def load_schedule(
    scenario: Scenario,
    slots: "str | os.PathLike[str] | Iterable[Iterable[Sequence[Any]]] | pd.DataFrame | None" = None,
    *,
    path: str | os.PathLike[str] | None = None,
) -> Plan:
    """Route the scenario's flows over someone else's slots.

    `slots` is a list of slots, each a list of (sender, receiver) or (sender, receiver, channel); or a slot table as a
    DataFrame; or the path of a slot table or an EMANE TDMA schedule, which may also be given as `path`.
    The slots are taken on trust, so the plan predicts what they would carry if no rule were broken.
    """
    if (slots is None) == (path is None):
        raise InputError('load_schedule: give one schedule: a path, a DataFrame, or slots such as [[("a", "b")]].')
    source = path if slots is None else slots
    if isinstance(source, str | os.PathLike):
        origin, table = source, read_schedule(source, scenario)
    else:
        origin, table = "", slots_in_memory(source, scenario)
    with blaming(origin):
        plan = plan_for_slots(scenario, table)
    warn(plan.warnings)
    return plan


def adapt_rates(plan: Plan, overrides: Mapping[str, Any] | None = None) -> Plan:
    """The plan's slots, with the best rates and routes that they allow under changed settings.

    `overrides` has dotted keys, such as {"radio.interference": "sinr"}. A transmission that can have no rate is left
    out, with a warning. The result is an outside schedule: no method chose its slots for these settings.
    """
    overrides, frame = dict(overrides or {}), plan.frame
    for key in overrides:
        if key != "plan.objective" and needs_planning(key):
            raise InputError(f"{key} cannot change a plan whose slots are kept. Plan the scenario again with it.")
    # Cells are kept for flows only under the objective deadline.
    by_rates = overrides.get("plan.objective", plan.objective) != "deadline"
    own: dict[str, Any] = {"frame.slot_s": frame.slot_s, "frame.guard_s": frame.guard_s}
    own |= {"plan.method": None} if by_rates and plan.objective == "deadline" else {}
    scenario = plan.scenario.with_settings(own | overrides)
    sets = [
        tuple(Transmission(*cell.link, cell.channel, flow=None if by_rates else cell.flow) for cell in cells)
        for cells in frame.cells
    ]
    changed = f" after {', '.join(overrides)} changed" if overrides else ""
    note = f"The slots of the {plan.method} plan were kept, and its rates and routes were chosen again{changed}."
    table = SlotTable(tuple(sets[number] for number in frame.slots), frame.channel_labels, warnings=(note,))
    adapted = plan_for_slots(scenario, table, keep_hopeless=False)
    warn(adapted.warnings)
    return adapted
