"""The LPs of a large network, each by descent until its own prices prove it within `ACCURACY`."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from tdmasim.model.plan import gap
from tdmasim.planning.frames import rounding
from tdmasim.planning.frames.slots import LARGE_FRAME
from tdmasim.planning.large.descent import Columns, Descent
from tdmasim.planning.lp.bounds import node_limits
from tdmasim.planning.problem import Cells, Goal, Problem, Routing, Schedule, rates

ACCURACY = 0.005
_MOST_ROUNDS, _ROUNDS_PER_CHECK, _STEPS_PER_ROUND = 600, 10, 5

Stop = Callable[[], bool]


def never() -> bool:
    return False


@dataclass
class Solution:
    routing: Routing
    value: float
    bound: float
    prices: np.ndarray  # Of the links: those that prove the bound.


def descend(
    descent: Descent,
    should_stop: Stop = never,
    accuracy: float = ACCURACY,
    on_bound: Callable[[float], None] = lambda _: None,
) -> Solution:
    """Over airtime that stays as it is."""
    amounts = descent.fitted()
    best, prices = (descent.objective(amounts), descent.snapshot(), amounts), descent.standing.copy()
    bound = descent.bound(prices, prices @ descent.budget)
    for done in range(1, _MOST_ROUNDS + 1):
        if gap(best[0], bound) <= accuracy and bound < np.inf:
            break
        descent.add_paths()
        for _ in range(_STEPS_PER_ROUND):
            descent.step()
        if (last := should_stop()) or done % _ROUNDS_PER_CHECK == 0:
            if (value := descent.objective(amounts := descent.fitted())) > best[0]:
                best = value, descent.snapshot(), amounts
            if (proven := descent.bound(descent.standing, descent.standing @ descent.budget)) < bound:
                bound, prices = proven, descent.standing.copy()
                on_bound(bound)
        if last:
            break
    return Solution(best[1].routing(best[2]), best[0], bound, descent.link_prices(prices))


def routed(problem: Problem, airtime: np.ndarray, should_stop: Stop = never) -> Solution:
    """For the first goal."""
    return descend(Descent(problem, airtime), should_stop)


def node_bound(problem: Problem) -> Solution:
    return descend(Descent(problem, problem.usable * 1.0, node_limits(problem)))


def with_total_raised(problem: Problem, routing: Routing, airtime: np.ndarray, should_stop: Stop = never) -> Routing:
    """Under max-min, what is left of the airtime goes to whichever flows it serves most."""
    left = np.maximum(problem.demands - rates(routing), 0)
    if problem.goals != [Goal.SMALLEST, Goal.TOTAL] or not (left > 1e-9 * rates(routing)).any() or should_stop():
        return routing
    spare, rounds = airtime - problem.utilisation(routing), itertools.count()
    more = routed(problem.for_total(left), np.where(spare > 1e-6, spare, 0), lambda: next(rounds) > 40 or should_stop())
    return [
        {path: first.get(path, 0.0) + second.get(path, 0.0) for path in first | second}
        for first, second in zip(routing, more.routing, strict=True)
    ]


def shared_out(
    problem: Problem, sets: Sequence[Cells], times: np.ndarray, should_stop: Stop = never
) -> tuple[Schedule, float]:
    """RTSCH-LP from shares in proportion to `times`, in whole slots. Also returns how far off it may be."""
    offers, shares = problem.offers(sets), times / times.sum()
    supply = Columns(np.array([0, len(sets)]), sparse.csc_array(-offers), np.zeros(len(sets)), shares)
    descent, bound, value = Descent(problem, offers @ shares), np.inf, 0.0
    for done in range(1, _MOST_ROUNDS + 1):
        descent.add_paths()
        for _ in range(_STEPS_PER_ROUND):
            descent.exchange(supply)
            descent.budget = offers @ shares
            descent.step()
        if should_stop():
            break
        if done % _ROUNDS_PER_CHECK == 0:
            value = descent.objective(descent.fitted())
            bound = min(bound, descent.bound(descent.standing, float((descent.standing @ offers).max())))
            if gap(value, bound) <= ACCURACY / 2:
                break

    length = problem.scenario.frame.slots or LARGE_FRAME
    need = np.minimum(descent.utilisation, descent.budget)
    options = rounding.roundings(np.where(shares > 1e-9, shares, 0) / shares.sum(), length, offers, need)
    counts = max(options, key=lambda counts: descent.value_within(offers @ counts / length))
    return settled(descent, sets, counts / length, should_stop, bound)


def settled(
    descent: Descent, sets: Sequence[Cells], shares: np.ndarray, should_stop: Stop, bound: float = 0.0
) -> tuple[Schedule, float]:
    """The routing over shares that are now fixed. Also returns its gap to `bound`."""
    problem, airtime = descent.problem, descent.problem.offers(sets) @ shares
    descent.confine_to(airtime)
    found = descend(descent, should_stop, ACCURACY / 3)
    routing = with_total_raised(problem, found.routing, airtime, should_stop)
    return Schedule.cleaned(problem, sets, shares, routing, found.prices, lean=False), gap(found.value, bound)
