"""What an installer configures for each link: its channel and its bearing."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import repeat

import numpy as np

from tdmasim.model.frame import Frame
from tdmasim.model.geometry import BOUNDARY_TOLERANCE
from tdmasim.model.network import LinkName, Network


def channels_of_links(frame: Frame) -> dict[LinkName, str]:
    """Return the label of the channel of each link that has a slot. One that switches has all of its, with spaces."""
    cells: set[tuple[LinkName, int]] = set()
    for number in set(frame.slots):
        cells.update(zip(frame.sets[number], frame.channels[number] if frame.channels else repeat(0), strict=False))
    labels = defaultdict(list)
    for link, channel in sorted(cells):
        labels[link].append(frame.channel_labels[channel] if frame.channel_labels else str(channel))
    return {link: " ".join(own) for link, own in labels.items()}


def bearings_deg(network: Network, links: Sequence[int] | np.ndarray) -> np.ndarray:
    """Return the bearing of each link's receiver from its sender, clockwise from north. A wire has none, so NaN."""
    east, north, _ = (network.positions[network.receivers[links]] - network.positions[network.senders[links]]).T
    has_none = network.wired[links] | (np.hypot(east, north) <= BOUNDARY_TOLERANCE)
    return np.where(has_none, np.nan, np.degrees(np.arctan2(east, north)).round(6) % 360)
