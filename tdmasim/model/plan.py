"""A plan: schedulable sets with their shares of time, the routing, and the frame that realises them."""

import math
import os
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from tdmasim.atomic import write_file
from tdmasim.errors import InputError
from tdmasim.model import limits
from tdmasim.model.network import LinkName
from tdmasim.model.scenario import Scenario, require_node
from tdmasim.model.settings import Objective
from tdmasim.model.validation import Checked, NotNegative, Positive, blaming

CLOSED_GAP = 1e-4  # A gap this small counts as none, as it does by default for MILP solvers.

Amount = Annotated[float, Field(ge=0)]
StopReason = Literal["optimal", "gap-tolerance", "time-limit", "iteration-limit", "interrupted"]


class RoutedPath(Checked):
    nodes: tuple[str, ...]
    rate_bps: Amount


class RoutedFlow(Checked):
    id: str
    source: str
    destination: str
    rate_bps: Amount
    paths: tuple[RoutedPath, ...]


class SharedSet(Checked):
    share: Amount
    links: tuple[LinkName, ...]


class Frame(Checked):
    """Whole slots, repeated for ever. `slots` holds an index into `sets` for each slot."""

    slot_s: Positive
    guard_s: NotNegative
    throughput_bps: Amount
    flows: tuple[RoutedFlow, ...]
    sets: tuple[tuple[LinkName, ...], ...]
    slots: tuple[int, ...]

    @cached_property
    def used_sets(self) -> list[tuple[tuple[LinkName, ...], list[int]]]:
        """Each set that has a slot, with the slots in which it is active."""
        found: list[list[int]] = [[] for _ in self.sets]
        for slot, number in enumerate(self.slots):
            found[number].append(slot)
        return [(links, slots) for links, slots in zip(self.sets, found, strict=True) if slots]

    def slots_of_links(self) -> dict[LinkName, np.ndarray]:
        """For each link that has a slot, its slots in order."""
        found = defaultdict(list)
        for links, slots in self.used_sets:
            own = np.array(slots)
            for link in links:
                found[link].append(own)
        return {link: np.sort(np.concatenate(groups)) for link, groups in found.items()}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        limits.enforce(len(self.slots), limits.FRAME_SLOTS, "slots", "Use a shorter frame.")
        if not self.slots or min(self.slots) < 0 or max(self.slots) >= len(self.sets):
            raise ValueError(f"slots must list at least one index into sets, from 0 to {len(self.sets) - 1}.")
        if self.guard_s >= self.slot_s:
            raise ValueError("guard_s must be less than slot_s.")
        return self


class JrsSteps(Checked):
    """What each of the paper's three steps gave."""

    routing_bps: Amount  # F_RT-LP
    period: Amount  # τ
    greedy_bps: Amount  # F/τ; F when demands leave τ below 1
    final_bps: Amount  # F_RTSCH-LP


class SearchPoint(Checked):
    iteration: int
    elapsed_s: Amount
    throughput_bps: Amount
    objective_value: Amount
    upper_bound: Amount

    @property
    def gap(self) -> float:
        return gap(self.objective_value, self.upper_bound)


class Search(Checked):
    """How column generation went."""

    stop_reason: StopReason
    iterations: int
    history: tuple[SearchPoint, ...]


class NodeLimit(Checked):
    """A node's resource that keeps valuable links out of the schedule."""

    node: str
    resource: Literal["beams", "decoders", "duplex"]
    importance: Amount  # Its part of all the value kept out; a plan's add up to at most 1.
    exhausted: Amount  # The share of time in which none of the resource is left.
    stray: Amount = 0.0  # For decoders: the share of the beams heard then that were aimed at other nodes.


class LinkPrice(Checked):
    link: LinkName
    price: Amount  # The rise in the objective per unit of extra airtime, at the margin.


class Bottlenecks(Checked):
    """Most important first."""

    nodes: tuple[NodeLimit, ...] = ()
    links: tuple[LinkPrice, ...] = ()


