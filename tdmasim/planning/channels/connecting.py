"""Find an assignment that gives every flow a path, where pinned channels defeat a greedy choice.

This is an integer program. It has a binary variable for each channel of each pair and of each node, and sends one unit
of each flow over the pairs that get a channel.
"""

import numpy as np
from scipy import optimize, sparse

from tdmasim.errors import InputError
from tdmasim.planning.channels.assignment import Assignment
from tdmasim.planning.problem import Problem
from tdmasim.planning.routing.commodities import Commodities

_TIME_LIMIT_S, _MOST_ARCS = 30, 300_000
_INFEASIBLE = 2  # This is the status by which SciPy reports a proof that there is no solution.
_REMEDY = "Raise the nodes' beams, since each keeps one channel, or change or remove the channel of some links."


def connecting_assignment(problem: Problem) -> Assignment:
    """Return a partial assignment under which every flow has a path, or raise an InputError if none is found."""
    assignment = Assignment(problem)
    problem = assignment.problem
    is_small = problem.graph.root_count * problem.link_count <= _MOST_ARCS
    # A channel that nobody pinned cannot help, since its links could as well be on any other.
    channels = sorted({channel for channel in assignment.pinned if channel >= 0})
    choices = [(pair, c) for pair, pinned in enumerate(assignment.pinned) for c in channels if pinned in (c, -1)]
    found = _solve(assignment, np.array(choices)) if is_small else None
    if found is None or found.x is None:
        proven = found is not None and found.status == _INFEASIBLE
        what = "no choice of channels gives" if proven else "no choice of channels was found that gives"
        raise InputError(
            f"radio.channel_switching: beside the links' own channels, {what} every flow a path. {_REMEDY}"
        )
    for k in np.flatnonzero(found.x[: len(choices)] > 0.5).tolist():
        assignment.assign(*choices[k])
    return assignment


def _solve(assignment: Assignment, choices: np.ndarray) -> optimize.OptimizeResult:
    """Solve the program. Its variables are the `choices` of a pair and a channel, the nodes' channels, and the arcs."""
    problem, (pairs, channels) = assignment.problem, choices.T
    commodities, count, flows = Commodities(problem, problem.usable), problem.network.channels, len(problem.sources)
    radios, radio_of = np.unique(np.array(assignment.ends)[pairs].T * count + channels, return_inverse=True)
    leaving, starting = commodities.balance()
    of_pair = _membership(pairs, len(assignment.ends))
    link_pairs = _membership(assignment.pair_of[assignment.links], len(assignment.ends)).T
    each, supply = sparse.eye_array(len(choices)), starting @ np.ones(flows)
    blocks = [
        [of_pair, None, None],  # A pair has at most one channel.
        [sparse.vstack([each, each]), -_membership(radio_of.ravel(), len(radios)).T, None],  # Both ends have it.
        [None, _membership(radios // count, len(assignment.beams)), None],  # A node has at most M.
        [-flows * link_pairs @ of_pair, None, commodities.load()[assignment.links]],  # Only such pairs carry flows.
        [None, None, leaving],
    ]
    most = np.concatenate([np.ones(len(assignment.ends)), np.zeros(2 * len(choices)), assignment.beams])
    most = np.append(most, np.zeros(len(assignment.links)))
    is_binary = np.arange(len(choices) + len(radios) + leaving.shape[1]) < len(choices) + len(radios)
    return optimize.milp(
        np.zeros(len(is_binary)),
        constraints=optimize.LinearConstraint(
            sparse.block_array(blocks, format="csr"),
            np.append(np.full(len(most), -np.inf), supply),
            np.append(most, supply),
        ),
        integrality=is_binary,
        bounds=optimize.Bounds(0, np.where(is_binary, 1, np.inf)),
        options={"time_limit": _TIME_LIMIT_S},
    )


def _membership(rows: np.ndarray, count: int) -> sparse.csr_array:
    """Return the matrix of `count` rows whose column k has a 1 in the row `rows[k]`."""
    return sparse.csr_array((np.ones(len(rows)), (rows, np.arange(len(rows)))), shape=(count, len(rows)))
