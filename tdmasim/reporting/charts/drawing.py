"""The public function `draw`, which makes a map for a notebook, a script or a paper."""

from matplotlib import pyplot
from matplotlib.axes import Axes

from tdmasim.errors import InputError
from tdmasim.model.plan import Plan
from tdmasim.model.scenario import Scenario
from tdmasim.phrases import some, suggestion
from tdmasim.reporting.charts.base_map import FAINT, BaseMap
from tdmasim.reporting.charts.figures import styled
from tdmasim.reporting.charts.layout import layout_of
from tdmasim.reporting.charts.maps import LINK_SHADE, draw_routes, mark_ends
from tdmasim.reporting.charts.slot_map import draw_slot

_SCREEN_DPI = 200  # The figure is one column wide, which is small on a screen.


def draw(
    plan_or_scenario: Plan | Scenario, slot: int | None = None, ax: Axes | None = None, *, flow: str | None = None
) -> Axes:
    """Draw a plan's routes, one slot of its frame, or a scenario's network.

    Parameters
    ----------
    plan_or_scenario : Plan or Scenario
        A plan is drawn with its frame's routes, and a scenario with its links and the ends of its flows.
    slot : int, optional
        Draw the beams of this slot of the plan's frame instead of the routes. Slots count from 0.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new pyplot figure is made, which a notebook shows and `pyplot.show` opens.
    flow : str, optional
        The id of the only flow to show.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that hold the map.

    Raises
    ------
    InputError
        If there is no such flow or slot, or if `slot` is given with a scenario or together with `flow`.
    """
    given, flow = plan_or_scenario, None if flow is None else str(flow)
    scenario = given.scenario if isinstance(given, Plan) else given
    ids = [own.id for own in scenario.flows]
    if flow is not None and flow not in ids:
        raise InputError(f"flow: there is no flow {flow!r}.{suggestion(flow, ids) or f' They are {some(ids)}.'}")
    if slot is not None:
        _check_slot(given, slot, flow)
    # Make the figure before entering the style. A notebook's first figure turns on display, which leaving would undo.
    on = ax or pyplot.figure(dpi=_SCREEN_DPI, layout="constrained")
    with styled():
        base_map = BaseMap(layout_of(scenario.network), on, LINK_SHADE if isinstance(given, Scenario) else FAINT)
        if isinstance(given, Scenario):
            mark_ends(base_map, [own for own in given.flows if flow in (None, own.id)], given.gateways)
            base_map.finish()
        elif slot is None:
            draw_routes(base_map, given, [own for own in given.frame.flows if flow in (None, own.id)])
        else:
            draw_slot(base_map, given, int(slot))
    return base_map.axes


def _check_slot(given: Plan | Scenario, slot: int, flow: str | None) -> None:
    if isinstance(given, Scenario):
        raise InputError("slot: a scenario has no slots yet. Draw a plan, such as tdmasim.plan(scenario).")
    slots = len(given.frame.slots)
    if not 0 <= slot < slots:
        raise InputError(f"slot: got {slot}, but the frame's slots run from 0 to {slots - 1}.")
    if flow is not None:
        raise InputError("draw: a slot is shown with all of its links. Give slot or flow, not both.")
