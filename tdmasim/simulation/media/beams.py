"""Every cell of a frame as parallel arrays, since the frame of a large network has millions of cells."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from itertools import chain, count
from typing import Any, Literal, get_args

import numpy as np

from tdmasim.model.network import LinkName, Network

# These are the rules that a scheduled cell can break.
Fault = Literal["beams", "no_link", "channel", "channel_switch", "half_duplex", "decoders", "rate", "sinr"]
FAULTS: tuple[Fault, ...] = get_args(Fault)
INTERFERERS_NAMED = 3


class BeamTable:
    """The cells of a frame's sets, set by set, in the order listed.

    A set is the links that send together in a slot, and a cell is one link's entry in one set.

    `Medium.mark_faults` fills in the missing rates, the faults and the figures of SINR. Those figures stay empty under
    the other interference models.

    Attributes
    ----------
    starts, set
        Where each set starts among the cells, and the set of each cell.
    links, ends, flows
        The distinct links, the numbers of their two nodes, and the distinct flows, with None for a shared cell.
    link, flow
        Each cell's position in `links` and in `flows`.
    sent, sent_starts
        The cells that go on the air, which are each sender's first M, sender by sender; and where each set's start.
    faults
        Whether each cell breaks each rule, with a row for each of `FAULTS`.
    sinr_threshold
        The SINR, as a ratio, from which each cell is decoded.
    interferers
        Each cell's strongest interferers, as positions in `links`, strongest first and padded with −1.
    """

    def __init__(
        self,
        network: Network,
        sets: Sequence[Sequence[LinkName]],
        channels: Iterable[Iterable[int]] | None,
        rates_bps: Iterable[Iterable[float | None]] | None,
        flows: Iterable[Iterable[str | None]] | None,
    ) -> None:
        self.starts = np.cumsum([0, *map(len, sets)])
        self.set = np.repeat(np.arange(len(sets)), np.diff(self.starts))
        size = len(self.set)
        self.links, self.link = _factorize(chain.from_iterable(sets))
        self.flows: list[str | None] = [None]
        self.flow = np.zeros(size, int)
        if flows and size:
            self.flows, self.flow = _factorize(chain.from_iterable(flows))
        self.channel = np.fromiter(chain.from_iterable(channels), int) if channels else np.zeros(size, int)
        self.rate_bps = np.array([*chain.from_iterable(rates_bps)], float) if rates_bps else np.full(size, np.nan)
        self.ends = np.array([(network.index[a], network.index[b]) for a, b in self.links], int).reshape(-1, 2)
        self.sender, self.receiver = self.ends[self.link].T
        self._nodes = len(network.ids)

        # Group each set's cells by sender, in the order listed, and rank the cells within each group.
        _, first, group = np.unique(self.set_node_keys(self.sender), return_index=True, return_inverse=True)
        by_sender = np.argsort(first[group], kind="stable")
        rank = np.arange(size) - np.searchsorted(first[group][by_sender], first[group][by_sender])
        self.sent = by_sender[rank < network.beams[self.sender[by_sender]]]
        self.sent_starts = np.searchsorted(self.set[self.sent], np.arange(len(sets) + 1))

        self.faults = np.zeros((len(FAULTS), size), bool)
        self.sinr_db = self.sinr_needed_db = np.zeros(0)
        self.sinr_threshold = np.zeros(0)
        self.interferers = np.zeros((0, INTERFERERS_NAMED), int)

    def set_node_keys(self, nodes: np.ndarray) -> np.ndarray:
        """Return an integer key for each cell's pair of (set, node), given one node for each cell."""
        return self.set * self._nodes + nodes

    def breaking(self, rule: Fault) -> np.ndarray:
        """Return whether each cell breaks the rule. The array is a view, so writing to it marks cells."""
        return self.faults[FAULTS.index(rule)]

    def sent_in(self, number: int) -> np.ndarray:
        """Return the cells of one set that go on the air."""
        return self.sent[self.sent_starts[number] : self.sent_starts[number + 1]]


def concatenated_ranges(starts: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Return the ranges of whole numbers that have these starts and sizes, joined end to end."""
    return np.repeat(starts - (sizes.cumsum() - sizes), sizes) + np.arange(sizes.sum())


def _factorize(names: Iterable[Hashable]) -> tuple[list[Any], np.ndarray]:
    """Return the distinct names in the order in which they first appear, and each name's position among them."""
    numbers: dict[Hashable, int] = defaultdict(count().__next__)
    each = np.fromiter(map(numbers.__getitem__, names), int)
    return list(numbers), each
