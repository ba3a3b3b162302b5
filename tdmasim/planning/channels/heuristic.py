"""Assign channels for a given routing, so that busy links which disturb each other are on different ones.

This is load-aware channel assignment (Raniwala, Gopalan and Chiueh, 2004), as a weighted colouring that is improved by
simulated annealing. Every link of the routing keeps some channel throughout, so every flow keeps a path.
"""

import numpy as np
from scipy import sparse

from tdmasim.model.mesh.channels import ANY_CHANNEL
from tdmasim.planning.channels.assignment import Assignment
from tdmasim.planning.channels.connecting import connecting_assignment
from tdmasim.planning.colgen.bounding.conflicts import co_channel_conflicts
from tdmasim.planning.problem import Problem, Routing, rates
from tdmasim.planning.routing.shortest_paths import ShortestPaths

# The table of conflicts has about this many entries at most, though always a column for this many of the busiest links.
_MOST_CONFLICTS, _FEWEST_BUSY_LINKS = 4_000_000, 30
_ROWS_AT_ONCE = 500
_MOVES_PER_PAIR, _MOST_MOVES = 60, 40_000
_MOST_MOVED_PAIRS = 40  # A move that would drag more pairs along is not tried.
_FIRST_TEMPERATURE = 0.15  # This is relative to all the conflicts that the moved pairs have.
_LIGHT_SHARE = 1e-3  # A flow without a rate counts with this share of the mean rate, so that it too keeps a path.


def with_channels_for(problem: Problem, routing: Routing) -> Problem:
    """Return the problem on channels that suit the routing, or the problem itself if links may switch channels."""
    if not problem.network.keeps_channels:
        return problem
    return assign_channels(problem, routing, np.random.default_rng(problem.scenario.seed)).restricted_problem()


def assign_channels(
    problem: Problem, routing: Routing, generator: np.random.Generator, importance: np.ndarray | None = None
) -> Assignment:
    """Return a complete assignment under which every flow has a path, and the routing meets little interference.

    A conflict costs the product of the two links' utilisations, times the sum of their `importance` if that is given.
    An InputError is raised if the channels that the user pinned leave some flow without a path.
    """
    assignment = _connecting(problem, with_a_path_for_each_flow(problem.relaxation(), routing))
    problem = assignment.problem
    load = problem.utilisation(with_a_path_for_each_flow(assignment.restricted_problem(), routing)) * problem.on_air
    if not load.any():
        return assignment
    is_loaded = assignment.pair_loads(load) > 0
    for pair in np.flatnonzero(~is_loaded).tolist():
        assignment.assign(pair, ANY_CHANNEL)
    busy, conflicts = _conflict_table(assignment, load, np.ones(len(load)) if importance is None else importance)
    _anneal(assignment, np.flatnonzero(is_loaded), busy, conflicts, generator)
    return assignment.complete(
        costs=conflicts @ (assignment.channel[busy, None] == np.arange(problem.network.channels))
    )


def with_a_path_for_each_flow(problem: Problem, routing: Routing) -> Routing:
    """Move what the routing sends over unusable links to the flows' shortest paths, and give idle flows a little."""
    kept = [{path: rate for path, rate in own.items() if problem.usable[list(path)].all()} for own in routing]
    missing = np.maximum(rates(routing) - rates(kept), (rates(kept) <= 0) * _LIGHT_SHARE * (rates(routing).mean() or 1))
    if missing.any():
        for flow, path in ShortestPaths(problem).shorter_than(problem.airtime_per_rate, np.where(missing, np.inf, 0)):
            kept[flow][path] = kept[flow].get(path, 0.0) + float(missing[flow])
    return kept


def _connecting(problem: Problem, routing: Routing) -> Assignment:
    """Return a complete assignment that gives every flow a path, on as few channels as the pinned ones allow."""
    assignment = Assignment(problem)
    load = assignment.pair_loads(assignment.problem.utilisation(routing))
    order = np.lexsort((-load, np.array(assignment.pinned) < 0, load <= 0))
    restricted = assignment.complete(order.tolist()).restricted_problem()
    if np.isfinite(ShortestPaths(restricted).distances(restricted.airtime_per_rate)).all():
        return assignment
    return connecting_assignment(problem).complete(order.tolist())


def _conflict_table(assignment: Assignment, load: np.ndarray, importance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the busiest pairs, and what it costs each pair (rows) to share a channel with each of those (columns)."""
    problem, links = assignment.problem, assignment.links
    most = min(max(_MOST_CONFLICTS // len(links), _FEWEST_BUSY_LINKS), int(np.count_nonzero(load)))
    columns = np.argsort(-load, kind="stable")[:most]
    busy, place = np.unique(assignment.pair_of[columns], return_inverse=True)
    into_pairs = sparse.csr_array((load[columns], (np.arange(most), place)), shape=(most, len(busy)))
    table, least_load = np.zeros((len(assignment.ends), len(busy))), load[columns[-1]] * _LIGHT_SHARE
    for rows in np.array_split(links, len(links) // _ROWS_AT_ONCE + 1):
        cost = co_channel_conflicts(problem, rows, columns) * (importance[rows, None] + importance[columns])
        np.add.at(table, assignment.pair_of[rows], np.maximum(load[rows, None], least_load) * cost @ into_pairs)
    table[busy, np.arange(len(busy))] = 0
    return busy, table


def _anneal(
    assignment: Assignment, loaded: np.ndarray, busy: np.ndarray, conflicts: np.ndarray, generator: np.random.Generator
) -> None:
    """Move the loaded pairs between channels, to lower the cost of the conflicts on each channel."""
    channels, moves = assignment.problem.network.channels, min(_MOVES_PER_PAIR * len(loaded), _MOST_MOVES)
    column_of = dict(zip(busy.tolist(), range(len(busy)), strict=True))
    temperatures = _FIRST_TEMPERATURE * np.maximum(np.linspace(1, -0.25, moves), 0) ** 2
    draws = generator.choice(loaded, moves), generator.integers(1, channels, moves), generator.exponential(temperatures)
    for pair, step, tolerance in zip(*(own.tolist() for own in draws), strict=True):
        before = assignment.channel.item(pair)
        after = (before + step) % channels
        if not (group := _moving_together(assignment, pair, after)):
            continue
        felt = conflicts[group].sum(axis=0)
        felt[[column_of[other] for other in group if other in column_of]] = 0
        by_channel = np.bincount(assignment.channel[busy], felt, channels)
        if by_channel[after] - by_channel[before] <= tolerance * by_channel.sum() and by_channel.any():
            for other in group:
                assignment.assign(other, after)


def _moving_together(assignment: Assignment, pair: int, channel: int) -> list[int]:
    """Return the pairs that must move if this one moves to the channel, or none if one is pinned or they are too many.

    A node that has no radio left for the new channel must retune the radio that the pair is on, so its other pairs on
    that radio move too. This is the ripple effect of channel assignment.
    """
    before, group = assignment.channel.item(pair), [pair]
    for moved in group:  # The list grows while it is read.
        if assignment.pinned[moved] >= 0 or len(group) > _MOST_MOVED_PAIRS:
            return []
        for node in assignment.ends[moved]:
            if channel not in assignment.in_use[node] and len(assignment.in_use[node]) >= assignment.beams[node]:
                group += [k for k in assignment.pairs_at[node] if assignment.channel[k] == before and k not in group]
    return group
