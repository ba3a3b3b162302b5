"""A plan: sets of links with their shares of time, the routing over them, and the frame that realises them."""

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
from tdmasim.model.validation import Checked, Count, Positive, errors_from
from tdmasim.phrases import count, objective, percent, rate, some

CLOSED_GAP = 1e-4  # A gap this small counts as none, as it does by default for MILP solvers.
_OUTDATED_WARNING = "The frame and its rates were planned before"

StopReason = Literal["optimal", "gap-tolerance", "time-limit", "iteration-limit", "interrupted", "exhausted", "stalled"]

Limit = Literal["max_cells", "max_tries", "queue_packets", "deadline", "load"]
SolverName = Literal["exact", "first-order"]
Proof = Literal["node-limits", "cuts", "branch-and-bound", "russian-dolls", "branch-and-price"]


class SharedSet(Checked):
    """A set of links that send together, with its share of time.

    Attributes
    ----------
    share : float
        The fraction of time for which the set is active.
    links : tuple of (str, str)
        The ids of the sender and the receiver of each link.
    rates_bps : tuple of float, or None
        Each link's rate on the air, before guard time. None means that links run at their capacity.
    channels : tuple of int, or None
        Each link's channel. None means channel 0.
    """

    share: Amount
    links: tuple[LinkName, ...]
    rates_bps: tuple[Positive, ...] | None = None
    channels: tuple[Channel, ...] | None = None

    @model_validator(mode="after")
    def _check_consistency(self) -> Self:
        if any(row is not None and len(row) != len(self.links) for row in (self.rates_bps, self.channels)):
            raise ValueError("rates_bps and channels must have one entry for each link.")
        return self


class JrsSteps(Checked):
    """The results of the three steps of the joint routing and scheduling scheme of Crichigno et al.

    Attributes
    ----------
    routing_bps : float
        The throughput F of the routing LP, RT-LP.
    period : float
        The time τ that the greedy scheduler needs to carry one unit of time of that routing.
    greedy_bps : float
        The throughput of the greedy schedule, F/τ. It is F if the demands leave τ below 1.
    final_bps : float
        The throughput of RTSCH-LP, which routes again and chooses the shares of the greedy scheduler's sets.
    """

    routing_bps: Amount
    period: Amount
    greedy_bps: Amount
    final_bps: Amount


class SearchPoint(Checked):
    """The state of a planner's search at one moment.

    Attributes
    ----------
    iteration : int
        The number of rounds so far.
    elapsed_s : float
        The time since planning began.
    throughput_bps, objective_value : float
        The total rate and the objective of the best plan so far.
    upper_bound : float
        The lowest bound on the objective that had been proven.
    """

    iteration: int
    elapsed_s: Amount
    throughput_bps: Amount
    objective_value: Amount
    upper_bound: Amount

    @property
    def gap(self) -> float:
        """The optimality gap at that moment, 1 − objective_value/upper_bound."""
        return gap(self.objective_value, self.upper_bound)


class Search(Checked):
    """How the search of `colgen` or `deadline` went.

    Attributes
    ----------
    stop_reason : str
        Why it ended: "optimal", "gap-tolerance", "time-limit", "iteration-limit" or "interrupted". `colgen` may also
        end as "stalled", when it meets the demands and neither the headroom nor its bound still improves. `deadline`
        may end as "exhausted", when it has no better schedule of its kind left to try, and so may `colgen` when it
        finds no better channels for links that keep theirs.
    iterations : int
        The number of rounds that it made.
    history : tuple of SearchPoint
        The best objective and the bound over time.
    start : str or None
        For `colgen`, the method whose plan it started from.
    masters : tuple of {"exact", "first-order"}, or None
        For `colgen`, how its master LP was solved, in the order of use.
    proof : {"node-limits", "cuts", "branch-and-bound", "russian-dolls", "branch-and-price"} or None
        For `colgen`, what gave its bound.
    """

    stop_reason: StopReason
    iterations: int
    history: tuple[SearchPoint, ...]
    start: str | None = None
    masters: tuple[SolverName, ...] | None = None
    proof: Proof | None = None


