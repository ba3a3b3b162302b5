"""Find groups of links that disturb each other so much that their heaviest set is cheap to prove."""

import numpy as np

from tdmasim.planning.colgen.bounding.conflicts import conflicts, outward_order, weighted_conflicts
from tdmasim.planning.colgen.bounding.russian_doll_search import RussianDollSearch
from tdmasim.planning.problem import Problem

# A group has at most this many links. They are chosen by their conflicts with the seed, and with a core of this many of
# the links that conflict most with the seed.
_MOST_LINKS, _CORE_LINKS = 300, 8
_IDLE_STRIDE = 4  # A trial search takes one in so many of the links without load, since few of those get a price.


def group_around(
    problem: Problem,
    seed: int,
    load: np.ndarray,
    steps: int,
    candidates: np.ndarray | None = None,
    most: int = _MOST_LINKS,
) -> tuple[np.ndarray, int]:
    """Grow a group from one link, and return its links in the order that they joined, and the steps that it took.

    Each link that joins is the one most in conflict with those before it. Links without load join too, or the routing
    would step round the group. It grows until a trial Russian-doll search of it, at about even weights, takes `steps`.
    It has at most `most` links, which come from the `candidates` if those are given.
    """
    usable = np.flatnonzero(problem.on_air) if candidates is None else candidates
    pull = conflicts(problem, np.array([seed]), usable)[0]
    core = usable[np.argsort(-pull, kind="stable")[: 4 * _CORE_LINKS : 4]]
    pull = 2 * pull + conflicts(problem, core, usable).sum(axis=0) + 1e9 * (usable == seed)
    links = usable[np.argsort(-pull, kind="stable")[: min(2 * most, _MOST_LINKS, int(np.count_nonzero(pull)))]]

    among, order, pull = conflicts(problem, links, links), [0], np.zeros(len(links))
    while len(order) < min(most, len(links)):
        pull += among[order[-1]]
        pull[order[-1]] = -np.inf
        order.append(int(pull.argmax()))
    links = links[order]

    tried = np.flatnonzero((load[links] > 0) | (np.arange(len(links)) % _IDLE_STRIDE == 0))
    weights = np.zeros(problem.link_count)
    weights[links] = 1 + 0.5 * np.sin(np.arange(len(links)))  # Exact ties would make the search much longer.
    search = RussianDollSearch(problem, weights, links[tried[::-1]])
    for size, first in zip(tried.tolist(), reversed(range(len(tried))), strict=True):
        search.begin(first, search.suffix_bounds[first + 1])
        if not search.advance(max(steps - search.steps, 1)) and size > 1:
            return links[:size], search.steps
        search.suffix_bounds[first] = search.threshold
    return links, search.steps


def cut_search(problem: Problem, links: np.ndarray, prices: np.ndarray) -> RussianDollSearch:
    """Return a search, not yet run, for the heaviest set among `links`, with one of `prices` for each link.

    After its `prove`, `suffix_bounds[0]` is the right-hand side of the cut that has the prices as its coefficients.
    """
    weights, priced = np.zeros(problem.link_count), links[prices > 0]
    weights[links] = prices
    order = outward_order(weights[priced], weighted_conflicts(problem, weights, priced))
    return RussianDollSearch(problem, weights, priced[order])
