"""Tell the user how an EMANE schedule was read."""

from collections.abc import Iterator
from itertools import pairwise
from xml.etree.ElementTree import Element

import numpy as np

from tdmasim import phrases
from tdmasim.formats.schedules.emane.syntax import SlotEntry, parse_si_number
from tdmasim.model.scenario import Scenario


def import_notes(
    structure: Element, entries: list[SlotEntry], names: dict[int, str], scenario: Scenario
) -> Iterator[str]:
    """Yield notes on which of the file's settings were used, and on what the others would have changed."""
    network = scenario.network
    ignored = [key for key in ("power", "class") if any(key in entry.settings for entry in entries)]
    used = ", ".join(f"{key} {structure.get(key)}" for key in ("frames", "slots", "slotduration", "slotoverhead"))
    yield (
        f"Used from the EMANE file, in place of [frame]: {used} (times in µs), and who sends and listens when, on what "
        f"frequency and at what datarate. Ignored, since radios come from the scenario: "
        f"{', '.join(['bandwidth', *ignored])}."
    )
    sending = [entry for entry in entries if entry.action == "tx"]
    yield from _frequency_notes(
        structure, sorted({entry.frequency_hz for entry in sending if entry.frequency_hz}), scenario
    )
    for key, effect in (("power", "senders have the scenario's"), ("class", "every slot serves all traffic")):
        if len({entry.settings.get(key) for entry in sending}) > 1:
            yield f"The file's {key} differs between slots, which is ignored: {effect}."
    if network.interference != "sinr":
        yield from _datarate_notes(sending, names, scenario)

    named = {names[node] for entry in entries for node in entry.nodes}
    if absent := [name for name in network.ids if name not in named]:
        yield f"No slot names {phrases.some(absent)}. As in EMANE, they are idle throughout, and receive nothing."
    has_concurrent_senders = any(len(entry.nodes) > 1 for entry in sending) or len(
        {s for e in sending for s in e.slots}
    ) < sum(len(e.slots) for e in sending)
    if has_concurrent_senders and network.decoders.max() > 1:
        yield "EMANE's radios have one decoder, and the scenario's have more. Set radio.decoders = 1 to match."


def _frequency_notes(structure: Element, frequencies: list[int], scenario: Scenario) -> Iterator[str]:
    if len(frequencies) > 1:
        listed = phrases.some(f"{hz / 1e9:g} GHz" for hz in frequencies)
        yield f"The file uses more than one frequency ({listed}). Each is a channel, numbered from 0 in that order."
        apart_hz = min(b - a for a, b in pairwise(frequencies))
        width_hz = parse_si_number(structure.get("bandwidth", "0"), "structure bandwidth")
        if apart_hz < width_hz:
            yield (
                f"Two frequencies are {apart_hz / 1e6:g} MHz apart, with a bandwidth of {width_hz / 1e6:g} MHz. They "
                "overlap in EMANE, but here beams on different channels do not meet."
            )
    if scenario.phy and (far := [hz for hz in frequencies if not 0.9 < hz / scenario.phy.frequency_hz < 1.1]):
        yield (
            f"The file sends on {far[0] / 1e9:g} GHz, but losses are worked out at phy.frequency_hz, which is "
            f"{scenario.phy.frequency_hz / 1e9:g} GHz."
        )


def _datarate_notes(sending: list[SlotEntry], names: dict[int, str], scenario: Scenario) -> Iterator[str]:
    """Yield a note if the file's data rates differ from the capacities of the scenario's links by more than 1%."""
    network = scenario.network
    stated: list[float] = []
    own: list[float] = []
    for entry in sending:
        if bps := entry.datarate_bps:
            links = np.isin(network.senders, [network.index[names[node]] for node in entry.nodes])
            if entry.destination is not None:
                links &= network.receivers == network.index[names[entry.destination]]
            differing = [c for c in network.capacity_bps[links].tolist() if abs(c - bps) > 0.01 * c]
            stated += [bps] * bool(differing)
            own += [min(differing), max(differing)] if differing else []
    if stated:
        file_says, we_say = (" to ".join(dict.fromkeys(map(phrases.rate, (min(v), max(v))))) for v in (stated, own))
        yield (
            f"The file's datarate ({file_says}) disagrees with the scenario's capacities ({we_say}). Each link runs at "
            "the lower of the two."
        )
