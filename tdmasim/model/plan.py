"""A plan: schedulable sets with their shares of time, the routing, and the frame that realises them."""

import math
import os
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any, Literal, Self

import numpy as np
from pydantic import SerializationInfo, SerializerFunctionWrapHandler, model_serializer, model_validator

from tdmasim.arguments import checks_arguments
from tdmasim.atomic import write_file
from tdmasim.errors import InputError
from tdmasim.model.display import html_summary
from tdmasim.model.elements import end_name, ends
from tdmasim.model.frame import Amount, Channel, Frame, RoutedFlow
from tdmasim.model.network import LinkName
from tdmasim.model.scenario import Scenario, require_node
from tdmasim.model.settings import Objective
from tdmasim.model.validation import Checked, Positive, blaming
from tdmasim.phrases import count, objective, rate, some

CLOSED_GAP = 1e-4  # A gap this small counts as none, as it does by default for MILP solvers.
_OUTDATED = "The frame and its rates were planned before"

StopReason = Literal["optimal", "gap-tolerance", "time-limit", "iteration-limit", "interrupted", "exhausted", "stalled"]


class SharedSet(Checked):
    """Without rates and channels, the links run at their capacity on channel 0."""

    share: Amount
    links: tuple[LinkName, ...]
    rates_bps: tuple[Positive, ...] | None = None  # On the air, before guard time.
    channels: tuple[Channel, ...] | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if any(own is not None and len(own) != len(self.links) for own in (self.rates_bps, self.channels)):
            raise ValueError("rates_bps and channels must have one entry for each link.")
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


class Interferer(Checked):
    """A beam whose interference lowers the rates of valuable links, or keeps them out of its sets."""

    link: LinkName
    victim: LinkName  # The link that it costs most.
    importance: Amount  # Its part of all the value lost to interference; a plan's add up to at most 1.


class Bottlenecks(Checked):
    """Most important first."""

    nodes: tuple[NodeLimit, ...] = ()
    links: tuple[LinkPrice, ...] = ()
    interferers: tuple[Interferer, ...] = ()