class NodeLimit(Checked):
    """A resource of a node that keeps links with high shadow prices out of the schedule.

    Attributes
    ----------
    node : str
        The node's id.
    resource : {"beams", "decoders", "duplex"}
        What the node runs out of.
    importance : float
        The share of the blocked links' prices that this resource accounts for. A plan's add up to at most 1.
    exhausted : float
        The share of time in which none of the resource is left.
    stray : float
        For decoders, the share of the beams that the node hears at those times that are aimed at other nodes.
    """

    node: str
    resource: Literal["beams", "decoders", "duplex"]
    importance: Amount
    exhausted: Amount
    stray: Amount = 0.0


class LinkPrice(Checked):
    """The shadow price of a link's airtime.

    Attributes
    ----------
    link : (str, str)
        The ids of the sender and the receiver.
    price : float
        The marginal rise in the objective for each unit of extra airtime.
    """

    link: LinkName
    price: Amount


class UplinkPrice(Checked):
    """The shadow price of a gateway's uplink, which is full in one direction.

    Attributes
    ----------
    gateway : str
        The gateway's id.
    direction : {"down", "up"}
        Whether it is the traffic from the gateway that fills it, or the traffic to it.
    price : float
        The marginal rise in the objective for each further uplink's worth of capacity.
    """

    gateway: str
    direction: Literal["down", "up"]
    price: Amount


class Interferer(Checked):
    """A link whose beam lowers the rates of links with high shadow prices, or keeps them out of its sets.

    Attributes
    ----------
    link : (str, str)
        The link that interferes.
    victim : (str, str)
        The link that loses most to it.
    importance : float
        Its share of all that is lost to interference, valued at shadow prices. A plan's add up to at most 1.
    """

    link: LinkName
    victim: LinkName
    importance: Amount


class Bottlenecks(Checked):
    """What limits a plan's objective. Each list has its most important entry first.

    Attributes
    ----------
    nodes : tuple of NodeLimit
        The beams, decoders and half-duplex radios that run out.
    links : tuple of LinkPrice
        The links with the highest shadow prices, wires among them.
    interferers : tuple of Interferer
        Under SINR, the beams that cost other links most.
    uplinks : tuple of UplinkPrice
        The gateways' uplinks that are full.
    """

    nodes: tuple[NodeLimit, ...] = ()
    links: tuple[LinkPrice, ...] = ()
    interferers: tuple[Interferer, ...] = ()
    uplinks: tuple[UplinkPrice, ...] = ()


class UnmetLimit(Checked):
    """A limit at one node within which the planner could not keep some flows on time, under [tsch].

    Attributes
    ----------
    limit : {"max_cells", "max_tries", "queue_packets", "deadline", "load"}
        The limit. "load" means that the node has too few slots for the flows, whatever their deadlines.
    node : str
        The node's id.
    flows : tuple of str
        The ids of the flows.
    message : str
        What holds them back and the remedy, in words that begin with "node".
    """

    limit: Limit
    node: str
    flows: tuple[str, ...]
    message: str


