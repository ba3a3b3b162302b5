"""The protocol model, Eqs. (1), (2), (5) and (6): at most K beams reach a receiver, on the channels that it uses."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cache, cached_property

import numpy as np

from tdmasim.model.network import Network
from tdmasim.model.radio.beam_coverage import reach_matrix
from tdmasim.planning.interference.base import InterferenceModel, OpenSlot, SpeedFunction


class ProtocolModel(InterferenceModel):
    """The model for `protocol`, and for `neighbours`, which differs only in the nodes that a beam reaches."""

    rates_vary = False

    def __init__(self, network: Network) -> None:
        super().__init__(network)
        self.reach = reach_matrix(network)
        self._reached: dict[int, list[int]] = {}

    def open_slot(self) -> OpenSlot:
        return _CountingSlot(self)

    def rates_bps(self, links: np.ndarray, channels: np.ndarray) -> np.ndarray:
        return self.network.capacity_bps[links]

    def first_fit(self, links: Sequence[int], speeds: SpeedFunction) -> dict[int, int]:
        """Do the same in one loop if there is one channel, since a MAC calls this in every slot."""
        if self.network.channels > 1:
            return super().first_fit(links, speeds)
        beams_left, decoders_left, rows = self.beams.copy(), self.decoders.copy(), self._rows
        is_sending, is_receiving, taken = [False] * len(beams_left), [False] * len(beams_left), {}
        for link in links:
            sender, receiver, reached, has_half_duplex_end = rows(link)
            if not beams_left[sender] or decoders_left[receiver] <= 0 or not reached:
                continue
            if has_half_duplex_end and (
                (self.half_duplex[sender] and is_receiving[sender])
                or (self.half_duplex[receiver] and is_sending[receiver])
            ):
                continue
            for node in reached:
                if is_receiving[node] and not decoders_left[node]:
                    break
            else:
                taken[link] = 0
                is_sending[sender] = is_receiving[receiver] = True
                beams_left[sender] -= 1
                for node in reached:
                    decoders_left[node] -= 1
        return taken

    @cached_property
    def _rows(self) -> Callable[[int], tuple[int, int, list[int], bool]]:
        """The function that gives what `first_fit` reads of a link. One that cannot use channel 0 reaches nothing."""

        @cache
        def row(link: int) -> tuple[int, int, list[int], bool]:
            sender, receiver = self.senders[link], self.receivers[link]
            reached = self.reached(link) if self.open_slot().may_join(link, 0) else []
            return sender, receiver, reached, self.half_duplex[sender] or self.half_duplex[receiver]

        return row

    def reached(self, link: int) -> list[int]:
        """Return the nodes at which the link's beam takes up a decoder."""
        if link not in self._reached:
            self._reached[link] = self.reach.indices[self.reach.indptr[link] : self.reach.indptr[link + 1]].tolist()
        return self._reached[link]


class _CountingSlot(OpenSlot):
    """A slot that counts beams node by node, so that testing one more link does not go through the others."""

    _model: ProtocolModel

    def __init__(self, model: ProtocolModel) -> None:
        super().__init__(model)
        # By channel, then node: the beams that reach it, and the links that it receives.
        self._heard: dict[int, dict[int, int]] = defaultdict(lambda: defaultdict(int))
        self._tuned: dict[int, dict[int, int]] = defaultdict(dict)
        self._load: dict[int, int] = defaultdict(int)  # The beams that reach a node on the channels that it uses.

    def fits(self, link: int, channel: int = 0) -> bool:
        if not self.may_join(link, channel):
            return False
        decoders, load, tuned = self._model.decoders, self._load, self._tuned[channel]
        receiver = self._model.receivers[link]
        if receiver not in tuned and load[receiver] + self._heard[channel][receiver] >= decoders[receiver]:
            return False
        return not any(node in tuned and load[node] >= decoders[node] for node in self._model.reached(link))

    def _count(self, link: int, channel: int, step: int) -> None:
        super()._count(link, channel, step)
        heard, tuned, receiver = self._heard[channel], self._tuned[channel], self._model.receivers[link]
        for node in self._model.reached(link):
            heard[node] += step
            if node in tuned:
                self._load[node] += step
        if receiver not in tuned:
            self._load[receiver] += heard[receiver]
        tuned[receiver] = tuned.get(receiver, 0) + step
        if not tuned[receiver]:
            self._load[receiver] -= heard[receiver]
            del tuned[receiver]
