"""A fully resolved scenario, in which no file, generator or random draw is left to evaluate."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from tdmasim.arguments import checks_arguments
from tdmasim.errors import InputError
from tdmasim.model import limits
from tdmasim.model.checks.connectivity import require_links, require_paths
from tdmasim.model.checks.mesh import mesh_notes, refuse_flows_within_a_mast
from tdmasim.model.checks.radios import radio_notes
from tdmasim.model.checks.travel_time import travel_notes
from tdmasim.model.checks.tsch import check_tsch, require_acknowledgements, tsch_notes
from tdmasim.model.checks.unserved import flow_reachability_test, flows_by_site, has_its_nodes
from tdmasim.model.defaults import dependent_defaults, unstated_defaults
from tdmasim.model.display import html_summary
from tdmasim.model.elements import Flow, Radio, end_name
from tdmasim.model.mesh.uplinks import Uplinks
from tdmasim.model.network import Network
from tdmasim.model.radio.hopping import HoppingRatios
from tdmasim.model.radio.phy import Antenna, Phy
from tdmasim.model.radio.tsch import TschSettings
from tdmasim.model.settings import (
    Energy,
    Failure,
    FrameSettings,
    LinkErrors,
    MacSettings,
    PlanSettings,
    Seed,
    SimulationSettings,
    with_overrides,
)
from tdmasim.model.topology import Topology
from tdmasim.model.validation import Checked, errors_from, refuse_repeats
from tdmasim.phrases import count, rate, some, suggestion


class Scenario(Checked):
    """A network, its flows, and the settings with which to plan and simulate them.

    Get one from `load_scenario` or `build_scenario`. A scenario is frozen, and is checked when it is made.

    Attributes
    ----------
    name : str
        The name that messages and reports give it.
    seed : int
        The seed of every random stream.
    topology : Topology
        The nodes, with any listed links and measured losses.
    radio : Radio
        The radio of each node that has no settings of its own, and the interference model.
    phy : Phy or None
        The link budget, or None to derive rates from `radio` alone.
    antennas : dict of str to Antenna
        The measured patterns, by the names that `phy` and the nodes use.
    flows : tuple of Flow
        The flows to plan. Each has a path.
    unserved : tuple of Flow, or None
        The flows that [traffic] or the nodes ask for and that have no path. A flow moves between here and `flows` as
        the settings change. This is None where a flow without a path is an error, as when the user listed the flows.
    plan : PlanSettings
        The planning method, its objective and its limits.
    frame : FrameSettings
        The timing of slots, and the length of the frame.
    tsch : TschSettings or None
        The rules of a TSCH stack that the planner and the simulator follow, or None for an ideal stack.
    mac : MacSettings
        Who sends in a simulation, and where a packet goes next.
    simulation : SimulationSettings
        The traffic, faults and length of a simulation.
    energy : Energy or None
        The power that a node draws, and its battery.
    columns : dict of str to str
        The meanings of the column names in the user's tables, for tables that are read later.
    warnings : tuple of str
        What the user should know about the input, such as settings that have no effect.
    defaults : tuple of str
        The dotted keys that the user left out and whose defaults depend on other keys. `with_settings` works these
        out again.
    """

    name: str = ""
    seed: Seed = 1
    topology: Topology
    radio: Radio = Radio()
    phy: Phy | None = None
    antennas: dict[str, Antenna] = Field(default_factory=dict)
    flows: tuple[Flow, ...]
    unserved: tuple[Flow, ...] | None = None
    plan: PlanSettings = PlanSettings()
    frame: FrameSettings = FrameSettings()
    tsch: TschSettings | None = None
    mac: MacSettings = MacSettings()
    simulation: SimulationSettings = SimulationSettings()
    energy: Energy | None = None
    columns: dict[str, str] = Field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    defaults: tuple[str, ...] = ()

    @checks_arguments
    def with_settings(self, overrides: Mapping[str, Any]) -> "Scenario":
        """Return a copy with some settings changed. Positions and flows are not drawn again.

        The flows of a site that loses its path become unserved, and those of a site that gains one are served.

        Parameters
        ----------
        overrides : mapping of str to any
            New values by dotted key, such as ``{"radio.beams": 3, "flows.0.weight": 2}``. None unsets a key.

        Returns
        -------
        Scenario
            The changed copy, or this scenario if `overrides` is empty.

        Raises
        ------
        InputError
            If a key is unknown, a value is invalid, or the changed scenario fails a check.
        """
        if not overrides:
            return self
        data = with_overrides(self.model_dump(exclude_none=True), dict.fromkeys((*self.defaults, "defaults")))
        notes = self._derived_warnings()
        data["warnings"] = [warning for warning in self.warnings if warning not in notes]
        with errors_from(self.name):
            data = with_overrides(data, overrides)
            named = data["phy"].get("loss_file") if isinstance(data.get("phy"), Mapping) else None
            if self.phy and self.phy.loss_file not in (None, named) and not isinstance(data.get("phy"), Phy):
                data = with_overrides(data, {"topology.losses": None})
            changed = Scenario.model_validate(data)
        if recipe := self.__dict__.get("recipe"):  # A sweep replays these steps to draw it with other seeds.
            changed.__dict__["recipe"] = (*recipe, dict(overrides))
        return changed

    def states(self, key: str) -> bool:
        """Return whether the user gave a setting whose default depends on other settings.

        Parameters
        ----------
        key : str
            A dotted key, such as "radio.channels".

        Returns
        -------
        bool
            False if the key is in `defaults`. It is true for every key that has a fixed default.
        """
        return key not in self.defaults

    @cached_property
    def network(self) -> Network:
        """The nodes and links as arrays. `tdmasim.network` gives them as a networkx graph."""
        return Network(self.topology, self.radio, self.phy, self.antennas)

    @property
    def whole_packets(self) -> bool:
        """Whether a slot carries whole packets only."""
        return not self.simulation.fragment or self.frame.packets_per_slot is not None

    def payload_bps(self, rates_bps: np.ndarray) -> np.ndarray:
        """Convert rates on the air to the rates of payload that they carry.

        Parameters
        ----------
        rates_bps : numpy.ndarray
            Rates on the air.

        Returns
        -------
        numpy.ndarray
            What a link carries at each rate if it has every slot, after guard time and any rounding to whole packets.
        """
        slot_bits = rates_bps * (self.frame.slot_s - self.frame.guard_s)
        if self.whole_packets:
            packet_bits = 8 * self.simulation.packet_bytes
            packets = np.minimum(np.floor(slot_bits / packet_bits + 1e-9), self.frame.packets_per_slot or np.inf)
            slot_bits = packets * packet_bits
        return slot_bits / self.frame.slot_s

    @cached_property
    def hopping_ratios(self) -> HoppingRatios:
        """Under [tsch], the delivery ratios of each link and of its reverse, along the hopping sequence."""
        assert self.tsch is not None
        return HoppingRatios(self.topology, self.network, self.tsch.hopping)

    @cached_property
    def usable_bps(self) -> np.ndarray:
        """The payload rate that each link delivers, after losses, if it has every slot to itself.

        Under [tsch] a try counts only if its acknowledgement comes back.
        """
        ratio = self.hopping_ratios.acknowledged if self.tsch else self.network.delivery_ratio
        network = self.network  # A wire has no slots, so it loses nothing to guard time or to whole packets.
        payload_bps = np.where(network.wired, network.capacity_bps, self.payload_bps(network.capacity_bps))
        return payload_bps * ratio

    @cached_property
    def uplinks(self) -> Uplinks:
        """The gateways' uplinks that limit some flow."""
        return Uplinks(self.topology.nodes, self.network, self.flows)

    @property
    def demands_bps(self) -> list[float | None]:
        """The demand of each flow, or None where it has none. A periodic flow demands one packet in each period."""
        return [self.demand_bps(flow) for flow in self.flows]

    def demand_bps(self, flow: Flow) -> float | None:
        """Return the demand of one flow.

        Parameters
        ----------
        flow : Flow
            A flow from `flows` or `unserved`.

        Returns
        -------
        float or None
            One packet in each period for a periodic flow, and otherwise the flow's `demand_bps`.
        """
        return 8 * self.simulation.packet_bytes / flow.period_s if flow.period_s else flow.demand_bps

    @cached_property
    def unserved_by_site(self) -> dict[str, list[Flow]]:
        """The unserved flows of each site that is cut off."""
        return flows_by_site(self.network, self.flows, self.unserved or ())

    @property
    def unreachable(self) -> tuple[str, ...]:
        """The sites that should have had a flow and have no path."""
        return tuple(self.unserved_by_site)

    @property
    def unserved_bps(self) -> float:
        """The demand of the flows that have no path. A flow without a demand adds nothing."""
        return float(sum(self.demand_bps(flow) or 0 for flow in self.unserved or ()))

    @property
    def weights(self) -> list[float]:
        """Each flow's weight in the objective. One that is left out is 1, or under `max-min` the flow's demand.

        `max-min` divides the flow's rate by it, and `proportional-fair` multiplies the rate's logarithm by it.
        """
        if self.plan.objective == "proportional-fair":
            return [flow.weight or 1.0 for flow in self.flows]
        return [flow.weight or demand or 1.0 for flow, demand in zip(self.flows, self.demands_bps, strict=True)]

    @property
    def gateways(self) -> list[str]:
        """The ids of the nodes that appear in a flow's list of alternative sources or destinations."""
        lists = {end for flow in self.flows for end in (flow.source, flow.destination) if not isinstance(end, str)}
        named = {name for end in lists for name in end}
        return [name for name in self.network.ids if name in named]

    @property
    def objective_is_a_share(self) -> bool:
        """Whether the objective is the share of every demand that is met, and not a rate."""
        return self.plan.objective == "max-min" and all(self.demands_bps) and not any(f.weight for f in self.flows)

    def objective_value(self, rates_bps: Iterable[float]) -> float:
        """Return the scenario's objective at given rates. The objective "deadline" does not follow from rates.

        Parameters
        ----------
        rates_bps : iterable of float
            The rate of each flow, in the order of `flows`.

        Returns
        -------
        float
            The total rate, the smallest rate/weight, or the weighted geometric mean of the rates, which is 0 if any is.
        """
        assert self.plan.objective != "deadline"
        if self.plan.objective == "sum":
            return float(sum(rates_bps))
        if self.plan.objective == "proportional-fair":
            with np.errstate(divide="ignore"):
                return float(np.exp(np.average(np.log(list(rates_bps)), weights=self.weights)))
        return float(min(bps / weight for bps, weight in zip(rates_bps, self.weights, strict=True)))

    def __repr__(self) -> str:
        named = f" {self.name}" if self.name else ""
        choices = f"{self.radio.interference}, {self.plan.method}, {self.plan.objective}"
        return f"<Scenario{named}: {self._describe_size()}; {choices}>"

    __str__ = __repr__

    def _describe_size(self) -> str:
        sizes = (len(self.topology.nodes), "node"), (len(self.network.senders), "link"), (len(self.flows), "flow")
        return ", ".join(count(*size) for size in sizes)

    def _repr_html_(self) -> str:
        radio = self.radio
        facts = {
            "Network": self._describe_size(),
            "Not connected": some(self.unreachable) or None,
            "Radios": f"M = {radio.beams}, K = {radio.decoders}, β = {radio.beamwidth_deg:g}°, {radio.duplex} duplex",
            "Interference": f"{radio.interference}, on {count(radio.channels, 'channel')}",
            "Range": radio.range_m and f"{radio.range_m:g} m",
            "Link budget": self.phy and f"{self.phy.tx_power_dbm:g} dBm at {self.phy.frequency_hz / 1e9:g} GHz",
            "Plan": f"{self.plan.method}, {self.plan.objective}",
        }
        rows = (
            (flow.id, end_name(flow.source), end_name(flow.destination), rate(demand) if demand else "–")
            for flow, demand in zip(self.flows, self.demands_bps, strict=True)
        )
        return html_summary(f"Scenario {self.name}", facts, ("Flow", "Source", "Destination", "Demand"), rows)

    @model_validator(mode="after")
    def _check_consistency(self) -> Self:
        if "network" in self.__dict__:  # It is already checked; pydantic validates it again inside each plan.
            return self
        self._fill_in_defaults()
        if (guard_s := self.frame.guard_s) >= (slot_s := self.frame.slot_s):  # [tsch] changes the default slot.
            raise InputError(f"frame: guard_s is {guard_s:g}, but it must be less than slot_s ({slot_s:g}).")
        if self.tsch:
            check_tsch(self.tsch, self.topology, self.radio, self.plan, self.frame, self.simulation, self.states)
        require_links(self.network)
        self._set_aside_unserved()
        self._check_flows()
        self._check_method()
        if self.tsch:
            require_acknowledgements(self.network, self.hopping_ratios, self.flows)
        usable = self.usable_bps > 0
        require_paths(
            self.network, usable, self.flows, self.topology, self.radio, self.frame, self.simulation.packet_bytes
        )
        self._check_faults()
        self.__dict__["warnings"] = tuple(dict.fromkeys((*self.warnings, *self._derived_warnings())))
        return self

    def _fill_in_defaults(self) -> None:
        """Set each unstated key whose default depends on other keys, and record it in `defaults`."""
        filled = set(self.defaults)
        sections = dependent_defaults(self.topology, self.radio, self.phy, self.plan, self.frame, self.tsch)
        for name, defaults in sections.items():
            missing = unstated_defaults(getattr(self, name), defaults)
            self.__dict__[name] = getattr(self, name).model_copy(update=missing)
            filled.update(f"{name}.{key}" for key in missing)
        self.__dict__["defaults"] = tuple(sorted(filled))

    def _set_aside_unserved(self) -> None:
        """Divide the flows into those that have a path and those that have none."""
        if self.unserved is None:
            return
        network, taken = self.network, {flow.id for flow in self.flows}
        waiting = [flow for flow in self.unserved if flow.id not in taken]
        linked = flow_reachability_test(network, self.hopping_ratios.acknowledged > 0 if self.tsch else slice(None))
        usable = flow_reachability_test(network, self.usable_bps > 0)
        # Later checks explain a flow that names no node, or whose links hold no whole packet, so such flows stay.
        served = [flow for flow in self.flows if linked(flow) or not has_its_nodes(network, flow)]
        served += [flow for flow in waiting if usable(flow) and has_its_nodes(network, flow)]
        if not served and waiting and not self.flows:
            raise InputError("every flow names a site that was left out of the network. Correct or link those sites.")
        if served:  # Otherwise there is nothing to plan, and the check of the paths says what would connect a flow.
            ids = {flow.id for flow in served}
            self.__dict__["unserved"] = tuple(flow for flow in (*self.flows, *waiting) if flow.id not in ids)
            self.__dict__["flows"] = tuple(served)

    def _derived_warnings(self) -> list[str]:
        """Return the warnings that follow from the present settings, as opposed to those from reading the input."""
        notes = [*radio_notes(self.topology, self.radio, self.phy, self.states)]
        if sites := self.unreachable:
            demand = f", with {rate(self.unserved_bps)} of demand" * bool(self.unserved_bps)
            notes.append(
                f"No path reaches {count(len(sites), 'site')}: {some(sites)}. "
                f"That leaves {count(len(self.unserved or ()), 'flow')} unserved{demand}."
            )
        notes += mesh_notes(self.topology, self.radio, self.network, self.uplinks)
        notes += travel_notes(self.network, self.frame, self.simulation.tolerance)
        notes += tsch_notes(self.tsch, self.topology) if self.tsch else ()
        if shifted := [flow.id for flow in self.flows if flow.starts_within_a_period]:
            notes.append(
                f"The start_s of {some(shifted)} is no multiple of the period. It only silences the source until then, "
                "and does not shift its packets: phase_s does that."
            )
        weak = self.network.weak_links
        if dead := [f"{a}→{b}" for (a, b), bps in weak.items() if not bps]:
            notes.append(f"Left out {count(len(dead), 'listed link')} too weak for any rate, even alone: {some(dead)}.")
        if slow := [f"{a}→{b} ({rate(bps)})" for (a, b), bps in weak.items() if bps]:
            notes.append(
                f"The SNR of {count(len(slow), 'listed link')} does not carry the listed capacity, even alone, and the "
                f"lower rate was used: {some(slow)}."
            )
        if self.frame.packets_per_slot and self.simulation.fragment:
            notes.append("simulation.fragment has no effect beside frame.packets_per_slot, which counts whole packets.")
        if self.plan.method != "deadline" and self.plan.reliability != PlanSettings().reliability:
            notes.append("plan.reliability has no effect unless plan.method is 'deadline'.")
        return notes

    def _check_flows(self) -> None:
        """Require flows with unique ids and known ends, and under `max-min` a demand for all of them or none."""
        limits.enforce(len(self.flows), limits.FLOWS, "flows", "Merge or drop some.")
        if not self.flows:
            raise InputError("there are no flows. Add [[flows]], or a [traffic] section.")
        refuse_repeats([flow.id for flow in self.flows], "flow id")
        for i, flow in enumerate(self.flows):
            for key, names in (("source", flow.sources), ("destination", flow.destinations)):
                for name in names:
                    require_node(self.network, name, f"flows[{i}].{key}")
        refuse_flows_within_a_mast(self.network, self.flows)
        without = [flow.id for flow, demand in zip(self.flows, self.demands_bps, strict=True) if demand is None]
        if self.plan.objective == "max-min" and 0 < len(without) < len(self.flows):
            raise InputError(
                f"flows: under max-min, give demand_bps to all flows or none. It is missing from {some(without)}."
            )

    def _check_method(self) -> None:
        """Require that the method `deadline` and its objective go together, and only with periodic flows."""
        method, objective = self.plan.method, self.plan.objective
        if method == "deadline" != objective:
            raise InputError(
                f"plan.objective: the method deadline has its own objective, the smallest deadline/worst delay, so it "
                f"cannot maximise {objective!r}. Leave the objective out, or choose another method."
            )
        if objective == "deadline" != method:
            raise InputError(
                f"plan.objective: {method} plans rates and not single packets, so it cannot have the objective "
                "'deadline'. Use the method deadline, or the objective 'sum', 'max-min' or 'proportional-fair'."
            )
        if method == "deadline" and (steady := [flow.id for flow in self.flows if flow.period_s is None]):
            raise InputError(
                f"flows: the method deadline plans periodic flows, and period_s is missing from {some(steady)}. "
                "Add it, or choose another method."
            )

    def _check_faults(self) -> None:
        """Require SINR for fading, and that failures and link errors name nodes and links that exist."""
        if self.simulation.fading_db and self.radio.interference != "sinr":
            raise InputError(
                f"simulation.fading_db: fading changes the SINR, which {self.radio.interference!r} does not work out. "
                "Set radio.interference to 'sinr', or leave the fading out."
            )
        faults: dict[str, tuple[Failure | LinkErrors, ...]] = {
            "failures": self.simulation.failures,
            "link_errors": self.simulation.link_errors,
        }
        known = {*self.network.links, *(self.topology.down or ())} if any(faults.values()) else set()
        for key, entries in faults.items():
            for i, entry in enumerate(entries):
                place = f"simulation.{key}[{i}]"
                if isinstance(entry, Failure) and entry.node is not None:
                    require_node(self.network, entry.node, f"{place}.node")
                for node in entry.link or ():
                    require_node(self.network, node, f"{place}.link")
                if entry.link and known.isdisjoint(directions(entry)):
                    raise InputError(f"{place}.link: there is no link {list(entry.link)}. Name two nodes with a link.")


def directions(fault: Failure | LinkErrors) -> list[tuple[str, str]]:
    """Return the directed links to which a fault applies: none for a node, and both ways unless it is one-way."""
    if fault.link is None:
        return []
    return [fault.link] if fault.one_way else [fault.link, (fault.link[1], fault.link[0])]


def require_node(network: Network, name: str, place: str) -> int:
    """Return a node's index, or raise an InputError that starts with `place` and suggests a similar id."""
    if name not in network.index:
        hint = suggestion(name, network.ids) or f" The nodes are {some(map(repr, network.ids))}."
        raise InputError(f"{place}: there is no node {name!r}.{hint}")
    return network.index[name]
