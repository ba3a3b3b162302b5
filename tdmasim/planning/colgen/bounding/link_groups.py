"""Find groups of links that disturb each other so much that their heaviest set is cheap to prove."""

import numpy as np

from tdmasim.planning.colgen.bounding.conflicts import conflicts
from tdmasim.planning.colgen.bounding.russian_doll_search import RussianDollSearch
from tdmasim.planning.problem import Problem

_MOST_LINKS, _CANDIDATES, _PIVOTS = 200, 320, 8
_LOAD_POWER = 0.1  # A link's pull into a group grows with this power of its load.


def group_around(problem: Problem, seed: int, load: np.ndarray, steps: int) -> tuple[np.ndarray, int]:
    """Grow a group from one link, and return its links in the order that they joined, and the steps that it took.

    Each link that joins is the one most in conflict with those before it. Links without load join too, or the routing
    would step round the group. It grows until a Russian-doll search of it, at even weights, takes `steps`.
    """
    usable = np.flatnonzero(problem.usable)
    favour = (load[usable] / max(load[seed], 1e-12) + 0.01).clip(max=1) ** _LOAD_POWER
    pull = conflicts(problem, np.array([seed]), usable)[0]
    pivots = usable[np.argsort(-pull * favour, kind="stable")[: 4 * _PIVOTS : 4]]
    pull = (2 * pull + conflicts(problem, pivots, usable).sum(axis=0)) * favour + 1e9 * (usable == seed)
    near = np.argsort(-pull, kind="stable")[: min(_CANDIDATES, np.count_nonzero(pull))]
    links, favour = usable[near], favour[near]

    among, order, pull = conflicts(problem, links, links), [0], np.zeros(len(links))
    while len(order) < min(_MOST_LINKS, len(links)):
        pull += among[order[-1]] * favour[order[-1]]
        pull[order[-1]] = -np.inf
        order.append(int((pull * favour).argmax()))
    links = links[order]

    weights = np.zeros(problem.link_count)
    weights[links] = 1 + 0.3 * np.sin(np.arange(len(links)))  # Exact ties would make the search much longer.
    search = RussianDollSearch(problem, weights, links[::-1])
    for size, first in enumerate(reversed(range(len(links)))):
        search.begin(first, search.dolls[first + 1])
        if not search.advance(max(steps - search.steps, 1)) and size > 1:
            return links[:size], search.steps
        search.dolls[first] = search.threshold
    return links, search.steps
