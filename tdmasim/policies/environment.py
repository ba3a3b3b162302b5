"""The choice of links in each slot as a Gymnasium environment. Only `tdmasim.env` imports this module."""

from functools import partial
from typing import Any, ClassVar

import gymnasium
import numpy as np
from gymnasium.envs.registration import EnvSpec

from tdmasim.errors import InputError
from tdmasim.policies.user_policy import PolicyMac, SlotState
from tdmasim.simulation.engine import SlottedRun
from tdmasim.simulation.sizing.dynamic import DynamicSizing


class SchedulingEnv(gymnasium.Env[np.ndarray, np.ndarray]):
    """An environment in which a step is one slot, and an episode is one run of the simulator.

    Attributes
    ----------
    links
        The ids of the two ends of each link, in the order of observations and actions.
    state
        The `SlotState` of the coming slot, as a policy would be shown it.
    """

    metadata: ClassVar[dict[str, Any]] = {"render_modes": []}  # type: ignore[misc]
    state: SlotState

    def __init__(self, sizing: DynamicSizing) -> None:
        self._sizing, self.links = sizing, tuple(sizing.plan.scenario.network.links)
        self.spec = EnvSpec("tdmasim/Scheduling-v0", entry_point=partial(SchedulingEnv, sizing))
        # Packets that come back for a retry may take a queue past its limit, though never to twice that.
        self.observation_space = gymnasium.spaces.Box(0, 2 * sizing.queue_limit, (len(self.links),), np.int64)
        self.action_space = gymnasium.spaces.MultiBinary(len(self.links))
        self._run: SlottedRun | None = None
        self._chosen: list[int] = []
        self._episodes = 0

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Start a run with empty queues. Episodes are the replications in turn, from `seed` if it is given."""
        super().reset(seed=seed)
        replication = self._episodes if seed is None else seed
        self._episodes = replication + 1
        self._run = SlottedRun(self._sizing, partial(PolicyMac, lambda _: self._chosen, "action"), replication)
        self._run.start(lambda _: None)
        return self._observe(self._run, 0)

    def step(self, action: np.ndarray) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        """Send the links whose entry is 1, and reward the packets that reach their destinations in that slot."""
        if (run := self._run) is None:
            raise gymnasium.error.ResetNeeded("Call reset() before step(), and again after an episode has ended.")
        action = np.asarray(action)
        if action.shape != (len(self.links),) or not ((action == 0) | (action == 1)).all():
            raise InputError(f"step: the action must have a 0 or a 1 for each of the {len(self.links):,} links.")
        self._chosen, before = np.flatnonzero(action).tolist(), run.delivered
        backlog, info = self._observe(run, self.state.slot + 1)
        is_over = self.state.slot >= self._sizing.duration_slots
        if is_over:
            self._run = None
        return backlog, float(run.delivered - before), False, is_over, info

    def _observe(self, run: SlottedRun, slot: int) -> tuple[np.ndarray, dict[str, Any]]:
        """Run up to the choice of a slot, and return its backlog and the rest of its state."""
        assert isinstance(run.mac, PolicyMac)
        run.run_until_choice(slot)
        self.state = state = run.mac.slot_state(slot)
        return state.backlog, {"slot": slot, "outcome": state.outcome, "capacity_bps": state.capacity_bps}