class Plan(Checked):
    """Complete in itself: it holds the scenario, so it runs without the files that it came from."""

    format: Literal["tdmasim-plan"] = "tdmasim-plan"
    version: Literal[3] = 3
    method: str  # A planning method, or "outside" for a schedule read from a file.
    objective: Objective
    throughput_bps: Amount
    objective_value: Amount
    upper_bound: Amount
    routing_bound_bps: Amount
    headroom: Amount | None = None  # How many times over all the demands fit.
    headroom_bound: Amount | None = None
    headroom_limits: Bottlenecks | None = None  # What stops the demands from growing further.
    unreachable: tuple[str, ...] = ()  # Always the scenario's: the sites that should have had a flow and have no path.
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
        """Whether the gap is closed. That proves nothing of an outside schedule, or of settings that have changed."""
        return self.method != "outside" and not self.planned_for_other_radios and self.gap <= CLOSED_GAP

    @property
    def starved_flows(self) -> list[str]:
        """The flows that the frame gives nothing."""
        return [flow.id for flow in self.frame.flows if flow.rate_bps == 0]

    @property
    def active_degree(self) -> float:
        """Links active per node, averaged over time."""
        return sum(s.share * len(s.links) for s in self.sets) / len(self.scenario.topology.nodes)

    @property
    def planned_for_other_radios(self) -> bool:
        """Whether `with_settings` changed the radios or what the flows ask for, so that the bound is out of date."""
        return any(warning.startswith(_OUTDATED) for warning in self.warnings)  # Files of version 1 have only this.

    @checks_arguments
    def with_settings(self, overrides: Mapping[str, Any]) -> "Plan":
        """The same frame and routes under other settings, such as {"simulation.load": 0.5}."""
        if not overrides:
            return self
        for key in overrides:
            if needs_planning(key):
                raise InputError(f"{key} cannot change a plan that is already made. Plan the scenario again with it.")
        old, new = self.scenario, self.scenario.with_settings(overrides)
        changes: dict[str, Any] = {
            key: getattr(new.frame, key) for key in ("slot_s", "guard_s") if f"frame.{key}" in overrides
        }
        fields: dict[str, Any] = {key: getattr(self, key) for key in Plan.model_fields}
        physics = [(of.radio, of.phy, of.topology, of.usable_bps.tolist()) for of in (old, new)]
        if physics[0] != physics[1] or _what_is_asked(old) != _what_is_asked(new):
            fields["warnings"] += (f"{_OUTDATED} {', '.join(overrides)} changed.",)
        if physics[0] != physics[1] or old.demands_bps != new.demands_bps:
            fields |= dict.fromkeys(("headroom", "headroom_bound", "headroom_limits"))
        if new.radio.interference == "sinr" and self.frame.rates_bps is None:  # It keeps the rates that it had.
            capacity = dict(zip(old.network.links, old.network.capacity_bps.tolist(), strict=True))
            if all(link in capacity for links in self.frame.sets for link in links):
                changes["rates_bps"] = [[capacity[link] for link in links] for links in self.frame.sets]
        if (old.unserved or ()) != (new.unserved or ()):
            fields["flows"], changes["flows"] = _routes_for(new, self.flows), _routes_for(new, self.frame.flows)
            for totals in (fields, changes):
                totals["throughput_bps"] = sum(flow.rate_bps for flow in totals["flows"])
            if self.frame.cell_flows:
                ids = {flow.id for flow in new.flows}
                changes["cell_flows"] = [
                    [name if name in ids else None for name in row] for row in self.frame.cell_flows
                ]
        try:
            with blaming(f"the plan does not fit {', '.join(overrides)}"):
                frame = Frame.model_validate({key: getattr(self.frame, key) for key in Frame.model_fields} | changes)
                return Plan.model_validate(fields | {"scenario": new, "frame": frame})
        except InputError as error:
            rerouting = " With --adapt-rates it keeps its slots and is routed again." * (physics[0] != physics[1])
            raise InputError(f"{error}{rerouting}") from None

    @checks_arguments
    def save(self, path: str | os.PathLike[str]) -> None:
        write_file(path, self.model_dump_json(exclude_none=True) + "\n")

    def __repr__(self) -> str:
        return (
            f"<Plan {self.method}, {self.objective}: {self.throughput_bps:.0f} bit/s, gap {self.gap:.2%}, "
            f"{len(self.frame.slots)} slots>"
        )

    __str__ = __repr__

    def _repr_html_(self) -> str:
        name = {"sum": "Total", "max-min": "Smallest rate", "deadline": "Smallest deadline/worst delay"}[self.objective]

        def shown(value: float) -> str:
            return (
                f"{value:.3g}" if self.objective == "deadline" else objective(value, self.scenario.objective_is_a_share)
            )

        bound = "Its bound, before the settings changed" if self.planned_for_other_radios else "Its proven bound"
        facts = {
            name: shown(self.objective_value),
            bound: shown(self.upper_bound),
            "Gap": f"{self.gap:.2%}",
            "Headroom": None if self.headroom is None else f"{self.headroom:.3g} times the demand",
            "Not connected, and left out of these figures": some(self.unreachable) or None,
            "Frame": f"{count(len(self.frame.slots), 'slot')}, carrying {rate(self.frame.throughput_bps)} in all",
        }
        rows = (
            (flow.id, end_name(flow.source), end_name(flow.destination), rate(flow.rate_bps), rate(framed.rate_bps))
            for flow, framed in zip(self.flows, self.frame.flows, strict=True)
        )
        headers = "Flow", "Source", "Destination", "Predicted", "Frame"
        return html_summary(f"Plan: {self.method}, {self.objective}", facts, headers, rows)

    @model_serializer(mode="wrap")
    def _with_null_headroom(self, handler: SerializerFunctionWrapHandler, info: SerializationInfo) -> Any:
        """Files leave out what is None, but these two are always there to be read."""
        data = handler(self)
        for key in ("headroom", "headroom_bound") if info.include is None and info.exclude is None else ():
            data.setdefault(key, None)
        return data

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self._check_routing("flows", self.flows, self.throughput_bps)
        self._check_routing("frame.flows", self.frame.flows, self.frame.throughput_bps)
        self._check_sets("sets", [shared.links for shared in self.sets])
        self._check_sets("frame.sets", self.frame.sets)
        ids = {None, *(flow.id for flow in self.flows)}
        for name in {name for names in self.frame.cell_flows or () for name in names} - ids:
            raise InputError(f"frame.cell_flows: there is no flow {name!r}.")
        if self.objective != self.scenario.plan.objective:
            raise ValueError("objective must be the same as scenario.plan.objective.")
        self.__dict__["unreachable"] = self.scenario.unreachable
        return self

    def _check_routing(self, key: str, flows: Sequence[RoutedFlow], total_bps: float) -> None:
        if [(f.id, f.source, f.destination) for f in flows] != [
            (f.id, f.source, f.destination) for f in self.scenario.flows
        ]:
            raise InputError(f"{key}: these must be the scenario's flows, in its order.")
        for i, flow in enumerate(flows):
            for path in flow.paths:
                nodes = path.nodes
                joins = nodes and nodes[0] in ends(flow.source) and nodes[-1] in ends(flow.destination)
                if not joins or len(set(nodes)) < len(nodes):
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


def _what_is_asked(scenario: Scenario) -> tuple[object, ...]:
    """Return the settings, other than the radios', on which the objective and its bound depend."""
    if scenario.plan.objective != "deadline":
        return scenario.demands_bps, scenario.weights if scenario.plan.objective == "max-min" else None
    timing = [(flow.period_s, flow.due_s, flow.start_s) for flow in scenario.flows]
    retries = scenario.simulation.retry_limit if (scenario.network.delivery_ratio < 1).any() else None
    return scenario.demands_bps, timing, scenario.frame.slot_s, retries


def _routes_for(scenario: Scenario, routed: Sequence[RoutedFlow]) -> list[RoutedFlow]:
    """Return the routes of the scenario's flows. A flow that was unserved when they were planned gets no rate."""
    known = {flow.id: flow for flow in routed}
    return [
        known.get(flow.id)
        or RoutedFlow(id=flow.id, source=flow.source, destination=flow.destination, rate_bps=0, paths=())
        for flow in scenario.flows
    ]


def gap(value: float, bound: float) -> float:
    return float(np.clip(1 - value / bound, 0, 1)) if bound > 0 else 0.0


def needs_planning(key: str) -> bool:
    """Whether a setting takes effect only by planning the scenario again."""
    return key.startswith(("plan.", "traffic.")) or key in ("frame.slots", "frame.lean")
