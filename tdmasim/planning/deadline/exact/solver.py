"""Solve small cases outright. The integer program learns each set of links that cannot share a slot as it meets it."""

from collections import defaultdict

import numpy as np
from scipy import sparse

from tdmasim.planning.clock import Clock
from tdmasim.planning.deadline.bounds.resources import clique
from tdmasim.planning.deadline.exact.milp import Milp, Unsolved
from tdmasim.planning.deadline.exact.state_graph import TooLarge
from tdmasim.planning.deadline.instance import Instance
from tdmasim.planning.deadline.schedule import Solution
from tdmasim.planning.deadline.slot_rules import Sharing

_MOST_LINKS = 400
_HORIZONS = (2, 4, 8)  # In frames. A longer one proves more, and takes longer.
_NODES = 500  # Of branch and bound, where a limit on iterations asks for a run that repeats.


class Exact:
    """Its methods raise TooLarge or Unsolved where they cannot tell."""

    def __init__(self, instance: Instance) -> None:
        self._instance = instance
        self._nodes = None if instance.scenario.plan.max_iterations is None else _NODES

    def find(self, lateness: float, rows: sparse.csr_array, clock: Clock, under: int | None = None) -> Solution | None:
        """A schedule within that lateness, and `under` so many cells; or None if the method has none."""
        return self._solve(Milp(self._instance, lateness, wide=False), self._instance.sharing, rows, clock, under)

    def nothing_else(self, lateness: float, rows: sparse.csr_array, clock: Clock) -> bool:
        """Whether no other kind of schedule does what the method's own kind was shown not to."""
        instance, sharing = self._instance, self._instance.sharing.widest()
        if max(instance.packets) == 1 and sharing is instance.sharing:
            return True
        return self._solve(Milp(instance, lateness, wide=True), sharing, rows, clock, None) is None

    def nothing_at_any_length(self, lateness: float, rows: sparse.csr_array, clock: Clock) -> bool:
        """Return whether even the packets of the first few frames cannot all be delivered within that lateness."""
        instance, sharing = self._instance, self._instance.sharing.widest()
        models = (Milp(instance, lateness, wide=True, horizon=frames * instance.length) for frames in _HORIZONS)
        return any(self._solve(milp, sharing, rows, clock, None) is None for milp in models)

    def _solve(
        self, milp: Milp, sharing: Sharing, rows: sparse.csr_array, clock: Clock, under: int | None
    ) -> Solution | None:
        if len(milp.links) > _MOST_LINKS:
            raise TooLarge
        for first, last in zip(rows.indptr[:-1], rows.indptr[1:], strict=True):
            milp.limit(dict(zip(rows.indices[first:last].tolist(), rows.data[first:last].tolist(), strict=True)), 1)
        for any_channel in {False, sharing.channels > 1}:
            for links in _cliques(np.array(milp.links, int), sharing, any_channel):
                milp.limit(dict.fromkeys(links, 1), 1 if any_channel else sharing.channels)
        while not clock.should_stop():
            if (found := milp.solve(clock, self._nodes, under)) is None:
                return None
            slots = defaultdict(list)
            for route, times in found:
                cells = {(link, milp.slot_of(t)) for trip in times for link, t in zip(route.steps, trip, strict=True)}
                for link, slot in sorted(cells):
                    slots[slot].append(link)
            try:
                channels = {slot: sharing.channels_for(links) for slot, links in slots.items()}
                clashing = {_core(slots[slot], sharing) for slot in slots if channels[slot] is None}
            except TimeoutError:
                break
            if not clashing:
                given = {slot: own for slot, own in channels.items() if own}
                return Solution(self._instance, [route for route, _ in found], [times for _, times in found], given)
            for core in clashing:
                milp.limit(dict.fromkeys(core, 1), len(core) - 1)
        raise Unsolved


def _cliques(links: np.ndarray, sharing: Sharing, any_channel: bool) -> list[list[int]]:
    """Enough to hold every pair that clashes."""
    clash = np.array([sharing.clashes(link, links, any_channel) for link in links.tolist()], bool)
    clash = clash.reshape(len(links), len(links)) & ~np.eye(len(links), dtype=bool)
    open_pairs, found = clash.copy(), []
    while open_pairs.any():
        pair = np.unravel_index(open_pairs.argmax(), clash.shape)
        members = clique(
            [int(k) for k in pair], np.argsort(~open_pairs[pair[0]], kind="stable"), lambda k, rest: clash[k, rest]
        )
        open_pairs[np.ix_(members, members)] = False
        found.append(links[members].tolist())
    return found


def _core(links: list[int], sharing: Sharing) -> tuple[int, ...]:
    """A part of the links that cannot share a slot either, and from which none can be spared."""
    for link in list(links):
        if sharing.channels_for(rest := [other for other in links if other != link]) is None:
            links = rest
    return tuple(sorted(links))