class Plan(Checked):
    """Complete in itself: it holds the scenario, so it runs without the files that it came from."""

    format: Literal["tdmasim-plan"] = "tdmasim-plan"
    version: Literal[1] = 1
    method: str  # A planning method, or "outside" for a schedule read from a file.
    objective: Objective
    throughput_bps: Amount
    objective_value: Amount
    upper_bound: Amount
    routing_bound_bps: Amount
    planning_s: Amount = 0.0
    steps: JrsSteps | None = None
    search: Search | None = None
    bottlenecks: Bottlenecks = Bottlenecks()
    warnings: tuple[str, ...] = ()
    scenario: Scenario
    sets: tuple[SharedSet, ...]
    flows: tuple[RoutedFlow, ...]
    frame: Frame

    @property
    def gap(self) -> float:
        """The most that any schedule could gain, as 1 − objective_value/upper_bound."""
        return gap(self.objective_value, self.upper_bound)

    @property
    def optimal(self) -> bool:
        """Whether the gap is closed. An outside schedule is taken on trust, so it is never called optimal."""
        return self.method != "outside" and self.gap <= CLOSED_GAP

    @property
    def starved_flows(self) -> list[str]:
        """The flows that the frame gives nothing."""
        return [flow.id for flow in self.frame.flows if flow.rate_bps == 0]

    @property
    def active_degree(self) -> float:
        """Links active per node, averaged over time."""
        return sum(s.share * len(s.links) for s in self.sets) / len(self.scenario.topology.nodes)

    def with_settings(self, overrides: Mapping[str, Any]) -> "Plan":
        """The same frame and routes under other settings, such as {"simulation.load": 0.5}."""
        if not overrides:
            return self
        for key in overrides:
            if key.startswith(("plan.", "traffic.")) or key == "frame.slots":
                raise InputError(f"{key} cannot change a plan that is already made. Plan the scenario again with it.")
        old, new = self.scenario, self.scenario.with_settings(overrides)
        timing = {key: getattr(new.frame, key) for key in ("slot_s", "guard_s") if f"frame.{key}" in overrides}
        warnings = self.warnings
        if (new.radio, new.topology) != (old.radio, old.topology) or not np.array_equal(new.usable_bps, old.usable_bps):
            warnings += (f"The frame and its rates were planned before {', '.join(overrides)} changed.",)
        with blaming(f"the plan does not fit {', '.join(overrides)}"):
            frame = Frame.model_validate({key: getattr(self.frame, key) for key in Frame.model_fields} | timing)
            fields = {key: getattr(self, key) for key in Plan.model_fields}
            return Plan.model_validate(fields | {"scenario": new, "frame": frame, "warnings": warnings})

    def save(self, path: str | os.PathLike[str]) -> None:
        write_file(path, self.model_dump_json(exclude_none=True) + "\n")

    def __repr__(self) -> str:
        return (
            f"<Plan {self.method}, {self.objective}: {self.throughput_bps:.0f} bit/s, gap {self.gap:.2%}, "
            f"{len(self.frame.slots)} slots>"
        )

    __str__ = __repr__

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self._check_routing("flows", self.flows, self.throughput_bps)
        self._check_routing("frame.flows", self.frame.flows, self.frame.throughput_bps)
        self._check_sets("sets", [shared.links for shared in self.sets])
        self._check_sets("frame.sets", self.frame.sets)
        if self.objective != self.scenario.plan.objective:
            raise ValueError("objective must be the same as scenario.plan.objective.")
        return self

    def _check_routing(self, key: str, flows: Sequence[RoutedFlow], total_bps: float) -> None:
        if [(f.id, f.source, f.destination) for f in flows] != [
            (f.id, f.source, f.destination) for f in self.scenario.flows
        ]:
            raise InputError(f"{key}: these must be the scenario's flows, in its order.")
        for i, flow in enumerate(flows):
            for path in flow.paths:
                nodes = path.nodes
                if nodes[:1] + nodes[-1:] != (flow.source, flow.destination) or len(set(nodes)) < len(nodes):
                    raise InputError(f"{key}[{i}]: path {list(nodes)} must join the flow's ends without a loop.")
                for hop in pairwise(nodes):
                    if hop not in self.scenario.network.link_index:
                        raise InputError(f"{key}[{i}]: a path uses {list(hop)}, which is not a link of the network.")
            if not math.isclose(sum(path.rate_bps for path in flow.paths), flow.rate_bps, rel_tol=1e-4):
                raise InputError(f"{key}[{i}]: the paths' rates must add up to rate_bps.")
        if not math.isclose(sum(flow.rate_bps for flow in flows), total_bps, rel_tol=1e-4):
            raise InputError(f"{key}: the flows' rates must add up to throughput_bps.")

    def _check_sets(self, key: str, sets: Sequence[Sequence[LinkName]]) -> None:
        for link in sorted({link for links in sets for link in links}):
            for node in link:
                require_node(self.scenario.network, node, key)
        for i, links in enumerate(sets):
            if len(set(links)) < len(links) or any(a == b for a, b in links):
                raise InputError(f"{key}[{i}]: each link must join two different nodes, and be listed once.")


def gap(value: float, bound: float) -> float:
    return float(np.clip(1 - value / bound, 0, 1)) if bound > 0 else 0.0
