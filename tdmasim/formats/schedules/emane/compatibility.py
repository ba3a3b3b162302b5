"""Check what EMANE cannot express of a frame, and what it would drop or could not deliver."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from tdmasim.errors import InputError
from tdmasim.model.frame import Cell
from tdmasim.model.network import LinkName, Network
from tdmasim.model.plan import Plan
from tdmasim.model.radio.beam_coverage import reach_matrix
from tdmasim.phrases import count, some

_LIGHT_M_PER_US = 299.792458
_DATAGRAM_BYTES = 65_507
_USUAL_MOST_SLOTS = 5_000
# The most that a slot takes in a schedule event, as protocol buffers. Power and frequency add to it where they vary.
_RX_BYTES, _TX_BYTES, _POWER_BYTES, _FREQUENCY_BYTES, _HEADER_BYTES = 7, 18, 9, 9, 200


def refuse_inexpressible(plan: Plan) -> None:
    """Raise an error if the frame needs more than EMANE's radios can do.

    In EMANE a node sends at most once in a slot, does not listen while it sends, and decodes one signal.
    """
    network = plan.scenario.network
    reach = None if network.interference == "sinr" else reach_matrix(network)
    found: dict[str, str] = {}
    for cells, slots in plan.frame.used_cells:
        for sender, receiver in (cell.link for cell in cells if cell.link not in network.link_index):
            raise InputError(f"slot {slots[0]} uses {sender}→{receiver}, which is not a link. Remove it.")
        sending, receiving = (Counter(cell.link[end] for cell in cells) for end in (0, 1))
        for shared in _by_channel(cells):
            links = np.array([network.link_index[cell.link] for cell in shared])
            if reach is None:
                beams_heard = np.where(_need_cancelling(network, shared, links), len(links), 1)
            else:
                beams_heard = np.bincount(reach[links].indices, minlength=len(network.ids))[network.receivers[links]]
            for (sender, receiver), beams in zip((cell.link for cell in shared), beams_heard.tolist(), strict=True):
                if sending[sender] > 1:
                    found.setdefault("beams", f"in slot {slots[0]} node {sender} sends {sending[sender]} beams")
                if (beams := max(beams, receiving[receiver])) > 1:
                    found.setdefault("decoders", f"in slot {slots[0]} node {receiver} decodes among {beams} beams")
                if receiver in sending:
                    found.setdefault("duplex", f"in slot {slots[0]} node {receiver} sends and receives")
    if found:
        raise InputError(
            f"EMANE cannot express this frame: {'; '.join(found.values())}. Plan again with radio.beams = 1, "
            'radio.decoders = 1 and radio.duplex = "half" for every node, or export it as csv.'
        )


def _by_channel(cells: Sequence[Cell]) -> list[list[Cell]]:
    """Group the cells of one slot by their channel."""
    return [[cell for cell in cells if cell.channel == channel] for channel in sorted({c.channel for c in cells})]


def _snr_matrix(network: Network, links: np.ndarray) -> np.ndarray:
    """Return received power over noise, with a row for each link's beam and a column for each link's receiver."""
    assert network.budget is not None
    senders, receivers = network.senders[links], network.receivers[links]
    sent = network.budget.power(senders[:, None], receivers[:, None], receivers[None, :])
    return sent * network.budget.receive_gain(receivers[None, :], senders[None, :], senders[:, None])


def _need_cancelling(network: Network, cells: Sequence[Cell], links: np.ndarray) -> np.ndarray:
    """Return which links' rates rely on interference cancellation at the receiver, under the SINR model."""
    assert network.budget is not None
    powers = _snr_matrix(network, links)
    signal = powers.diagonal()
    plain_bps = network.budget.rate_bps(signal / (1 + (powers - np.diag(signal)).sum(axis=0)))
    rates_bps = [cell.rate_bps or network.capacity_bps[link] for cell, link in zip(cells, links, strict=True)]
    cancels = (network.decoders[network.receivers[links]] > 1) & (network.cancellation == "ideal")
    return cancels & (np.array(rates_bps) > plain_bps * (1 + 1e-6))


def propagation_delay_warning(network: Network, links: Iterable[LinkName], guard_us: float, remedy: str) -> list[str]:
    """Return a warning if the guard time does not cover some link's propagation delay, or an empty list.

    `remedy` is a format string that takes the guard time that is needed, in µs. EMANE rounds delays to whole µs.
    """
    delays_us = {k: network.length_m[network.link_index[k]] / _LIGHT_M_PER_US for k in links if k in network.link_index}
    late = sorted((-us, link) for link, us in delays_us.items() if round(us) >= max(guard_us, 1))
    if not late:
        return []
    longest_us, (sender, receiver) = -late[0][0], late[0][1]
    others = f" That holds for {count(len(late) - 1, 'more link')}." if late[1:] else ""
    return [
        f"Light takes {longest_us:.3g} µs over {sender}→{receiver} ({longest_us * _LIGHT_M_PER_US:,.0f} m), "
        f"and the guard (slotoverhead) is {guard_us:g} µs. "
        f"EMANE drops what ends after its slot, as a full slot would.{others} " + remedy.format(round(longest_us) + 1)
    ]


