"""What a user should know about how an EMANE schedule was read."""

from collections.abc import Iterator
from xml.etree.ElementTree import Element

import numpy as np

from tdmasim import phrases
from tdmasim.formats.schedules.emane_syntax import INHERITED, Entry, number
from tdmasim.model.scenario import Scenario


def account(
    structure: Element, entries: list[Entry], names: dict[int, str], scenario: Scenario, mixed: list[int]
) -> Iterator[str]:
    """Which of the file's settings were used, and what the others would have changed."""
    network = scenario.network
    ignored = [key for key in INHERITED if any(key in entry.settings for entry in entries)]
    used = ", ".join(f"{key} {structure.get(key)}" for key in ("frames", "slots", "slotduration", "slotoverhead"))
    yield (
        f"Used from the EMANE file, in place of [frame]: {used} (times in µs), and who sends and listens when. "
        f"Ignored, since radios and capacities come from the scenario: {', '.join(['bandwidth', *ignored])}."
    )
    sending = [entry for entry in entries if entry.action == "tx"]
    frequencies = sorted({entry.frequency for entry in sending if entry.frequency})
    if len(frequencies) > 1:
        effect = "No slot has senders on two of them, so that changes nothing beyond who is tuned in."
        if mixed:
            effect = (
                f"Senders on different frequencies in slot {phrases.some(mixed)} are taken to interfere, "
                "so collisions there may not be real."
            )
        listed = phrases.some(f"{hz / 1e9:g} GHz" for hz in frequencies)
        yield f"The file uses more than one frequency ({listed}), and the model has one channel. {effect}"
    for key, effect in (("power", "all senders have the scenario's range"), ("class", "every slot serves all traffic")):
        if len({entry.settings.get(key) for entry in sending}) > 1:
            yield f"The file's {key} differs between slots, which is ignored: {effect}."

    stated, own = [], []
    for entry in (entry for entry in sending if "datarate" in entry.settings):
        bps = number(entry.settings["datarate"], "datarate")
        chosen = [network.index[names[node]] for node in entry.nodes]
        used_links = np.isin(network.senders, chosen)
        if entry.destination is not None:
            used_links &= network.receivers == network.index[names[entry.destination]]
        differing = [c for c in network.capacity_bps[used_links].tolist() if abs(c - bps) > 0.01 * c]
        stated += [bps] * bool(differing)
        own += [min(differing), max(differing)] if differing else []
    if stated:
        file_says, we_say = (" to ".join(dict.fromkeys(map(phrases.rate, (min(v), max(v))))) for v in (stated, own))
        yield f"The file's datarate ({file_says}) disagrees with the scenario's capacities ({we_say}), which were used."

    named = {names[node] for entry in entries for node in entry.nodes}
    absent = [name for name in network.ids if name not in named]
    if absent:
        yield f"No slot names {phrases.some(absent)}. They are taken to listen, though in EMANE they would not."
    busy = any(len(entry.nodes) > 1 for entry in sending) or len({s for e in sending for s in e.slots}) < sum(
        len(e.slots) for e in sending
    )
    if busy and (network.decoders.max() > 1 or not network.half_duplex.all()):
        yield (
            "EMANE's radios are half duplex with one decoder, and the scenario's are not. "
            'Set duplex = "half" and decoders = 1 to match.'
        )
