"""Leave each link only the cells that it needs, and of those it has, the ones just after its traffic arrives."""

import math
from collections import defaultdict
from collections.abc import Iterator

import networkx as nx
import numpy as np
from scipy import stats

from tdmasim.planning.frames.demands import LONGEST
from tdmasim.planning.frames.framing import FULL
from tdmasim.planning.frames.slots import Slots
from tdmasim.planning.problem import Cells, Links, Problem, Routing

_WASTE = 1.02  # What rounding up to whole cells may add.
_FOR_RETRIES = 1.05  # A lossy link that is never idle builds a queue without end.
_ON_TIME = 0.998  # How often, end to end, the retries of packets with a deadline have their cells.
_MOST_PASSES = 8
_MOST_PARCELS = 20_000


def lean_lengths(problem: Problem, routing: Routing, at_least: int) -> Iterator[int]:
    """Frames worth trying, best first. Every link needs a cell in each, so a short frame cannot be lean."""
    slot_s, need = problem.scenario.frame.slot_s, problem.utilisation(routing)
    periods = np.array([flow.period_s / slot_s for flow in problem.scenario.flows if flow.period_s])
    cycle = math.lcm(*np.round(periods).astype(int).tolist()) if np.allclose(periods, np.round(periods)) else 1
    cycle = cycle if 0 < cycle <= LONGEST else 1
    if len(periods) == len(routing) and cycle > 1:  # A longer frame would save cells by making packets wait for more.
        yield from range(cycle, min(LONGEST, max(4 * cycle, 2 * at_least)) + 1, cycle * max(1, at_least // cycle // 8))
    lengths = np.concatenate([np.geomspace(at_least, max(at_least, LONGEST), 200), np.arange(1, 21) / need.max()])
    lengths = np.unique(np.ceil(lengths[(at_least <= lengths) & (lengths <= LONGEST)] / cycle * FULL)) * cycle
    waste = np.array([np.ceil(need * length * FULL).sum() / (need.sum() * length) for length in lengths])
    yield from lengths[waste <= max(_WASTE, waste.min(initial=np.inf))].astype(int).tolist()[:20]


def thinned(problem: Problem, slots: Slots) -> Slots:
    """Where rates depend on the set, the cells that stay run faster, and more may then go."""
    for _ in range(_MOST_PASSES if problem.rules.rates_vary else 1):
        before, slots = slots, _thinned_once(problem, slots)
        if slots == before:
            break
    return slots


def _thinned_once(problem: Problem, slots: Slots) -> Slots:
    length, order, offers = len(slots.order), np.array(slots.order), problem.offers(slots.sets).tocsr()
    need = _needed(problem, slots.routing, length)
    # Each path's traffic in a frame as parcels of one size, and the time at which each has got as far as it has.
    paths = [(flow, path, rate) for flow, own in enumerate(slots.routing) for path, rate in own.items()]
    made = [_creation_times(problem, flow, rate, length) for flow, _, rate in paths]
    times = [[own] * (len(path) + 1) for own, (_, path, _) in zip(made, paths, strict=True)]
    riders = defaultdict(list)
    for k, (_, path, _) in enumerate(paths):
        for hop, link in enumerate(path):
            riders[link].append((k, hop))
    kept: dict[int, np.ndarray] = {}
    for link in _upstream_first([path for _, path, _ in paths]):
        speeds = offers[[link]].toarray()[0][order]
        arrivals = np.concatenate([times[k][hop] for k, hop in riders[link]]) % length
        sizes = np.concatenate([np.full(len(made[k]), paths[k][2] / len(made[k])) for k, _ in riders[link]])
        kept[link], departures = _just_in_time(speeds, need[link], arrivals, sizes)
        cuts = np.cumsum([len(made[k]) for k, _ in riders[link]])[:-1]
        for (k, hop), own in zip(riders[link], np.split(departures, cuts), strict=True):
            times[k][hop + 1] = own

    active = defaultdict(set)
    for link, own in kept.items():
        for slot in own.tolist():
            active[slot].add(link)
    numbers: dict[Cells, int] = {}
    lean = (
        tuple(cell for cell in slots.sets[number] if cell % problem.link_count in active[slot])
        if slot in active
        else ()
        for slot, number in enumerate(slots.order)
    )
    new_order = [numbers.setdefault(cells, len(numbers)) for cells in lean]
    return Slots(list(numbers), new_order, slots.routing)


def _needed(problem: Problem, routing: Routing, length: int) -> np.ndarray:
    """Slots at full speed for each link. A lossy one gets more than its mean number of tries."""
    scenario, ratios = problem.scenario, problem.network.delivery_ratio
    need = problem.utilisation(routing) * length
    windows, hops = np.full(len(need), np.inf), 1
    for flow, paths in zip(scenario.flows, routing, strict=True):
        for path in paths if flow.due_s else ():
            windows[list(path)] = np.minimum(
                windows[list(path)], min(length, (flow.due_s or 0) / scenario.frame.slot_s)
            )
            hops = max(hops, len(path))
    wanted = np.where(ratios < 1, need * _FOR_RETRIES, need)
    for link in np.flatnonzero((ratios < 1) & (windows < np.inf)):
        tries_a_slot = (
            scenario.usable_bps[link] / ratios[link] * scenario.frame.slot_s / (8 * scenario.simulation.packet_bytes)
        )
        packets = math.ceil(need[link] * windows[link] / length * tries_a_slot * ratios[link] * FULL)
        tries = packets + stats.nbinom.ppf(_ON_TIME ** (1 / hops), packets, ratios[link])
        # A lost try is repeated in a later cell, however much room its own had.
        rounds = math.log1p(-(_ON_TIME ** (1 / hops / packets))) / math.log1p(-ratios[link])
        wanted[link] = max(wanted[link], max(tries / tries_a_slot, math.ceil(rounds)) * length / windows[link])
    return wanted


def _creation_times(problem: Problem, flow: int, rate: float, length: int) -> np.ndarray:
    scenario = problem.scenario
    period = (scenario.flows[flow].period_s or 0) / scenario.frame.slot_s
    if period and np.isclose(length / period, round(length / period)):
        return np.ceil(np.arange(round(length / period)) * period * FULL)
    packets = rate * problem.unit_bps * scenario.frame.slot_s * length / (8 * scenario.simulation.packet_bytes)
    count = min(math.ceil(packets * FULL), length, _MOST_PARCELS) if packets >= 1 else 1
    return np.arange(count) * length // count


def _upstream_first(paths: list[Links]) -> list[int]:
    """The links, each after those that feed it. Where they feed each other in a ring, twice round it."""
    feeds = nx.DiGraph(pair for path in paths for pair in nx.utils.pairwise(path))
    feeds.add_nodes_from(path[0] for path in paths)
    rings, place = nx.condensation(feeds), {link: hop for path in paths for hop, link in enumerate(path)}
    groups = (sorted(rings.nodes[ring]["members"], key=place.__getitem__) for ring in nx.topological_sort(rings))
    return [link for group in groups for link in group * min(len(group), 2)]


def _just_in_time(
    speeds: np.ndarray, need: float, arrivals: np.ndarray, sizes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The slots that a link keeps, and when each parcel is through it. Each slot clears an equal part of them."""
    length, own, by_time = len(speeds), np.flatnonzero(speeds), np.argsort(arrivals, kind="stable")
    reached = np.cumsum(sizes[by_time]) / sizes.sum()
    count = min(max(math.ceil(need / speeds.max() * FULL), 1), len(own))
    while True:
        turns = np.arange(count)
        ready = arrivals[by_time][np.searchsorted(reached, (turns + 1) / count * FULL)]
        # Each takes the first of the link's slots that is free, also of those that the frame before ran over into.
        ahead = np.maximum.accumulate(np.searchsorted(own, ready) - turns)
        chosen = own[(np.maximum(ahead, ahead[-1] + count - len(own)) + turns) % len(own)]
        short = need * FULL - speeds[chosen].sum()
        if short <= 0 or count == len(own):
            break
        count = min(count + math.ceil(short / speeds.max()), len(own))
    departures = np.empty(len(arrivals))
    departures[by_time] = (chosen[np.ceil(reached * count * FULL).astype(int) - 1] + 1) % length
    return chosen, departures
