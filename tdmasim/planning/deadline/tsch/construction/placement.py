"""Put each link's blocks into the slots of the frame, in cascades that a packet can ride from hop to hop.

Where traffic converges, the cascade is built backwards from the last hop, so that no packet waits for a branch that is
not its own. Where it fans out, it is built forwards. Links with short cycles are placed first.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import pairwise

import networkx as nx
import numpy as np

from tdmasim.planning.deadline.slot_rules import SlotRules
from tdmasim.planning.deadline.tsch.construction.cycles import Cycles
from tdmasim.planning.deadline.tsch.problem import Path, Slotframe, TschProblem
from tdmasim.planning.interference.base import OpenSlot

_MOST_CREATION_TIMES = 64  # A flow that makes its packets at more places in the frame is taken to make them anywhere.


class SlotFinder:
    """The rules of a slot, and one more: no two links use one offset if the receiver of one hears the other's sender.

    A simulator that knows only who hears whom would lose both packets, whatever their powers.
    """

    def __init__(self, problem: TschProblem) -> None:
        self._problem = problem
        self.rules = SlotRules(problem.scenario, np.ones(len(problem.senders)))
        self._hears = set(map(tuple, problem.network.neighbours.tolist()))

    def offset_for(self, slot: OpenSlot, link: int, preferred: int) -> int | None:
        """Return an offset on which the link can join the slot, or None. An unused one comes first."""
        if not slot.has_radios_for(link):
            return None
        senders, receivers, used = self._problem.senders, self._problem.receivers, set(slot.links.values())
        offsets = [(preferred + step) % self.rules.channels for step in range(self.rules.channels)]
        if (unused := next((offset for offset in offsets if offset not in used), None)) is not None:
            return unused
        heard = {
            offset
            for other, offset in slot.links.items()
            if (senders[other], receivers[link]) in self._hears or (senders[link], receivers[other]) in self._hears
        }
        return next((o for o in offsets if o not in heard and self.rules.fits(slot, link, o, {})), None)


class Placement:
    """The cells of a frame, with `counts[link]` in each of the link's blocks as far as there is room.

    With `in_step`, the cascades of flows that have a fixed phase begin when they make their packets.

    Attributes
    ----------
    frame
        The cells. A link for which there was no room at all is left out.
    missing
        The number of cells for which there was no room.
    """

    def __init__(
        self,
        problem: TschProblem,
        finder: SlotFinder,
        paths: Sequence[Path],
        cycles: Cycles,
        counts: Mapping[int, int],
        in_step: bool,
    ) -> None:
        self._problem, self._finder, self._paths, self._cycles, self._counts = problem, finder, paths, cycles, counts
        self._slots: dict[int, OpenSlot] = defaultdict(finder.rules.interference.open_slot)
        self._busy: dict[int, set[int]] = defaultdict(lambda: set(range(problem.tsch.shared_slots)))
        self._blocks: dict[int, list[list[int]]] = {}  # A block's times rise, and may lie outside the first frame.
        self._releases: dict[int, int] = {}
        for flow, path in enumerate(paths):
            if in_step and path and not math.isnan(problem.phases[flow]):
                self._releases.setdefault(path[0], math.ceil(problem.phases[flow]) % cycles.length)
        feeds = _without_cycles(paths, problem.deadlines)
        for blocks in sorted(set(cycles.blocks.values()), reverse=True):
            same_cycle = feeds.subgraph(link for link in feeds if cycles.blocks[link] == blocks).copy()
            for links in sorted(
                nx.weakly_connected_components(same_cycle), key=lambda links: (-len(links), min(links))
            ):
                self._place_cascade(feeds, same_cycle.subgraph(links).copy())
        slots = {link: np.sort(np.concatenate(own).astype(int) % cycles.length) for link, own in self._blocks.items()}
        slots = {link: own for link, own in slots.items() if len(own)}
        offsets = {
            link: np.array([self._slots[slot].links[link] for slot in own.tolist()]) for link, own in slots.items()
        }
        self.frame = Slotframe(cycles.length, slots, offsets)
        self.missing = sum(count * cycles.blocks[link] for link, count in counts.items()) - self.frame.cell_count

    def longest_rides(self) -> np.ndarray:
        """Return each flow's longest delay if its packet needs all of the first block that it meets on each hop."""
        length, edges = self.frame.length, {}
        for link, blocks in self._blocks.items():
            own = sorted((block[0] % length, block[-1] + 1 - block[0]) for block in blocks if block) or [(0, length)]
            starts, durations = np.array([*own, (own[0][0] + length, own[0][1])]).T
            edges[link] = starts, starts + durations
        rides = np.zeros(len(self._paths))
        for flow, path in enumerate(self._paths):
            if not path:
                continue
            made = self._problem.creation_times(flow, length)
            if made is None or len(made) > _MOST_CREATION_TIMES:
                # A packet that is made during a block is taken to wait for the next, as if made at its last cell.
                made, now = edges[path[0]][1][:-1] - 1, edges[path[0]][0][:-1] + 1
            else:
                now = made
            for link in path:
                frames, within = np.divmod(now, length)
                now = frames * length + edges[link][1][np.searchsorted(edges[link][0], within)]
            rides[flow] = (now - made).max()
        return rides

    def _place_cascade(self, feeds: nx.DiGraph, cascade: nx.DiGraph) -> None:
        """Place links that have the same cycle and feed each other. `feeds` also has the links round them."""
        converges = sum(not cascade.pred[link] for link in cascade) >= sum(not cascade.succ[link] for link in cascade)
        direction = -1 if converges and self._releases.keys().isdisjoint(cascade) else 1
        if direction < 0:
            feeds, cascade = feeds.reverse(copy=False), cascade.reverse(copy=False)
        to_go: dict[int, int] = {}
        for link in reversed(list(nx.topological_sort(cascade))):
            to_go[link] = self._counts[link] + max((to_go[other] for other in cascade.succ[link]), default=0)
        origin, longest = -1 if direction < 0 else self._problem.tsch.shared_slots, max(to_go.values())
        for link in nx.lexicographical_topological_sort(cascade, key=lambda link: (-to_go[link], link)):
            blocks, earlier = (
                self._cycles.blocks[link],
                [self._blocks[k] for k in feeds.pred[link] if k in self._blocks],
            )
            first = self._releases.get(link, origin + direction * (longest - to_go[link]))
            self._blocks[link] = []
            for number in range(blocks):
                feeding = [block for own in earlier if (block := own[number * len(own) // blocks])]
                start = first + number * self._cycles.length // blocks
                if feeding:
                    start = max(b[-1] for b in feeding) + 1 if direction > 0 else min(b[0] for b in feeding) - 1
                self._blocks[link].append(self._take_block(link, start, direction))

    def _take_block(self, link: int, start: int, direction: int) -> list[int]:
        """Give the link the first cells that fit from a time on, in one direction, and return their times."""
        problem, length, times = self._problem, self._cycles.length, list[int]()
        at_sender, at_receiver = self._busy[problem.senders[link]], self._busy[problem.receivers[link]]
        hops, place = len(problem.tsch.hopping), None
        for time in range(start, start + direction * length, direction):
            if (slot := time % length) in at_sender or slot in at_receiver:
                continue
            # Where channels differ, each try should be one stride on in the hopping sequence from the one before.
            preferred = 0 if place is None else (place + direction * problem.stride(link) - time) % hops
            if (offset := self._finder.offset_for(self._slots[slot], link, preferred)) is not None:
                self._slots[slot].add(link, offset)
                at_sender.add(slot)
                at_receiver.add(slot)
                times.append(time)
                place = time + offset if problem.varies_by_channel[link] else None
                if len(times) == self._counts[link]:
                    break
        return times[::direction]


def _without_cycles(paths: Sequence[Path], deadlines: np.ndarray) -> nx.DiGraph:
    """Return which link feeds which. Where that makes a cycle, the flows with the longest deadlines give way."""
    pairs = list(dict.fromkeys(pair for flow in np.argsort(deadlines, kind="stable") for pair in pairwise(paths[flow])))
    feeds = nx.DiGraph(pairs)
    feeds.add_nodes_from(link for path in paths for link in path)
    group = {link: i for i, links in enumerate(nx.strongly_connected_components(feeds)) for link in links}
    in_cycles = [(first, second) for first, second in pairs if group[first] == group[second]]
    feeds.remove_edges_from(in_cycles)
    for first, second in in_cycles:
        if not nx.has_path(feeds, second, first):
            feeds.add_edge(first, second)
    return feeds
