"""A user's MAC: a function that is shown a `SlotState` in each slot, and returns the links that send."""

import reprlib
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tdmasim import phrases
from tdmasim.errors import InputError
from tdmasim.model.frame import Cell
from tdmasim.model.network import LinkName
from tdmasim.policies.link_rules import LinkRules
from tdmasim.simulation.macs.base import SlottedMac
from tdmasim.simulation.network_state import NetworkState
from tdmasim.simulation.packets import Cause
from tdmasim.simulation.routing import Routing

_OWN: Any = object()  # This stands for the channel of a link that a policy gave by its index alone.
Choice = Iterable[int | tuple[int, int]]  # Indices into `SlotState.links`, or pairs of an index and a channel.

_INDEX_TYPES = {int, np.int64, np.int32}


@dataclass(frozen=True, repr=False, eq=False)
class SlotState:
    """What a policy knows as a slot begins. It is passed to the function that `simulate` is given as `mac`.

    Each array has an entry for each of `links`. A policy may keep them, since they are not changed afterwards.

    Attributes
    ----------
    slot : int
        The number of the slot. It is 0 at the start of each run, where a policy with a memory should clear it.
    links : tuple of (str, str)
        The ids of the sender and the receiver of every link of the network.
    backlog : numpy.ndarray
        The packets in each link's queue or, under backpressure, the largest positive difference of queues across it.
        It is 0 for a failed link, for one to or from a failed node, and for a wire, which sends without being chosen.
    capacity_bps : numpy.ndarray
        Each link's rate when it sends alone, which is 0 in the same cases, and for a link that has no channel.
    outcome : numpy.ndarray
        What happened to each link in the last slot: 1 if it got through, −1 if it lost something, and 0 if silent.
    rng : numpy.random.Generator
        The policy's own stream of random numbers, which follows from the scenario's seed and the replication.
    """

    slot: int
    links: tuple[LinkName, ...]
    backlog: np.ndarray
    capacity_bps: np.ndarray
    outcome: np.ndarray
    rng: np.random.Generator
    _fits: Callable[[Choice], bool] = field(kw_only=True)

    def fits(self, indices: Choice) -> bool:
        """Return whether some links can send in the same slot without loss, by the planner's rules.

        Parameters
        ----------
        indices : iterable of int or of (int, int)
            Indices into `links`, which use channel 0 or the one that they keep, or pairs of an index and a channel.

        Returns
        -------
        bool
            Whether they keep to M, K, the duplex rule and the interference model. Backlogs and failures play no part.
        """
        return self._fits(indices)

    def __repr__(self) -> str:
        return f"<SlotState: slot {self.slot}, {np.count_nonzero(self.backlog)} of {len(self.links)} links backlogged>"


Policy = Callable[[SlotState], Choice]


