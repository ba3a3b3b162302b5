"""Lean frames, in which a link keeps only the cells that its load, its retries and its packets' deadlines need."""

import math
from collections import defaultdict
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from tdmasim.planning.frames.demands import LONGEST_FRAME_SLOTS
from tdmasim.planning.frames.framing import ALMOST_ALL
from tdmasim.planning.frames.indexed_frame import IndexedFrame
from tdmasim.planning.frames.just_in_time import fewest_slots, first_slots
from tdmasim.planning.frames.traffic import Traffic
from tdmasim.planning.problem import CellSet, Links, Problem, Routing

_WASTE = 1.02  # Rounding up to whole cells may multiply the airtime by this much.
_MOST_PASSES = 8  # Several passes are made only where rates vary with the other links in a slot.
# Waiting for the links' turns may take this share of a deadline. The rest is left for queues.
_DEADLINE_SHARE_FOR_WAITING = 0.5


def lean_lengths(problem: Problem, routing: Routing, at_least: int) -> Iterator[int]:
    """Yield the lengths worth trying for a lean frame, best first.

    Every link needs a whole cell in each frame, so a short frame cannot be lean.
    """
    need, hyperperiod = problem.utilisation(routing) * problem.on_air, _hyperperiod_slots(problem)
    if not need.any():
        return
    # With only periodic flows, a longer frame would save cells by making packets wait for more.
    if all(flow.period_s for flow in problem.scenario.flows) and hyperperiod > 1:
        yield from range(
            hyperperiod,
            min(LONGEST_FRAME_SLOTS, max(4 * hyperperiod, 2 * at_least)) + 1,
            hyperperiod * max(1, at_least // hyperperiod // 8),
        )
    lengths = np.concatenate(
        [np.geomspace(at_least, max(at_least, LONGEST_FRAME_SLOTS), 200), np.arange(1, 21) / need.max()]
    )
    lengths = (
        np.unique(np.ceil(lengths[(at_least <= lengths) & (lengths <= LONGEST_FRAME_SLOTS)] / hyperperiod * ALMOST_ALL))
        * hyperperiod
    )
    waste = np.array([np.ceil(need * length * ALMOST_ALL).sum() / (need.sum() * length) for length in lengths])
    yield from lengths[waste <= max(_WASTE, waste.min(initial=np.inf))].astype(int).tolist()[:20]


def timely_frame(problem: Problem, short: IndexedFrame, longer: IndexedFrame) -> IndexedFrame:
    """Return the `longer` frame, unless it puts a deadline at risk. Then repeat the `short` one to about that length.

    A short frame rounds a lightly loaded link's share up, so the link's slots are further apart in a longer one.

    A deadline is at risk if a flow's waits for its slots may exceed both their share of it and those in `short`.
    """
    deadlines = np.array([(flow.due_s or math.inf) / problem.scenario.frame.slot_s for flow in problem.scenario.flows])
    if np.isinf(deadlines).all():
        return longer
    if (
        _longest_waits(problem, longer)
        <= np.maximum(_DEADLINE_SHARE_FOR_WAITING * deadlines, _longest_waits(problem, short))
    ).all():
        return longer
    step = math.lcm(len(short.order), _hyperperiod_slots(problem))
    step = step if step <= LONGEST_FRAME_SLOTS else len(short.order)
    repeats = math.ceil(len(longer.order) / step) * step // len(short.order)
    return IndexedFrame(short.sets, short.order * repeats, short.routing)


def _longest_waits(problem: Problem, slots: IndexedFrame) -> np.ndarray:
    """Return, for each flow, the most slots that a packet may wait for its links' turns if it meets no queue."""
    speed_matrix, order, gaps = problem.speed_matrix(slots.sets).tocsr(), np.array(slots.order), {}
    for link in {link for paths in slots.routing for path in paths for link in path}:
        gaps[link] = 1 if problem.wired[link] else _longest_gap(speed_matrix[[link]].toarray()[0][order])
    return np.array([max((sum(gaps[link] for link in path) for path in paths), default=0) for paths in slots.routing])


def _longest_gap(speeds: np.ndarray) -> int:
    """Return the most slots from one of a link's turns to its next, in a frame that repeats."""
    own = np.flatnonzero(speeds)
    return int(np.diff(own, append=own[0] + len(speeds)).max())


def _hyperperiod_slots(problem: Problem) -> int:
    """Return the slots after which all periodic flows repeat together, or 1 if no frame can be that long."""
    slot_s = problem.scenario.frame.slot_s
    periods = [Fraction(f.period_s / slot_s).limit_denominator(1000) for f in problem.scenario.flows if f.period_s]
    hyperperiod = math.lcm(*(period.numerator for period in periods))
    return hyperperiod if 0 < hyperperiod <= LONGEST_FRAME_SLOTS else 1


def remove_spare_cells(problem: Problem, slots: IndexedFrame) -> IndexedFrame:
    """Return the frame without the cells that its traffic does not need.

    Where rates depend on the set, the cells that stay run faster, so the removal is repeated.
    """
    traffic = Traffic(problem, slots.routing, len(slots.order))
    for _ in range(_MOST_PASSES if problem.rules.rates_vary else 1):
        before, slots = (
            slots,
            _with_only(problem, slots, _slots_to_keep(problem, traffic, slots)),
        )
        if slots == before:
            break
    return slots


def _slots_to_keep(problem: Problem, traffic: Traffic, slots: IndexedFrame) -> dict[int, np.ndarray]:
    """Return the slots that each link keeps.

    These are the fewest that carry its load, unless that makes a packet late. The links of that packet's path then keep
    every slot that it could use. A wire sends in every slot, and counts here only for the time that it takes.
    """
    speed_matrix = problem.speed_matrix(slots.sets).tocsr()
    subflows, length, order = traffic.subflows, len(slots.order), np.array(slots.order)
    links = _upstream_first([subflow.path for subflow in subflows])

    def speeds_of(link: int) -> np.ndarray:
        return np.ones(length) if problem.wired[link] else speed_matrix[[link]].toarray()[0][order]

    gaps = {link: _longest_gap(speeds_of(link)) for link in traffic.subflows_on}
    needs = {link: traffic.need(link, gaps) for link in traffic.subflows_on}
    split = [s for s in subflows if s.synchronous and s.packets < ALMOST_ALL and s.deadline < math.inf]
    hurried = {link for subflow in split for link in subflow.path}
    while True:
        kept: dict[int, np.ndarray] = {}
        times = [[subflow.release_slots.astype(float)] * (len(subflow.path) + 1) for subflow in subflows]
        for link in links:
            speeds, subflows_on = speeds_of(link), traffic.subflows_on[link]
            counts = [len(subflows[k].release_slots) for k, _ in subflows_on]
            arrivals = np.concatenate([times[k][hop] for k, hop in subflows_on])
            sizes = np.repeat([traffic.batch_size(link, subflows[k]) for k, _ in subflows_on], counts)
            if problem.wired[link]:
                _, waits = first_slots(speeds, arrivals % length, sizes)
            elif traffic.has_irregular_arrivals(link):
                kept[link], _ = fewest_slots(speeds, np.arange(length), np.ones(length), needs[link])
                _, waits = first_slots(speeds * np.isin(np.arange(length), kept[link]), arrivals % length, sizes)
            elif link in hurried:
                kept[link], waits = first_slots(speeds, arrivals % length, sizes)
            else:
                sizes = np.repeat([subflows[k].packets for k, _ in subflows_on], counts)
                kept[link], waits = fewest_slots(speeds, arrivals % length, sizes, needs[link])
            for (k, hop), own in zip(subflows_on, np.split(arrivals + waits, np.cumsum(counts)[:-1]), strict=True):
                times[k][hop + 1] = own
        late = [
            s
            for s, own in zip(subflows, times, strict=True)
            if s.synchronous and (own[-1] - s.release_slots).max() > s.deadline
        ]
        if more := {link for subflow in late for link in subflow.path} - hurried:
            hurried |= more
            continue
        # A packet that has no time for all its retries is still in time if it goes on whenever it gets through.
        for link in {link for subflow in late if traffic.is_lossy(subflow) for link in subflow.path}:
            kept[link] = np.flatnonzero(speeds_of(link))
        for link in filter(traffic.meets_bursts, links):
            kept[link] = np.flatnonzero(speeds_of(link))
        return kept


def _with_only(problem: Problem, slots: IndexedFrame, kept: dict[int, np.ndarray]) -> IndexedFrame:
    """Return the frame in which each link is active only in the slots that `kept` gives it."""
    active = defaultdict(set)
    for link, own in kept.items():
        for slot in own.tolist():
            active[slot].add(link)
    numbers: dict[CellSet, int] = {}
    lean = (
        tuple(cell for cell in slots.sets[number] if cell % problem.link_count in active[slot])
        if slot in active
        else ()
        for slot, number in enumerate(slots.order)
    )
    order = [numbers.setdefault(cells, len(numbers)) for cells in lean]
    return IndexedFrame(list(numbers), order, slots.routing)


def _upstream_first(paths: list[Links]) -> list[int]:
    """Return the links, each after those that feed it. Links that feed each other are listed up to three times."""
    import networkx as nx  # Only lean frames should pay for importing it.

    feeds = nx.DiGraph(pair for path in paths for pair in nx.utils.pairwise(path))
    feeds.add_nodes_from(path[0] for path in paths)
    rings, place = nx.condensation(feeds), {link: hop for path in paths for hop, link in enumerate(path)}
    groups = (sorted(rings.nodes[ring]["members"], key=place.__getitem__) for ring in nx.topological_sort(rings))
    return [link for group in groups for link in group * min(len(group), 3)]
