"""Refuse the settings that no TSCH stack can follow, and warn of those that look mistaken."""

from collections.abc import Callable, Iterator, Sequence

from tdmasim.errors import InputError
from tdmasim.model.checks.unserved import flow_reachability_test
from tdmasim.model.elements import Flow, Radio, end_name
from tdmasim.model.network import Network
from tdmasim.model.radio.hopping import HoppingRatios
from tdmasim.model.radio.phy import Phy
from tdmasim.model.radio.tsch import TschSettings
from tdmasim.model.settings import FrameSettings, PlanSettings, SimulationSettings
from tdmasim.model.topology import Topology
from tdmasim.phrases import count, some

_ONE_RADIO = {"beams": 1, "decoders": 1, "duplex": "half"}


def check_tsch(
    tsch: TschSettings,
    topology: Topology,
    radio: Radio,
    plan: PlanSettings,
    frame: FrameSettings,
    simulation: SimulationSettings,
    stated: Callable[[str], bool],
) -> None:
    """Raise an InputError if another section contradicts [tsch]. `stated` tells whether the user gave a dotted key."""
    if plan.method != "deadline":
        raise InputError(
            f"plan.method: {plan.method} plans rates for an ideal stack, and only the method deadline follows the "
            "rules of [tsch]. Use that method, or leave [tsch] out."
        )
    why = "a TSCH node has one radio, which sends or receives one packet in a slot"
    for key, needed in _ONE_RADIO.items():
        if getattr(radio, key) != needed:
            raise InputError(f"radio.{key}: got {getattr(radio, key)!r}, but {why}. Set it to {needed!r}.")
        if others := [node.id for node in topology.nodes if getattr(node, key) not in (None, needed)]:
            raise InputError(f"topology: the {key} of {some(others)} must be {needed!r}, since {why}. Change it.")
    _refuse_mesh_features(topology, radio)
    if frame.packets_per_slot != 1:
        raise InputError(f"frame.packets_per_slot: got {frame.packets_per_slot}, but {why}. Set it to 1.")
    if radio.channels > tsch.offsets:
        raise InputError(
            f"radio.channels: got {radio.channels}, but with this tsch.hopping only {count(tsch.offsets, 'offset')} "
            f"never meet on one channel. Set it to {tsch.offsets} or less, or leave it out."
        )
    if stated("simulation.retry_limit") and simulation.retry_limit != tsch.max_tries - 1:
        raise InputError(
            f"simulation.retry_limit: under [tsch] the limit is tsch.max_tries, which is {tsch.max_tries}. Leave "
            f"retry_limit out, and set tsch.max_tries to {simulation.retry_limit + 1}."
        )


def _refuse_mesh_features(topology: Topology, radio: Radio) -> None:
    """Raise an InputError for channels that stay fixed, and for any hop that is not a TSCH cell."""
    if radio.channel_switching == "none":
        raise InputError(
            "radio.channel_switching: got 'none', but under [tsch] every cell hops from channel to channel. Leave it "
            "out, or give tsch.hopping a single channel."
        )
    why = "under [tsch] every hop is a radio cell, so there is no place for"
    if topology.wires:
        names = some(dict.fromkeys("–".join(sorted((wire.source, wire.target))) for wire in topology.wires))
        raise InputError(
            f"topology: {why} the wires {names}. Leave them out, or set topology.cables to 'ignore'. To join border "
            "routers, list them all as the flows' destination."
        )
    for key in ("mast", "uplink_bps"):
        if nodes := [node.id for node in topology.nodes if getattr(node, key)]:
            raise InputError(f"topology: {why} the {key} of {some(nodes)}. Leave it out, or leave [tsch] out.")


def require_acknowledgements(network: Network, ratios: HoppingRatios, flows: Sequence[Flow]) -> None:
    """Raise an InputError for the first flow whose every path has a link on which no try is ever acknowledged."""
    has_path, is_acknowledged = (
        flow_reachability_test(network),
        flow_reachability_test(network, ratios.acknowledged > 0),
    )
    for i, flow in enumerate(flows):
        if has_path(flow) and not is_acknowledged(flow):
            raise InputError(
                f"flows[{i}]: flow {flow.id} has no path from {end_name(flow.source)!r} to "
                f"{end_name(flow.destination)!r} whose links work both ways on a channel of tsch.hopping, as "
                "acknowledgements need. List the reverse links too, or change tsch.hopping."
            )


def ideal_stack_notes(radio: Radio, phy: Phy | None, frame: FrameSettings) -> list[str]:
    """Return, for a scenario without [tsch], a line that says so if its radios are those of IEEE 802.15.4."""
    if not ((phy and phy.rates == "802.15.4") or (radio.max_rate_bps == 250e3 and frame.packets_per_slot == 1)):
        return []
    return ["This plan assumes an ideal stack. For one that a real TSCH stack can run, add [tsch] to the scenario."]


def tsch_notes(tsch: TschSettings, topology: Topology) -> Iterator[str]:
    """Yield warnings about a frame without beacons, and about channels that the links' measurements leave out."""
    if not tsch.shared_slots:
        yield "tsch.shared_slots is 0, so there is no cell for beacons, and no node of a real network could join."
    measured = {channel for link in topology.links or () for channel in link.channel_ratios or ()}
    if measured and (missing := sorted(set(tsch.hopping) - measured)):
        yield (
            f"The links' delivery ratios were measured on {count(len(measured), 'channel')} "
            f"({some(sorted(measured), 16)}). On the others in tsch.hopping ({some(missing, 16)}) each link gets its "
            "mean. Set tsch.hopping to the channels that your stack uses."
        )
