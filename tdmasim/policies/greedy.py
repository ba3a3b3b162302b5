"""Longest queue first, which is also called greedy maximal scheduling."""

from collections.abc import Sequence

from tdmasim.model.frame import Cell
from tdmasim.policies.link_rules import LinkRules
from tdmasim.simulation.macs.base import SlottedMac
from tdmasim.simulation.network_state import NetworkState
from tdmasim.simulation.routing import Routing


class LongestQueueFirst(SlottedMac):
    """In each slot, go through the links in order of backlog, and take each that fits with those before it."""

    def __init__(self, state: NetworkState, routing: Routing) -> None:
        super().__init__(state, routing)
        self._rules = LinkRules(state.sizing)

    def select(self, slot: int) -> Sequence[Cell]:
        backlog = self._routing.backlog()
        longest_first = sorted(backlog.nonzero()[0].tolist(), key=backlog.tolist().__getitem__, reverse=True)
        return self._rules.at_best_rates(self._rules.take_each_that_fits(longest_first))
