"""A scenario with everything spelt out: no file, generator or random draw is left to resolve."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from tdmasim.arguments import checks_arguments
from tdmasim.errors import InputError
from tdmasim.model import limits
from tdmasim.model.checks.connectivity import require_links, require_paths
from tdmasim.model.checks.radios import radio_notes
from tdmasim.model.checks.travel_time import travel_notes
from tdmasim.model.checks.unserved import flow_path_test, flows_by_site, has_its_nodes
from tdmasim.model.defaults import defaults_of, left_out
from tdmasim.model.display import html_summary
from tdmasim.model.elements import Flow, Radio, end_name
from tdmasim.model.network import Network
from tdmasim.model.radio.phy import Antenna, Phy
from tdmasim.model.settings import (
    Energy,
    Failure,
    FrameSettings,
    LinkErrors,
    PlanSettings,
    Seed,
    SimulationSettings,
    overridden,
)
from tdmasim.model.topology import Topology
from tdmasim.model.validation import Checked, blaming, refuse_repeats
from tdmasim.phrases import count, rate, some, suggestion


class Scenario(Checked):
    """A network, its flows and the settings to plan and simulate them.

    Get one from `load_scenario` or `build_scenario`. Every flow in `flows` has a path. The demand of sites that are
    cut off is in `unserved`.
    """

    name: str = ""
    seed: Seed = 1
    topology: Topology
    radio: Radio = Radio()
    phy: Phy | None = None
    antennas: dict[str, Antenna] = Field(default_factory=dict)  # By the names that `phy` and the nodes use.
    flows: tuple[Flow, ...]
    # The flows that [traffic] or the nodes ask for and that have no path. A flow moves between here and `flows` as
    # the settings change. This is None if the user listed the flows, for then a flow without a path is an error.
    unserved: tuple[Flow, ...] | None = None
    plan: PlanSettings = PlanSettings()
    frame: FrameSettings = FrameSettings()
    simulation: SimulationSettings = SimulationSettings()
    energy: Energy | None = None
    columns: dict[str, str] = Field(default_factory=dict)  # What names in users' tables mean, for those read later.
    warnings: tuple[str, ...] = ()
    # The keys that the user left out and whose defaults depend on other keys, so that they can follow a change.
    defaults: tuple[str, ...] = ()

    @checks_arguments
    def with_settings(self, overrides: Mapping[str, Any]) -> "Scenario":
        """A copy with dotted keys changed, such as {"radio.beams": 3}. Positions and flows are not drawn again.

        The flows of a site that loses its path become unserved, and those of a site that gains one are served.
        """
        if not overrides:
            return self
        data = overridden(self.model_dump(exclude_none=True), dict.fromkeys((*self.defaults, "defaults")))
        notes = self._notes()
        data["warnings"] = [warning for warning in self.warnings if warning not in notes]
        with blaming(self.name):
            data = overridden(data, overrides)
            named = data["phy"].get("loss_file") if isinstance(data.get("phy"), Mapping) else None
            if self.phy and self.phy.loss_file not in (None, named) and not isinstance(data.get("phy"), Phy):
                data = overridden(data, {"topology.losses": None})
            changed = Scenario.model_validate(data)
        if recipe := self.__dict__.get("recipe"):  # How it was read, so that a sweep can draw it again.
            changed.__dict__["recipe"] = (*recipe, dict(overrides))
        return changed

    def states(self, key: str) -> bool:
        """Whether the user gave one of the keys whose defaults depend on others, such as "radio.channels"."""
        return key not in self.defaults

    @cached_property
    def network(self) -> Network:
        return Network(self.topology, self.radio, self.phy, self.antennas)

    @property
    def whole_packets(self) -> bool:
        """Whether a slot carries whole packets only."""
        return not self.simulation.fragment or self.frame.packets_per_slot is not None

    def payload_bps(self, rates_bps: np.ndarray) -> np.ndarray:
        """What rates on the air carry in every slot: less the guard time, and in whole packets if need be."""
        slot_bits = rates_bps * (self.frame.slot_s - self.frame.guard_s)
        if self.whole_packets:
            packet_bits = 8 * self.simulation.packet_bytes
            packets = np.minimum(np.floor(slot_bits / packet_bits + 1e-9), self.frame.packets_per_slot or np.inf)
            slot_bits = packets * packet_bits
        return slot_bits / self.frame.slot_s

    @cached_property
    def usable_bps(self) -> np.ndarray:
        """What each link delivers when it has every slot to itself."""
        return self.payload_bps(self.network.capacity_bps) * self.network.delivery_ratio

    @property
    def demands_bps(self) -> list[float | None]:
        """A periodic flow's demand is one packet in each period."""
        return [self.demand_bps(flow) for flow in self.flows]

    def demand_bps(self, flow: Flow) -> float | None:
        """Return the demand of one flow, served or not."""
        return 8 * self.simulation.packet_bytes / flow.period_s if flow.period_s else flow.demand_bps

    @cached_property
    def unserved_by_site(self) -> dict[str, list[Flow]]:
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
        """What `max-min` divides each flow's rate by."""
        return [flow.weight or demand or 1.0 for flow, demand in zip(self.flows, self.demands_bps, strict=True)]

    @property
    def gateways(self) -> list[str]:
        """The nodes that flows name in a list, as any of several ends."""
        lists = {end for flow in self.flows for end in (flow.source, flow.destination) if not isinstance(end, str)}
        named = {name for end in lists for name in end}
        return [name for name in self.network.ids if name in named]

    @property
    def objective_is_a_share(self) -> bool:
        """Whether the objective is the share of every demand that is met, and not a rate."""
        return self.plan.objective == "max-min" and all(self.demands_bps) and not any(f.weight for f in self.flows)

    def objective_value(self, rates_bps: Iterable[float]) -> float:
        """For `sum` and `max-min`. The objective `deadline` does not follow from rates."""
        assert self.plan.objective != "deadline"
        if self.plan.objective == "sum":
            return float(sum(rates_bps))
        return float(min(bps / weight for bps, weight in zip(rates_bps, self.weights, strict=True)))

    def __repr__(self) -> str:
        named = f" {self.name}" if self.name else ""
        return (
            f"<Scenario{named}: {self._size()}; {self.radio.interference}, {self.plan.method}, {self.plan.objective}>"
        )

    __str__ = __repr__

    def _size(self) -> str:
        sizes = (len(self.topology.nodes), "node"), (len(self.network.senders), "link"), (len(self.flows), "flow")
        return ", ".join(count(*size) for size in sizes)

    def _repr_html_(self) -> str:
        radio = self.radio
        facts = {
            "Network": self._size(),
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
    def _consistent(self) -> Self:
        if "network" in self.__dict__:  # pydantic asks again whenever a plan takes this scenario in.
            return self
        self._fill_in_defaults()
        require_links(self.network)
        self._set_aside_unserved()
        self._check_flows()
        self._check_method()
        usable = self.usable_bps > 0
        require_paths(
            self.network, usable, self.flows, self.topology, self.radio, self.frame, self.simulation.packet_bytes
        )
        self._check_faults()
        self.__dict__["warnings"] = tuple(dict.fromkeys((*self.warnings, *self._notes())))
        return self

    def _fill_in_defaults(self) -> None:
        filled = set(self.defaults)
        for name, defaults in defaults_of(self.topology, self.radio, self.phy, self.plan, self.frame).items():
            missing = left_out(getattr(self, name), defaults)
            self.__dict__[name] = getattr(self, name).model_copy(update=missing)
            filled.update(f"{name}.{key}" for key in missing)
        self.__dict__["defaults"] = tuple(sorted(filled))

    def _set_aside_unserved(self) -> None:
        """Divide the flows into those that have a path and those that have none."""
        if self.unserved is None:
            return
        network, taken = self.network, {flow.id for flow in self.flows}
        waiting = [flow for flow in self.unserved if flow.id not in taken]
        linked, usable = flow_path_test(network), flow_path_test(network, self.usable_bps > 0)
        # Later checks explain a flow that names no node, or whose links hold no whole packet, so such flows stay.
        served = [flow for flow in self.flows if linked(flow) or not has_its_nodes(network, flow)]
        served += [flow for flow in waiting if usable(flow) and has_its_nodes(network, flow)]
        if not served and waiting and not self.flows:
            raise InputError("every flow names a site that was left out of the network. Correct or link those sites.")
        if served:  # Otherwise there is nothing to plan, and the check of the paths says what would connect a flow.
            ids = {flow.id for flow in served}
            self.__dict__["unserved"] = tuple(flow for flow in (*self.flows, *waiting) if flow.id not in ids)
            self.__dict__["flows"] = tuple(served)

    def _notes(self) -> list[str]:
        notes = [*radio_notes(self.topology, self.radio, self.phy, self.states)]
        if sites := self.unreachable:
            demand = f", with {rate(self.unserved_bps)} of demand" * bool(self.unserved_bps)
            notes.append(
                f"No path reaches {count(len(sites), 'site')}: {some(sites)}. "
                f"That leaves {count(len(self.unserved or ()), 'flow')} unserved{demand}."
            )
        notes += travel_notes(self.network, self.frame, self.simulation.tolerance)
        short = self.network.short_links
        if dead := [f"{a}→{b}" for (a, b), bps in short.items() if not bps]:
            notes.append(f"Left out {count(len(dead), 'listed link')} too weak for any rate, even alone: {some(dead)}.")
        if slow := [f"{a}→{b} ({rate(bps)})" for (a, b), bps in short.items() if bps]:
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
        limits.enforce(len(self.flows), limits.FLOWS, "flows", "Merge or drop some.")
        if not self.flows:
            raise InputError("there are no flows. Add [[flows]], or a [traffic] section.")
        refuse_repeats([flow.id for flow in self.flows], "flow id")
        for i, flow in enumerate(self.flows):
            for key, names in (("source", flow.sources), ("destination", flow.destinations)):
                for name in names:
                    require_node(self.network, name, f"flows[{i}].{key}")
        without = [flow.id for flow, demand in zip(self.flows, self.demands_bps, strict=True) if demand is None]
        if self.plan.objective == "max-min" and 0 < len(without) < len(self.flows):
            raise InputError(
                f"flows: under max-min, give demand_bps to all flows or none. It is missing from {some(without)}."
            )

    def _check_method(self) -> None:
        method, objective = self.plan.method, self.plan.objective
        if method == "deadline" != objective:
            raise InputError(
                f"plan.objective: the method deadline has its own objective, the smallest deadline/worst delay, so it "
                f"cannot maximise {objective!r}. Leave the objective out, or choose another method."
            )
        if objective == "deadline" != method:
            raise InputError(
                f"plan.objective: {method} plans rates and not single packets, so it cannot have the objective "
                "'deadline'. Use the method deadline, or the objective 'sum' or 'max-min'."
            )
        if method == "deadline" and (steady := [flow.id for flow in self.flows if flow.period_s is None]):
            raise InputError(
                f"flows: the method deadline plans periodic flows, and period_s is missing from {some(steady)}. "
                "Add it, or choose another method."
            )

    def _check_faults(self) -> None:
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
    """The directed links that a fault applies to."""
    if fault.link is None:
        return []
    return [fault.link] if fault.one_way else [fault.link, (fault.link[1], fault.link[0])]


def require_node(network: Network, name: str, place: str) -> int:
    if name not in network.index:
        hint = suggestion(name, network.ids) or f" The nodes are {some(map(repr, network.ids))}."
        raise InputError(f"{place}: there is no node {name!r}.{hint}")
    return network.index[name]
