"""The backoffs of 802.11's DCF: they count down in silence, freeze while the medium is busy, and double after a loss.

A tick is half a nanosecond. Every transmission starts on an even tick, and ends one tick early on an odd one, so one
that ends never overlaps one that starts at the same instant. Nodes go by their numbers.
"""

import math
import random
from collections.abc import Callable, Iterable

import numpy as np
import simpy

from tdmasim.model.settings import MacSettings

TICKS_A_SECOND = 2_000_000_000


def ticks(seconds: float) -> int:
    """Return the even number of ticks that is nearest to a time."""
    return 2 * round(seconds * TICKS_A_SECOND / 2)


class Backoffs:
    """The backoffs of all nodes. When one ends at a node that has something to send, `send` is called with the node.

    Attributes
    ----------
    is_active
        Whether each node is contending for the medium or sending.
    """

    def __init__(
        self,
        env: simpy.Environment,
        mac: MacSettings,
        nodes: int,
        generator: np.random.Generator,
        send: Callable[[int, int], None],
    ) -> None:
        self._env, self._mac, self._send = env, mac, send
        self._step, self._difs = ticks(mac.backoff_slot_s), ticks(mac.difs_s)
        self._random = random.Random(generator.bytes(16)).random  # It is quicker than numpy for single numbers.
        self.is_active = [False] * nodes
        self._window = [mac.cw_min] * nodes
        self._holds = [0] * nodes  # The transmissions that a node senses, and the ACKs that it waits for.
        self._steps_left = [0] * nodes  # What was left of its backoff when it was last frozen.
        self._counts_from = [0] * nodes  # The time from which those steps count again.
        # One timer serves all nodes, since most backoffs are frozen before they end.
        self._due: dict[int, int] = {}  # It has the time at which each node that is counting down will send.
        self._timer_at = math.inf

    def contend(self, node: int, now: int, just_received: bool) -> None:
        """Let an idle node contend for a packet that has come. It draws a backoff only if the medium is busy.

        A relay that has `just_received` the packet has one hold, for its own ACK. That does not make the medium busy.
        """
        self.is_active[node] = True
        if self._holds[node] > just_received:
            self._steps_left[node] = self._steps_left[node] or int(self._random() * self._window[node])
        elif not self._holds[node]:
            self._due[node] = max(now + now % 2, self._counts_from[node] + self._steps_left[node] * self._step)
            self._set_timer(now)

    def draw(self, node: int, doubled: bool) -> None:
        """Draw a new backoff for a node that is held, from its window doubled or else from the first window."""
        window = self._window[node] = min(2 * self._window[node], self._mac.cw_max) if doubled else self._mac.cw_min
        self._steps_left[node] = int(self._random() * window)

    def hold(self, nodes: Iterable[int], now: int) -> None:
        """Freeze the backoffs of these nodes. A node whose backoff ends at this very instant sends all the same."""
        holds, steps_left, counts_from, due = self._holds, self._steps_left, self._counts_from, self._due
        for node in nodes:
            holds[node] += 1
            if holds[node] == 1:
                if now > counts_from[node] and steps_left[node]:
                    left = steps_left[node] - (now - counts_from[node]) // self._step
                    steps_left[node] = left if left > 0 else 0
                if node in due and due[node] != now:
                    del due[node]

    def release(self, nodes: Iterable[int], now: int) -> None:
        """Undo one hold on each of these nodes, as a transmission ends. Those that are free count down after DIFS."""
        holds, counts_from, resumed = self._holds, now + 1 + self._difs, False
        for node in nodes:
            holds[node] -= 1
            if not holds[node]:
                self._counts_from[node] = counts_from
                if self.is_active[node]:
                    self._due[node], resumed = counts_from + self._steps_left[node] * self._step, True
        if resumed:
            self._set_timer(now)

    def _set_timer(self, now: int) -> None:
        """Make sure that the timer goes off no later than the first backoff ends."""
        if (first := min(self._due.values())) < self._timer_at:
            self._timer_at = first
            self._env.timeout(first - now, first).callbacks.append(self._end_backoffs)

    def _end_backoffs(self, timer: simpy.Event) -> None:
        """Let all nodes whose backoffs end now send, and set the timer for the next."""
        now, due = timer.value, self._due
        if now != self._timer_at:  # The timer has since been set again.
            return
        assert isinstance(now, int)
        self._timer_at = math.inf
        for node in sorted([node for node, tick in due.items() if tick == now]):
            del due[node]
            self._steps_left[node] = 0
            self._send(node, now)
        if due:
            self._set_timer(now)
