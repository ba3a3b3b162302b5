"""A plan and a bound that cost next to nothing, and need no compiled code."""

import numpy as np

from tdmasim.planning.baselines import fewest_hop_routes
from tdmasim.planning.frames.rounding import largest_remainders
from tdmasim.planning.frames.slots import LARGE_FRAME
from tdmasim.planning.interference.base import OpenSlot
from tdmasim.planning.lp.bounds import PriceBound
from tdmasim.planning.problem import Problem, Schedule


def coloured_routes(problem: Problem) -> Schedule:
    """Fewest-hop routes, with each of their links in the first set that it fits in, and equal shares of time."""
    routes = fewest_hop_routes(problem)
    waiting, slots = list(dict.fromkeys(link for route in routes for link in route)), list[OpenSlot]()
    while waiting:
        slots.append(slot := problem.rules.open_slot())
        slot.fill(waiting, problem.speeds)
        waiting = [link for link in waiting if link not in slot.links]
    sets, length = [problem.cells_of(slot.links) for slot in slots], problem.scenario.frame.slots or LARGE_FRAME
    shares = largest_remainders(np.full(len(sets), 1 / len(sets)), length) / length
    airtime, plenty = problem.offers(sets) @ shares, problem.capacity.max() / problem.weights.min()
    routing = [{route: plenty * weight} for route, weight in zip(routes, problem.weights.tolist(), strict=True)]
    used = problem.utilisation(routing)
    room = airtime / np.where(used > 0, used, 1)
    routing = [{path: rate * float(room[list(path)].min()) for path, rate in flow.items()} for flow in routing]
    return Schedule.cleaned(problem, sets, shares, routing, np.zeros(problem.link_count), lean=False)


def source_bound(problem: Problem, beams_count: bool = True) -> float:
    """No flow gets more than leaves its sources."""
    network, sources = problem.network, {name for flow in problem.scenario.flows for name in flow.sources}
    leaving = np.isin(network.senders, [network.index[name] for name in sources])
    most = np.bincount(network.senders[leaving], minlength=len(network.ids))
    heaviest = np.minimum(most, network.beams).sum() if beams_count else most.sum()
    return PriceBound.at(problem, leaving * 1.0).given(float(heaviest))