class Plan(Checked):
    """Routes and a schedule for a scenario, with the rates that they give and a bound on what any could give.

    Get one from `tdmasim.plan`, `load_plan` or `load_schedule`. A plan is frozen, and holds its scenario, so it can be
    checked and simulated without the files that it came from.

    Attributes
    ----------
    format : str
        "tdmasim-plan", which marks a saved file as a plan.
    version : int
        The version of the file format.
    method : str
        The planning method, or "outside" for a schedule that came from elsewhere.
    objective : {"sum", "max-min", "proportional-fair", "deadline"}
        What was maximised.
    throughput_bps : float
        The predicted total rate of all flows. `frame.throughput_bps` is what whole slots keep of it.
    objective_value : float
        The total rate, the smallest rate/weight, or the smallest deadline/worst delay.
        Under [tsch], each flow's `reliable_delay_s` takes the place of its worst delay.
    upper_bound : float or None
        A proven bound on the objective of every valid schedule. Under "deadline" it covers schedules whose cells are
        each dedicated to one flow. It is None under [tsch].
    cells_per_s, cells_per_s_bound : float or None
        Under [tsch], the frame's data cells in a second, and a proven lower bound on those of any schedule that keeps
        the same flows on time with `plan.reliability`, each on one route.
    queue_packets : int or None
        Under [tsch], the size of each neighbour's queue that the plan counts on.
    unmet_limits : tuple of UnmetLimit, or None
        Under [tsch], the limits within which the planner could not keep every flow on time.
    routing_bound_bps : float
        The bound on the total rate from the routing LP, RT-LP. Where cells are dedicated, it is the total demand.
    headroom, headroom_bound : float or None
        The factor by which all demands could grow together, and a proven bound on it. They are None unless every flow
        has a demand, and under the objective "deadline".
    headroom_limits : Bottlenecks or None
        What stops the demands from growing further.
    unreachable : tuple of str
        The sites that should have had a flow and have no path, as in the scenario. No figure here includes them.
    planning_s : float
        The time that planning took.
    steps : JrsSteps or None
        For the method "jrs", the result of each step.
    search : Search or None
        For the methods "colgen" and "deadline", how the search went and why it stopped.
    bottlenecks : Bottlenecks
        What limits the objective.
    warnings : tuple of str
        What the user should know about this plan.
    scenario : Scenario
        The scenario that was planned.
    sets : tuple of SharedSet
        The schedule before it is rounded to whole slots.
    flows : tuple of RoutedFlow
        The predicted rate and the paths of each flow, in the scenario's order.
    frame : Frame
        The schedule in whole slots, with its own rates and paths. This is what the simulator runs.
    """

    format: Literal["tdmasim-plan"] = "tdmasim-plan"
    version: Literal[3] = 3
    method: str
    objective: Objective
    throughput_bps: Amount
    objective_value: Amount
    upper_bound: Amount | None
    cells_per_s: Amount | None = None
    cells_per_s_bound: Amount | None = None
    queue_packets: Count | None = None
    unmet_limits: tuple[UnmetLimit, ...] | None = None
    routing_bound_bps: Amount
    headroom: Amount | None = None
    headroom_bound: Amount | None = None
    headroom_limits: Bottlenecks | None = None
    unreachable: tuple[str, ...] = ()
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
    def gap(self) -> float | None:
        """The optimality gap, 1 − objective_value/upper_bound, from 0 to 1. It is None under [tsch]."""
        return None if self.upper_bound is None else gap(self.objective_value, self.upper_bound)

    @property
    def optimal(self) -> bool:
        """Whether the gap is at most 0.01%. It is false for an outside schedule, and once the bound is out of date."""
        closed = self.gap is not None and self.gap <= CLOSED_GAP
        return closed and self.method != "outside" and not self.planned_for_other_radios

    @property
    def starved_flows(self) -> list[str]:
        """The ids of the flows whose rate in the frame is 0."""
        return [flow.id for flow in self.frame.flows if flow.rate_bps == 0]

    @property
    def active_degree(self) -> float:
        """The number of active links per node, averaged over time."""
        return sum(s.share * len(s.links) for s in self.sets) / len(self.scenario.topology.nodes)

    @property
    def planned_for_other_radios(self) -> bool:
        """Whether `with_settings` changed the radios or what the flows ask for, so that the bound is out of date."""
        # The warning is the only record of this in files of version 1.
        return any(warning.startswith(_OUTDATED_WARNING) for warning in self.warnings)

    @checks_arguments
    def with_settings(self, overrides: Mapping[str, Any]) -> "Plan":
        """Return a plan with the same frame and routes under other settings, without planning again.

        If the radios or what the flows ask for change, the new plan warns that its rates were planned before that.

        Parameters
        ----------
        overrides : mapping of str to any
            New values by dotted scenario key, such as ``{"simulation.load": 0.5}``. None unsets a key.

        Returns
        -------
        Plan
            The changed copy, or this plan if `overrides` is empty.

        Raises
        ------
        InputError
            If a key or value is invalid, if a key takes effect only by planning again (those of [plan] and [traffic],
            `frame.slots` and `frame.lean`), or if the routes do not fit the changed scenario.
        """
        if not overrides:
            return self
        for key in overrides:
            if needs_planning(key):
                raise InputError(f"{key} cannot change a plan that is already made. Plan the scenario again with it.")
        old, new = self.scenario, self.scenario.with_settings(overrides)
        if (old.tsch is None) != (new.tsch is None):
            raise InputError(
                "[tsch] changes the routes and the queues, so it cannot be added to a plan or taken from it. Plan the "
                "scenario again, or keep the slots with --adapt-rates."
            )
        frame_changes: dict[str, Any] = {
            key: getattr(new.frame, key) for key in ("slot_s", "guard_s") if f"frame.{key}" in overrides
        }
        fields: dict[str, Any] = {key: getattr(self, key) for key in Plan.model_fields}
        radios_changed = _radio_settings(old) != _radio_settings(new)
        if radios_changed or _objective_settings(old) != _objective_settings(new):
            fields["warnings"] += (f"{_OUTDATED_WARNING} {', '.join(overrides)} changed.",)
        if radios_changed or old.demands_bps != new.demands_bps:
            fields |= dict.fromkeys(("headroom", "headroom_bound", "headroom_limits"))
        if new.radio.interference == "sinr" and self.frame.rates_bps is None:  # Links keep their old rates.
            capacity = dict(zip(old.network.links, old.network.capacity_bps.tolist(), strict=True))
            if all(link in capacity for links in self.frame.sets for link in links):
                frame_changes["rates_bps"] = [[capacity[link] for link in links] for links in self.frame.sets]
        if (old.unserved or ()) != (new.unserved or ()):
            fields["flows"], frame_changes["flows"] = _routes_for(new, self.flows), _routes_for(new, self.frame.flows)
            for totals in (fields, frame_changes):
                totals["throughput_bps"] = sum(flow.rate_bps for flow in totals["flows"])
            if self.frame.cell_flows:
                ids = {flow.id for flow in new.flows}
                frame_changes["cell_flows"] = [
                    [name if name in ids else None for name in row] for row in self.frame.cell_flows
                ]
        try:
            with errors_from(f"the plan does not fit {', '.join(overrides)}"):
                frame = Frame.model_validate(
                    {key: getattr(self.frame, key) for key in Frame.model_fields} | frame_changes
                )
                return Plan.model_validate(fields | {"scenario": new, "frame": frame})
        except InputError as error:
            rerouting = " With --adapt-rates it keeps its slots and is routed again." * radios_changed
            raise InputError(f"{error}{rerouting}") from None

    @checks_arguments
    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the plan as a JSON file that `load_plan` reads. The file is written whole or not at all.

        Parameters
        ----------
        path : str or os.PathLike
            The file to write or replace. Missing folders are made.

        Raises
        ------
        InputError
            If the file cannot be written.
        """
        write_file(path, self.model_dump_json(exclude_none=True) + "\n")

    def __repr__(self) -> str:
        quality = f"{self.cells_per_s:.3g} cells/s" if self.gap is None else f"gap {percent(self.gap, 2)}"
        return (
            f"<Plan {self.method}, {self.objective}: {self.throughput_bps:.0f} bit/s, "
            f"{quality}, {len(self.frame.slots)} slots>"
        )

    __str__ = __repr__

    def _repr_html_(self) -> str:
        name = {
            "sum": "Total",
            "max-min": "Smallest rate",
            "proportional-fair": "Geometric mean rate",
            "deadline": "Smallest deadline/worst delay",
        }[self.objective]

        def shown(value: float) -> str:
            return (
                f"{value:.3g}" if self.objective == "deadline" else objective(value, self.scenario.objective_is_a_share)
            )

        bound = "Its bound, before the settings changed" if self.planned_for_other_radios else "Its proven bound"
        facts = {
            "Smallest deadline/reliable delay" if self.scenario.tsch else name: shown(self.objective_value),
            "Cells a second": self.cells_per_s and f"{self.cells_per_s:.3g}",
            bound: f"{self.cells_per_s_bound:.3g}" if self.upper_bound is None else shown(self.upper_bound),
            "Gap": None if self.gap is None else percent(self.gap, 2),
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
        """Keep the headroom and the bounds in files as null, although other keys that are None are left out."""
        data = handler(self)
        for key in (
            ("headroom", "headroom_bound", "upper_bound") if info.include is None and info.exclude is None else ()
        ):
            data.setdefault(key, None)
        return data

    @model_validator(mode="after")
    def _check_consistency(self) -> Self:
        self._check_routing("flows", self.flows, self.throughput_bps)
        self._check_routing("frame.flows", self.frame.flows, self.frame.throughput_bps)
        self._check_sets("sets", [shared.links for shared in self.sets])
        self._check_sets("frame.sets", self.frame.sets)
        ids = {None, *(flow.id for flow in self.flows)}
        for name in {name for names in self.frame.cell_flows or () for name in names} - ids:
            raise InputError(f"frame.cell_flows: there is no flow {name!r}.")
        if self.objective != self.scenario.plan.objective:
            raise ValueError("objective must be the same as scenario.plan.objective.")
        by_cells = self.scenario.tsch is not None
        if {self.upper_bound is None, self.cells_per_s is not None, self.cells_per_s_bound is not None} != {by_cells}:
            raise ValueError("a plan has cells_per_s and cells_per_s_bound under [tsch], and otherwise an upper_bound.")
        self.__dict__["unreachable"] = self.scenario.unreachable
        return self

    def _check_routing(self, key: str, flows: Sequence[RoutedFlow], total_bps: float) -> None:
        """Require the scenario's flows, on loop-free paths over its links, with rates that add up. `key` names them."""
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
        """Require that every set pairs known nodes and lists no link twice. Interference is not checked here."""
        for link in sorted({link for links in sets for link in links}):
            for node in link:
                require_node(self.scenario.network, node, key)
        for i, links in enumerate(sets):
            if len(set(links)) < len(links) or any(a == b for a, b in links):
                raise InputError(f"{key}[{i}]: each link must join two different nodes, and be listed once.")


