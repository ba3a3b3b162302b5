"""Choose the MAC of a simulation, and make its sizing and its replications."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, get_args

from tdmasim import phrases
from tdmasim.arguments import require_one_argument
from tdmasim.errors import InputError
from tdmasim.model.plan import Plan
from tdmasim.model.scenario import Scenario
from tdmasim.model.settings import MacProtocol, MacSettings
from tdmasim.model.validation import errors_from
from tdmasim.simulation.engine import MacMaker, SlottedRun
from tdmasim.simulation.macs.aloha import Aloha
from tdmasim.simulation.macs.cell_table import CellTable
from tdmasim.simulation.macs.csma import CsmaRun
from tdmasim.simulation.macs.tdma import FrameMac
from tdmasim.simulation.replication import Hooks, Replication
from tdmasim.simulation.sizing.base import Sizing
from tdmasim.simulation.sizing.dynamic import POLICY, DynamicSizing
from tdmasim.simulation.sizing.frame import FrameSizing

if TYPE_CHECKING:
    import gymnasium

    from tdmasim.policies.user_policy import Policy

# These are the keys of [mac] that only some MACs read.
_CSMA_KEYS = {"backoff_slot_s", "sifs_s", "difs_s", "preamble_s", "header_bytes", "ack_s", "cw_min", "cw_max"}
_OWN_KEYS = {"aloha": {"attempt_probability"}, "csma": _CSMA_KEYS}


@dataclass(frozen=True)
class MacChoice:
    """A built-in protocol by its name, or a user's policy with the name that results and messages give it."""

    name: str
    policy: "Policy | None" = None

    @property
    def protocol(self) -> str:
        """The name of the built-in protocol, or POLICY."""
        return self.name if self.policy is None else POLICY

    def sizing(self, plan: Plan, load: float) -> Sizing:
        """Settle the traffic, the queues and the length of a run of this MAC at a load."""
        return FrameSizing(plan, load) if self.protocol == "tdma" else DynamicSizing(plan, load, self.protocol)

    def replication_maker(self, sizing: Sizing) -> Callable[[int, Hooks | None], Replication]:
        """Return the function that makes a replication under SimPy, from its number and its hooks."""
        if isinstance(sizing, FrameSizing):
            return partial(SlottedRun, sizing, partial(FrameMac, CellTable(sizing)))
        assert isinstance(sizing, DynamicSizing)
        return partial(CsmaRun, sizing) if self.protocol == "csma" else partial(SlottedRun, sizing, self._slotted_mac())

    def unused_settings(self, scenario: Scenario) -> list[str]:
        """Return a warning if the scenario changes keys of [mac] that this MAC does not read."""
        used = {"protocol", "routing", *_OWN_KEYS.get(self.protocol, ())}
        if scenario.radio.interference == "sinr" and self.protocol in ("aloha", "csma", POLICY):
            used |= {"margin_db", "sense_dbm"} if self.protocol == "csma" and scenario.phy else {"margin_db"}
        unused = [
            f"mac.{key}" for key, value in scenario.mac if key not in used and value != getattr(MacSettings(), key)
        ]
        if not unused:
            return []
        return [f"Under {self.name} and the model {scenario.radio.interference}, nothing reads {phrases.some(unused)}."]

    def _slotted_mac(self) -> MacMaker:
        """Return the class of the MAC. Those that use the planner's rules are slow to import."""
        if self.policy is not None:
            from tdmasim.policies.user_policy import PolicyMac

            return partial(PolicyMac, self.policy, self.name)
        if self.protocol == "greedy":
            from tdmasim.policies.greedy import LongestQueueFirst

            return LongestQueueFirst
        if self.protocol == "max-weight":
            from tdmasim.policies.max_weight import MaxWeight

            return MaxWeight
        return Aloha


def can_use_backpressure(mac: "str | Policy") -> bool:
    """Return whether a MAC picks its links by their backlogs, as backpressure needs. A policy is taken to."""
    return callable(mac) or mac in ("greedy", "max-weight")


def choose_mac(scenario: Scenario, mac: "str | Policy | None") -> MacChoice:
    """Return the MAC that `mac` names, or else the scenario's own, and raise InputError if it cannot run there."""
    if callable(mac):
        choice = MacChoice(phrases.function_name(mac), mac)
        if inspect.isclass(mac):
            raise InputError(f"mac {choice.name}: this is a class. Pass an instance of it, as in mac={choice.name}().")
        require_one_argument(mac, f"mac {choice.name}", "the state of the slot")
        return choice
    name, protocols = scenario.mac.protocol if mac is None else mac, get_args(MacProtocol)
    if name not in protocols:
        hint = phrases.suggestion(name, protocols) or f" Give one of {', '.join(protocols)}, or a function."
        raise InputError(f"mac: there is no protocol {name!r}.{hint}")
    if scenario.mac.routing == "backpressure" and not can_use_backpressure(name):
        raise InputError(
            f"mac.routing is 'backpressure', which picks links by their backlogs, and {name} does not. "
            "Use the protocol 'greedy' or 'max-weight' or a policy, or the routing 'plan'."
        )
    if name == "csma" and scenario.radio.channels > 1 and not scenario.network.keeps_channels:
        kept = "" if scenario.tsch else "radio.channel_switching to 'none', so that each link keeps one, or "
        raise InputError(
            f"mac.protocol: a node under csma has no way to learn on which of {scenario.radio.channels} channels to "
            f"listen. Set {kept}radio.channels to 1."
        )
    return MacChoice(name)


def env(plan: Plan) -> "gymnasium.Env[Any, Any]":
    """Return a Gymnasium environment in which an agent chooses the links of each slot.

    It observes each link's backlog, takes a `MultiBinary` action with a 1 for each link that is to send on channel 0
    or on the one that it keeps, and is rewarded with the number of packets delivered in that slot. An episode is
    truncated at the end of the run.
    The rules are those of a policy in `simulate`, and the scenario's [simulation] and `mac.routing` apply.

    Parameters
    ----------
    plan : Plan
        The plan that gives the routes and the flows' rates. Its slots are not used.

    Returns
    -------
    gymnasium.Env
        The environment. Its `links` names the entries of observations and actions, and its `state` is the `SlotState`
        of the coming slot.

    Raises
    ------
    InputError
        If Gymnasium is not installed, or the load is "max".
    """
    try:
        from tdmasim.policies.environment import SchedulingEnv
    except ModuleNotFoundError as error:
        if error.name != "gymnasium":
            raise
        raise InputError("env needs Gymnasium. Install tdmasim with the extra rl: pip install '.[rl]'.") from None
    with errors_from(plan.scenario.name):
        if (load := plan.scenario.simulation.load) == "max":
            raise InputError("simulation.load: an episode runs at one load, so it cannot be 'max'. Give a number.")
        return SchedulingEnv(DynamicSizing(plan, float(load), POLICY))