class PolicyMac(SlottedMac):
    """The MAC that calls a policy in every slot. Errors and warnings call the policy by `name`.

    A chosen set that fits is sent at its best rates, and any other at the rates of contending senders.
    """

    def __init__(self, policy: Policy, name: str, state: NetworkState, routing: Routing) -> None:
        super().__init__(state, routing)
        self._policy, self._name, self._network = policy, name, state.scenario.network
        self._links, self._rules = tuple(self._network.links), LinkRules(state.sizing)
        self._contending_bps: list[float] = state.medium.contending_rates_bps(self._links).tolist()
        self._generator, self._outcome = state.mac_generator(), np.zeros(len(self._links), int)
        own_channels = np.maximum(self._rules.problem.network.fixed_channel, 0).tolist()
        self._on_own_channel = {link: (link, channel) for link, channel in enumerate(own_channels)}
        self._beams_exceeded: Counter[str] = Counter()

    def slot_state(self, slot: int) -> SlotState:
        """Return what the policy is shown at the start of a slot."""
        capacity_bps = self._rules.problem.network.capacity_bps * (self._state.link_is_up & ~self._network.wired)
        backlog, outcome = self._routing.backlog(), self._outcome.copy()
        return SlotState(slot, self._links, backlog, capacity_bps, outcome, self._generator, _fits=self._fits)

    def select(self, slot: int) -> Sequence[Cell]:
        state, place = self.slot_state(slot), f"mac {self._name}, in slot {slot}"
        has_backlog, self._outcome[:] = (state.backlog > 0).tolist(), 0
        try:
            returned = self._policy(state)
            chosen = self._links_and_channels(returned, "it returned")
        except _WrongChoice as error:
            raise InputError(f"{place}: {error}") from None
        except Exception as error:
            raise InputError(f"{place}: it raised {type(error).__name__}: {error}") from error
        sending = [(link, channel) for link, channel in chosen if has_backlog[link]]
        if self._rules.fits(sending):
            return self._rules.at_best_rates(dict(sending))
        cells = [Cell(self._links[link], channel, self._contending_bps[link]) for link, channel in sending]
        for sender, count in Counter(cell.link[0] for cell in cells).items():
            if count > self._network.beams[self._network.index[sender]]:
                self._beams_exceeded[sender] += 1
        return cells

    def observe(self, slot: int, cells: Sequence[Cell], losses: Sequence[Cause | None]) -> None:
        super().observe(slot, cells, losses)
        links = [self._network.link_index[cell.link] for cell in cells]
        self._outcome[links] = [-1 if loss else 1 for loss in losses]

    def next_active_slot(self, slot: int, next_arrival_slot: int) -> int:
        """Skip no slot, since the policy may count them."""
        return slot + 1

    def warnings(self) -> tuple[str, ...]:
        if not self._beams_exceeded:
            return ()
        return (
            f"The policy {self._name} chose more links than the sender has beams at "
            f"{phrases.some(self._beams_exceeded)}. Only the first M that it listed were sent.",
        )

    def _fits(self, indices: Choice) -> bool:
        return self._rules.fits(self._links_and_channels(indices, "state.fits was given"))

    def _links_and_channels(self, choice: Any, subject: str) -> list[tuple[int, int]]:
        """Check a choice, and return its distinct links with their channels. A message begins with `subject`."""
        if isinstance(choice, np.ndarray):
            choice = choice.tolist()
        if not isinstance(choice, Iterable) or isinstance(choice, str | bytes | Mapping):
            raise _WrongChoice(f"{subject} {reprlib.repr(choice)}. Give a list of indices into state.links, or [].")
        channel_of: dict[int, int] = {}
        links, channels = len(self._links), self._network.channels
        items = list(choice)
        if _INDEX_TYPES.issuperset(map(type, items)):  # Plain indices are checked all at once, which is much faster.
            with suppress(KeyError):
                return list(map(self._on_own_channel.__getitem__, dict.fromkeys(items)))
        for item in items:
            link, channel = item if isinstance(item, tuple | list | np.ndarray) and len(item) == 2 else (item, _OWN)
            if not (_is_whole(link) and 0 <= link < links):
                hint = " For a mask, use numpy.flatnonzero(mask)." if isinstance(link, bool | np.bool_) else ""
                raise _WrongChoice(
                    f"{subject} {_shown(item)}, which is no link. Give indices into state.links, from 0 to "
                    f"{links - 1}, or (index, channel) pairs.{hint}"
                )
            own = self._on_own_channel[link][1]
            channel = own if channel is _OWN else channel
            if not (_is_whole(channel) and 0 <= channel < channels):
                raise _WrongChoice(
                    f"{subject} the channel {_shown(channel)}, but with radio.channels = {channels} it must be a "
                    f"whole number from 0 to {channels - 1}."
                )
            if channel != own and self._rules.problem.network.fixed_channel[link] >= 0:
                raise _WrongChoice(f"{subject} link {link} on channel {channel}, but that link keeps channel {own}.")
            if channel_of.setdefault(int(link), int(channel)) != channel:
                raise _WrongChoice(f"{subject} link {link} on two channels. A link uses one channel in a slot.")
        return list(channel_of.items())


class _WrongChoice(InputError):
    """A policy named something that is no link or no channel."""


def _is_whole(value: Any) -> bool:
    return isinstance(value, int | np.integer) and not isinstance(value, bool)


def _shown(value: Any) -> str:
    return reprlib.repr(value.item() if isinstance(value, np.generic) else value)
