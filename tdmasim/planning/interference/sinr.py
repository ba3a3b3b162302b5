"""The SINR model: a link's rate falls with the summed power of the beams on its channel that it cannot cancel."""

from collections import deque
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from tdmasim.model import limits
from tdmasim.model.mesh.channels import ANY_CHANNEL
from tdmasim.model.network import Network
from tdmasim.planning.interference.base import InterferenceModel, OpenSlot, SpeedFunction

# Tables over pairs of links are computed this many rows at a time. A batch of links has at least this size, and a
# channel with no more links than that is recomputed whole.
_ROWS_AT_ONCE, _LEAST_BATCH = 256, 16
_PAIRS_AT_ONCE = 2000  # Rating this many candidates × members costs about as much as the call itself.


class SinrModel(InterferenceModel):
    """Tables of received power, in units of the noise, and the rates that follow from them.

    Beam k reaches link l with `power[k, receiver of l] × receive_gain[l, sender of k]`. Under ideal cancellation, link
    l is rid of its `cancelled[l]` strongest interferers. Under successive cancellation it is rid of the beams for its
    own receiver that come earlier in `decoding_order`. `curve` turns an SINR into a rate.
    """

    rates_vary = True

    def __init__(self, network: Network) -> None:
        super().__init__(network)
        budget, senders, receivers = network.budget, network.senders, network.receivers
        assert budget is not None
        nodes, links = np.arange(len(network.ids)), np.arange(len(senders))
        limits.enforce(
            len(links) * len(nodes),
            limits.SIGNALS,
            "links × nodes under sinr",
            "Lower radio.range_m, or list the links.",
        )
        self.power, self.receive_gain = np.empty((2, len(links), len(nodes)))
        for first in range(0, len(links), _ROWS_AT_ONCE):
            rows = slice(first, first + _ROWS_AT_ONCE)
            self.power[rows] = budget.power(senders[rows, None], receivers[rows, None], nodes)
            self.receive_gain[rows] = budget.receive_gain(receivers[rows, None], senders[rows, None], nodes)
        self.power[network.wired] = 0
        # A wire has no signal. A stand-in keeps the arithmetic on all links finite.
        self.signal = np.where(network.wired, 1.0, self.power[links, receivers] * self.receive_gain[links, senders])
        beams = links[~network.wired]
        self.reach = sparse.csr_array((np.ones(len(beams), np.int8), (beams, receivers[beams])), shape=self.power.shape)
        self.curve = budget.rate_bps
        self.cancelled = np.minimum(network.decoders[receivers] - 1, len(links)) * (network.cancellation == "ideal")
        self.decoding_order = np.zeros(len(links), np.int64)
        if network.cancellation == "successive":  # The strongest is decoded first, and ties go in node order.
            self.decoding_order[np.lexsort((senders, -np.round(10 * np.log10(self.signal), 6)))] = links

    def open_slot(self) -> "SummingSlot":
        return SummingSlot(self)

    def rates_bps(self, links: np.ndarray, channels: np.ndarray) -> np.ndarray:
        return self.rate_bps(
            links,
            self.residual_interference(links, self.interference_at(links, links) * (channels[:, None] == channels))[0],
        )

    def interference_losses(
        self, members: np.ndarray, channels: np.ndarray, victims: np.ndarray, speeds: SpeedFunction
    ) -> Iterable[tuple[int, int, float]]:
        if not len(members) or not len(victims):
            return ()
        heard = self.interference_at(members, victims)
        options = np.arange(min(self.network.channels, channels.max() + 2))
        on = np.argmin(
            [self.residual_interference(victims, heard * (channels == c)[:, None])[0] for c in options], axis=0
        )
        on = np.where(self.network.fixed_channel[victims] >= 0, self.network.fixed_channel[victims], on)
        row, column = np.nonzero(members[:, None] == victims)
        on[column] = channels[row]
        heard *= channels[:, None] == on
        residual, most_added = self.residual_interference(victims, heard)
        lost = 1 - speeds(victims, self.rate_bps(victims, residual))
        # A beam that is cancelled does harm too, by taking the place of the strongest that is not.
        parts = np.minimum(heard, most_added)
        parts *= lost / np.maximum(parts.sum(axis=0), 1e-300)
        row, column = np.nonzero(parts > 1e-3)
        return zip(members[row].tolist(), victims[column].tolist(), parts[row, column].tolist(), strict=True)

    def rate_bps(self, links: np.ndarray, interference: np.ndarray) -> np.ndarray:
        """Return each link's rate under this much residual interference, up to its capacity."""
        return np.minimum(self.curve(self.signal[links] / (1 + interference)), self.network.capacity_bps[links])

    def interference_at(self, beams: np.ndarray, victims: np.ndarray) -> np.ndarray:
        """Return the power of each beam (rows) at each link (columns), if the two are on one channel."""
        senders, receivers, beams = self.network.senders, self.network.receivers, beams[:, None]
        earlier = (receivers[beams] == receivers[victims]) & (self.decoding_order[beams] < self.decoding_order[victims])
        nodes = self.power.shape[1]  # Flat indices are several times quicker than pairs of them.
        heard = self.power.take(beams * nodes + receivers[victims]) * self.receive_gain.take(
            victims * nodes + senders[beams]
        )
        return np.where(earlier | (beams == victims), 0.0, heard)

    @cached_property
    def pairwise(self) -> np.ndarray:
        """`interference_at` for all pairs of links, and its transpose.

        They are in single precision, so only searches use them, and no rate in a plan rests on them.
        """
        links = np.arange(len(self.signal))
        tables = np.empty((2, len(links), len(links)), np.float32)
        for first in range(0, len(links), _ROWS_AT_ONCE):
            rows = slice(first, first + _ROWS_AT_ONCE)
            tables[0, rows] = np.minimum(self.interference_at(links[rows], links), 1e30)
        tables[1] = tables[0].T
        return tables

    def residual_interference(self, victims: np.ndarray, heard: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each victim's interference after cancellation, and the most that one more beam could add to it.

        `heard` has the power of each beam (rows) at each victim (columns).
        """
        cancelled = np.minimum(self.cancelled[victims], len(heard) + 1)
        if not cancelled.any():
            return heard.sum(axis=0), np.full(len(victims), np.inf)
        ranked = np.vstack([np.full(len(victims), np.inf), -np.sort(-heard, axis=0), np.zeros(len(victims))])
        kept = np.arange(len(heard))[:, None] >= cancelled
        return (ranked[1:-1] * kept).sum(axis=0), ranked[cancelled, np.arange(len(victims))]


class SummingSlot(OpenSlot):
    """A slot under the SINR model. It caches the residual interference of each channel's links."""

    _model: SinrModel

    def __init__(self, model: SinrModel) -> None:
        super().__init__(model)
        self._cached: dict[int, tuple[np.ndarray, np.ndarray, np.ndarray]] = {}

    def fits(self, link: int, channel: int = 0) -> bool:
        if not self.may_join(link, channel):
            return False
        _, own, others = self.rates_with(np.array([link]), channel)
        return bool(own[0] > 0 and others.all())

    def fill(self, links: Sequence[int], speeds: SpeedFunction) -> None:
        least = max(_LEAST_BATCH, _PAIRS_AT_ONCE // (_LEAST_BATCH + len(self.links)))
        waiting, batch = deque(links), least
        while waiting:
            tried = self._with_radios(np.array([waiting.popleft() for _ in range(min(batch, len(waiting)))]))
            fixed = self._model.network.fixed_channel[tried]
            channels = range(max(len(self._channels()), fixed.max(initial=0) + 1))
            gains = np.full((len(channels), len(tried)), -np.inf)
            for channel in channels:
                if (allowed := (fixed == channel) | (fixed == ANY_CHANNEL)).any():
                    gains[channel, allowed] = self._gains(tried[allowed], channel, speeds)
            best = gains.max(axis=0)
            useful = np.flatnonzero(best > 1e-9)
            batch = least if len(useful) else 2 * batch
            if len(useful):  # The later ones were rated without it. Those that did not fit then will not now.
                self.add(int(tried[useful[0]]), int(gains[:, useful[0]].argmax()))
                later = slice(useful[0] + 1, None)
                may_fit = (best[later] > -np.inf) | (self._model.network.channels > 1)
                waiting.extendleft(tried[later][may_fit][::-1].tolist())

    def _with_radios(self, links: np.ndarray) -> np.ndarray:
        """Return those of the links for which `has_radios_for` holds. Only links at busy nodes need the test."""
        network = self._model.network
        busy = np.zeros(len(network.ids), bool)
        members = np.fromiter(self.links, int)
        busy[network.senders[members]] = busy[network.receivers[members]] = True
        doubtful = np.flatnonzero(busy[network.senders[links]] | busy[network.receivers[links]] | network.wired[links])
        return np.delete(links, [k for k in doubtful.tolist() if not self.has_radios_for(int(links[k]))])

    def gain(self, link: int, speeds: SpeedFunction) -> tuple[float, int]:
        """Return how much the link would raise the sum of the slot's speeds, or −∞, and its best channel."""
        if not self.has_radios_for(link):
            return -np.inf, 0
        gains = ((float(self._gains(np.array([link]), on, speeds)[0]), on) for on in self._channels_of(link))
        return max(gains, key=lambda entry: entry[0], default=(-np.inf, 0))

    def _gains(self, candidates: np.ndarray, channel: int, speeds: SpeedFunction) -> np.ndarray:
        """Return how much each candidate would raise the sum of the channel's speeds, or −∞ if it does not fit."""
        model, gains = self._model, np.full(len(candidates), -np.inf)
        members, residual, _ = self._on_channel(channel)
        own = speeds(candidates, self._own_rates(candidates, channel))
        others = speeds(members, self._members_rates(candidates[own > 0], channel))
        before = speeds(members, model.rate_bps(members, residual)).sum()
        gains[own > 0] = np.where(others.all(axis=1), own[own > 0] + others.sum(axis=1) - before, -np.inf)
        return gains

    def rates_with(self, candidates: np.ndarray, channel: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the channel's links, each candidate's rate if it alone joined them, and a row of their rates then."""
        members = self._on_channel(channel)[0]
        return members, self._own_rates(candidates, channel), self._members_rates(candidates, channel)

    def _own_rates(self, candidates: np.ndarray, channel: int) -> np.ndarray:
        model, members = self._model, self._on_channel(channel)[0]
        return model.rate_bps(
            candidates, model.residual_interference(candidates, model.interference_at(members, candidates))[0]
        )

    def _members_rates(self, candidates: np.ndarray, channel: int) -> np.ndarray:
        model, (members, residual, most_added) = self._model, self._on_channel(channel)
        return model.rate_bps(members, residual + np.minimum(model.interference_at(candidates, members), most_added))

    def _on_channel(self, channel: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the channel's links, and the two arrays that `residual_interference` gives for them."""
        if channel not in self._cached:
            members = np.array([link for link, own in self.links.items() if own == channel], dtype=int)
            self._cached[channel] = (
                members,
                *self._model.residual_interference(members, self._model.interference_at(members, members)),
            )
        return self._cached[channel]

    def _count(self, link: int, channel: int, step: int) -> None:
        super()._count(link, channel, step)
        known, model = self._cached.pop(channel, None), self._model
        if known is not None and step > 0 and len(known[0]) > _LEAST_BATCH:  # Most links only hear a little more.
            members, heard = (
                np.append(known[0], link),
                np.append(model.interference_at(np.array([link]), known[0]), np.inf),
            )
            residual, most_added = np.append(known[1], 0) + heard, np.append(known[2], 0)
            anew = np.flatnonzero(heard > most_added)
            residual[anew], most_added[anew] = model.residual_interference(
                members[anew], model.interference_at(members, members[anew])
            )
            self._cached[channel] = members, residual, most_added