def _radio_settings(scenario: Scenario) -> tuple[object, ...]:
    """Return the settings that decide which links exist, which may share a slot, and what each carries."""
    return scenario.radio, scenario.phy, scenario.topology, scenario.usable_bps.tolist()


def _objective_settings(scenario: Scenario) -> tuple[object, ...]:
    """Return the settings, other than the radios', on which the objective and its bound depend."""
    if scenario.plan.objective != "deadline":
        return scenario.demands_bps, None if scenario.plan.objective == "sum" else scenario.weights
    timing = [(flow.period_s, flow.due_s, flow.start_s, flow.phase_s) for flow in scenario.flows]
    retries = scenario.simulation.retry_limit if (scenario.network.delivery_ratio < 1).any() else None
    stack = scenario.tsch and (scenario.tsch, scenario.simulation.queue_packets)
    return scenario.demands_bps, timing, scenario.frame.slot_s, retries, stack


def _routes_for(scenario: Scenario, routed: Sequence[RoutedFlow]) -> list[RoutedFlow]:
    """Return the routes of the scenario's flows. A flow that was unserved when they were planned gets no rate."""
    known = {flow.id: flow for flow in routed}
    return [
        known.get(flow.id)
        or RoutedFlow(id=flow.id, source=flow.source, destination=flow.destination, rate_bps=0, paths=())
        for flow in scenario.flows
    ]


def gap(value: float, bound: float) -> float:
    """Return the optimality gap 1 − value/bound, clipped to [0, 1]. It is 0 if the bound is 0."""
    return float(np.clip(1 - value / bound, 0, 1)) if bound > 0 else 0.0


def needs_planning(key: str) -> bool:
    """Return whether the setting with that dotted key takes effect only by planning the scenario again."""
    return key.startswith(("plan.", "traffic.")) or key in ("frame.slots", "frame.lean")
