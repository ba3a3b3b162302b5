"""The time for which a TSCH node's radio is on, with the timing of IEEE 802.15.4's default slot."""

from collections.abc import Mapping

import numpy as np

from tdmasim.model.network import LinkName
from tdmasim.model.scenario import Scenario

_OVERHEAD_BYTES = 8  # These are the preamble, the delimiter, the length and the checksum.
_ACK_BYTES = 17
_IDLE_LISTENING_S = (
    2.2e-3  # A receiver waits this long for a packet that does not come, and half of it for one that does.
)
_ACK_WAIT_S = 0.2e-3


def radio_times_s(
    scenario: Scenario, listening_slots: np.ndarray, sent: Mapping[LinkName, float], received: Mapping[LinkName, float]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the time that each node's radio spends sending, and the time that it spends listening.

    `listening_slots` counts each node's receive cells and shared slots. `sent` counts the tries on each link, and
    `received` those that got across, duplicates among them.
    """
    network = scenario.network
    sending_s, listening_s = np.zeros(len(network.ids)), listening_slots * _IDLE_LISTENING_S
    for link, tries in sent.items():
        byte_s = 8 / network.capacity_bps[network.link_index[link]]
        packet_s, ack_s = ((size + _OVERHEAD_BYTES) * byte_s for size in (scenario.simulation.packet_bytes, _ACK_BYTES))
        sender, receiver, arrived = network.index[link[0]], network.index[link[1]], received.get(link, 0)
        sending_s[sender] += tries * packet_s
        listening_s[sender] += tries * (_ACK_WAIT_S + ack_s)
        sending_s[receiver] += arrived * ack_s
        listening_s[receiver] += arrived * (packet_s - _IDLE_LISTENING_S / 2)
    return sending_s, listening_s
