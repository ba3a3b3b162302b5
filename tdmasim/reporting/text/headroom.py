"""Headroom in plain words. Figures are rounded to the safe side: a plan's headroom down, and its bound up."""

import math

from tdmasim.model.plan import CLOSED_GAP, Plan, gap
from tdmasim.phrases import count, some
from tdmasim.reporting.text.claims import SOLVER_NOISE


def headroom_words(factor: float) -> str:
    """Return a clause for a headroom, such as "demand can grow 1.8 times" or "only 75% of it fits"."""
    shown = _rounded(factor, up=False)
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


def about_headroom(plan: Plan) -> list[str]:
    """Return the line that gives the plan's headroom and its bound, or no line if the plan has no headroom."""
    if plan.headroom is None:
        return []
    words = headroom_words(plan.headroom)
    has_deadlines = any(flow.due_s for flow in plan.scenario.flows)
    scope = " of the connected sites" * bool(plan.unreachable) + ", deadlines aside" * has_deadlines
    others = f", but {not_connected(len(plan.unreachable))} ({some(plan.unreachable, 3)})" * bool(plan.unreachable)
    line = f"Headroom{scope}: {'demand is too high, and ' * words.startswith('only')}{words}{others}."
    if plan.headroom_bound is None:
        return [line]
    if plan.method != "outside" and gap(plan.headroom, plan.headroom_bound) <= CLOSED_GAP:
        return [f"{line} No schedule does better (proven)."]
    bound = _rounded(plan.headroom_bound, up=True)
    most = f"{bound:,.12g} times the demand" if bound > 1 else f"{bound * 100:.3g}% of it"
    return [f"{line} No valid schedule carries more than {most} (proven bound)."]


def _rounded(value: float, up: bool) -> float:
    """Round up or down to three significant digits, ignoring differences within the solver's noise."""
    if value <= 0:
        return 0.0
    places = 2 - math.floor(math.log10(value))
    scaled = value * 10.0**places
    whole = math.ceil(scaled * (1 - SOLVER_NOISE)) if up else math.floor(scaled * (1 + SOLVER_NOISE))
    return round(whole / 10.0**places, places)