def export_warnings(plan: Plan, powers_vary: bool) -> Iterator[str]:
    """Yield each reason why an exported frame would behave differently in EMANE, with its remedy."""
    scenario, frame, network = plan.scenario, plan.frame, plan.scenario.network
    used = {link for links, _ in frame.used_sets for link in links}
    remedy = "It needs a guard of {0} µs: set frame.guard_s = {0}e-6 or more, and plan again."
    yield from propagation_delay_warning(network, used, round(frame.guard_s * 1e6), remedy)
    yield from _datagram_size_warning(plan, powers_vary)
    if network.wired.any() or scenario.uplinks.capacity_bps:
        yield "An EMANE schedule has no wires, masts or uplinks. Set those up outside it, or routes will break there."
    if network.interference == "sinr" and (captured := list(dict.fromkeys(_captured_receivers(plan)))):
        yield (
            "An EMANE receiver locks onto the first signal above its noise, however weak, and may then drop the one "
            f"meant for it: {some(captured, 3)}. Plan again with radio.interference = 'protocol' or more channels, "
            "so that no receiver hears two beams."
        )
    if network.beamwidth_deg.min() < 360 and network.interference != "neighbours":
        yield (
            "The frame relies on directional beams, which an EMANE schedule does not carry. "
            "Set up its antennas to match."
        )
    if any(cell.flow for cells in frame.cells for cell in cells):
        yield (
            "EMANE cannot keep a slot for a flow, so the plan's worst delays do not hold there. "
            "Export it as csv to keep the flows."
        )
    if scenario.frame.packets_per_slot:
        yield (
            "EMANE fills a slot with as many packets as fit, whatever frame.packets_per_slot says. For one whole "
            "packet in each, turn off its aggregationenable and fragmentationenable."
        )
    if any(network.delivery_ratio[network.link_index[link]] < 1 for link in used):
        yield "The plan counts on retries over lossy links, and EMANE's TDMA model makes none. Retry in a higher layer."


def _datagram_size_warning(plan: Plan, powers_vary: bool) -> Iterator[str]:
    """Yield a warning if a node's part of the schedule may not fit the one UDP datagram in which EMANE sends it."""
    length, extra = len(plan.frame.slots), Counter[str]()
    for cells, slots in plan.frame.used_cells:
        for cell in cells:
            tuned = _FREQUENCY_BYTES * bool(cell.channel)
            extra[cell.link[0]] += len(slots) * (_TX_BYTES - _RX_BYTES + tuned + _POWER_BYTES * powers_vary)
            extra[cell.link[1]] += len(slots) * tuned
    size = _HEADER_BYTES + length * _RX_BYTES + max(extra.values(), default=0)
    if size > _DATAGRAM_BYTES or length > _USUAL_MOST_SLOTS:
        most = min(length * _DATAGRAM_BYTES // size // 500 * 500, _USUAL_MOST_SLOTS)
        yield (
            f"EMANE sends each node its schedule in one UDP datagram of at most 65 kB, and these {length:,} slots take "
            f"about {size / 1000:,.0f} kB, so it {'cannot' if size > _DATAGRAM_BYTES else 'may not'} be delivered. "
            f"Plan again with frame.slots = {most} or fewer, or under deadline with shorter periods or longer slots."
        )


def _captured_receivers(plan: Plan) -> Iterator[str]:
    """Describe each case where a receiver hears another link's beam no later than its own, and so may lock onto it."""
    network = plan.scenario.network
    for cells, slots in plan.frame.used_cells:
        for shared in _by_channel(cells):
            links = np.array([network.link_index[cell.link] for cell in shared])
            offsets = network.positions[network.senders[links], None] - network.positions[network.receivers[links]]
            delays_us = np.round(np.linalg.norm(offsets, axis=-1) / _LIGHT_M_PER_US)
            first = (
                (_snr_matrix(network, links) > 1)
                & (delays_us <= delays_us.diagonal())
                & ~np.eye(len(links), dtype=bool)
            )
            for beam, victim in zip(*np.nonzero(first), strict=True):
                yield f"node {shared[victim].link[1]} hears node {shared[beam].link[0]} in slot {slots[0]}"
