"""Every cell of a frame, as parallel arrays: a city's frame has millions."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from itertools import chain, count
from typing import Any, Literal, get_args

import numpy as np

from tdmasim.model.network import LinkName, Network

Fault = Literal["beams", "no_link", "channel", "half_duplex", "decoders", "rate", "sinr"]
FAULTS: tuple[Fault, ...] = get_args(Fault)
INTERFERERS_NAMED = 3


class BeamTable:
    """Set by set, in the order listed. A medium fills in the missing rates, the faults and the SINRs."""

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
        # `link` and `flow` are positions in `links` and `flows`.
        self.links, self.link = _numbered(chain.from_iterable(sets))
        self.flows: list[str | None] = [None]
        self.flow = np.zeros(size, int)
        if flows and size:
            self.flows, self.flow = _numbered(chain.from_iterable(flows))
        self.channel = np.fromiter(chain.from_iterable(channels), int) if channels else np.zeros(size, int)
        self.rate_bps = np.array([*chain.from_iterable(rates_bps)], float) if rates_bps else np.full(size, np.nan)
        self.ends = np.array([(network.index[a], network.index[b]) for a, b in self.links], int).reshape(-1, 2)
        self.sender, self.receiver = self.ends[self.link].T
        self._nodes = len(network.ids)

        _, first, group = np.unique(self.set_node_keys(self.sender), return_index=True, return_inverse=True)
        by_sender = np.argsort(first[group], kind="stable")
        turn = np.arange(size) - np.searchsorted(first[group][by_sender], first[group][by_sender])
        self.sent = by_sender[turn < network.beams[self.sender[by_sender]]]  # Each sender's first M, sender by sender.
        self.sent_starts = np.searchsorted(self.set[self.sent], np.arange(len(sets) + 1))

        self.faults = np.zeros((len(FAULTS), size), bool)
        self.sinr_db = self.sinr_needed_db = np.zeros(0)  # Under `sinr` only, as are the next two.
        self.least_sinr = np.zeros(0)  # The ratio from which it is decoded.
        self.interferers = np.zeros((0, INTERFERERS_NAMED), int)  # Positions in `links`, strongest first, then −1.

    def set_node_keys(self, nodes: np.ndarray) -> np.ndarray:
        """For a node of each cell, a number that is the same only for the same node in the same set."""
        return self.set * self._nodes + nodes

    def breaking(self, rule: Fault) -> np.ndarray:
        """Whether each cell breaks the rule. Writing to it marks them."""
        return self.faults[FAULTS.index(rule)]

    def sent_in(self, number: int) -> np.ndarray:
        return self.sent[self.sent_starts[number] : self.sent_starts[number + 1]]


def spans(starts: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Several ranges of whole numbers, end to end."""
    return np.repeat(starts - (sizes.cumsum() - sizes), sizes) + np.arange(sizes.sum())


def _numbered(names: Iterable[Hashable]) -> tuple[list[Any], np.ndarray]:
    numbers: dict[Hashable, int] = defaultdict(count().__next__)
    each = np.fromiter(map(numbers.__getitem__, names), int)
    return list(numbers), each
