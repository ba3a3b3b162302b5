"""Headroom in plain words. Figures are rounded to the safe side: a plan's headroom down, and its bound up."""

import math

from tdmasim.model.plan import CLOSED_GAP, Plan, gap
from tdmasim.phrases import count
from tdmasim.reporting.text.claims import SOLVER_NOISE


def headroom_words(factor: float) -> str:
    """Return a clause for a headroom, such as "demand can grow 1.8 times" or "only 75% of it fits"."""
    shown = rounded_to_safe_side(factor, up=False)
    if shown > 1:
        return f"demand can grow {shown:,.12g} times"
    if shown == 1:
        return "demand just fits, with no room to grow"
    return f"only {shown * 100:.3g}% of it fits" if shown else "some demand gets nothing at all"


def not_connected(sites: int) -> str:
    """Return a clause such as "3 sites are not connected"."""
    return f"{count(sites, 'site')} {'is' if sites == 1 else 'are'} not connected"


def among_connected(words: str, sites: int) -> str:
    """Qualify a statement as being about the connected sites only, if `sites` others are not connected."""
    return f"{words} for the connected sites, but {not_connected(sites)}" if sites else words


def headroom_clause(plan: Plan) -> str:
    """Return a clause that gives the headroom of a plan that has one, its bound, and any sites that it leaves out."""
    assert plan.headroom is not None
    has_deadlines = any(flow.due_s for flow in plan.scenario.flows)
    scope = " of the connected sites" * bool(plan.unreachable) + ", deadlines aside" * has_deadlines
    clause = f"Headroom{scope}: {headroom_words(plan.headroom).replace('of it', 'of the demand')}"
    if plan.headroom_bound is not None:
        bound = rounded_to_safe_side(plan.headroom_bound, up=True)
        most = f"{bound:,.12g} times" if rounded_to_safe_side(plan.headroom, up=False) >= 1 else f"{bound * 100:,.10g}%"
        is_best = plan.method != "outside" and gap(plan.headroom, plan.headroom_bound) <= CLOSED_GAP
        clause += " (no schedule does better)" if is_best else f" (the proven bound is {most})"
    return clause + f", but {not_connected(len(plan.unreachable))}" * bool(plan.unreachable)


def about_headroom(plan: Plan) -> list[str]:
    """Return the plan's headroom as a line that marks it as a prediction, or no line if the plan has none."""
    return [] if plan.headroom is None else [f"Predicted h{headroom_clause(plan)[1:]}."]


def rounded_to_safe_side(value: float, up: bool) -> float:
    """Round up or down to three significant digits, ignoring differences within the solver's noise."""
    if value <= 0:
        return 0.0
    places = 2 - math.floor(math.log10(value))
    scaled = value * 10.0**places
    whole = math.ceil(scaled * (1 - SOLVER_NOISE)) if up else math.floor(scaled * (1 + SOLVER_NOISE))
    return round(whole / 10.0**places, places)
