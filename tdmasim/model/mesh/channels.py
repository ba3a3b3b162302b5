"""The channels that the user has pinned to links, where `radio.channel_switching` is "none".

Users name channels by labels such as 36. Plans count them from 0, and keep the labels in `Frame.channel_labels`.
"""

from tdmasim.errors import InputError
from tdmasim.model import limits
from tdmasim.model.elements import Radio
from tdmasim.model.topology import Topology
from tdmasim.phrases import count, some

ANY_CHANNEL = -1  # The link's channel is still open.
NO_CHANNEL = -2  # The link's ends have no radio left for a channel in common, so it cannot be used.


def pinned_labels(topology: Topology, radio: Radio) -> list[str]:
    """Return the distinct labels of the radio links' own channels, numbers first and in rising order."""
    if radio.channel_switching != "none":
        return []
    labels = {link.channel for link in topology.links or () if link.channel is not None}
    return sorted(labels, key=lambda label: (len(label) if label.isdecimal() else limits.FILE_BYTES, label))


def channel_labels(topology: Topology, radio: Radio) -> tuple[str, ...] | None:
    """Return the label of each of the radio's channels, or None if no link pins one.

    Labels that already count the channels from 0 keep their places. Otherwise the pinned ones come first, and any
    others are called "spare-1" and so on, since a number might be taken for that of a real channel.
    """
    if not (labels := pinned_labels(topology, radio)):
        return None
    limits.enforce(len(labels), limits.CHANNELS, "channels", "Check what the links' channels hold.")
    if len(labels) > radio.channels:
        raise InputError(
            f"radio.channels: got {radio.channels}, but the links name {count(len(labels), 'channel')} "
            f"({some(labels)}). Set it to {len(labels)} or more, or leave it out."
        )
    numbers = tuple(map(str, range(radio.channels)))
    if set(labels) <= set(numbers):
        return numbers
    spare = (name for k in range(radio.channels) if (name := f"spare-{k + 1}") not in labels)
    return (*labels, *spare)[: radio.channels]


def pinned_channels(topology: Topology, labels: tuple[str, ...]) -> dict[tuple[str, str], int]:
    """Return the channel of both directions of each link that pins one, as a position in `labels`."""
    number = {label: k for k, label in enumerate(labels)}
    pinned: dict[tuple[str, str], int] = {}
    for link in topology.links or ():
        if link.channel is not None:
            channel = pinned.setdefault((link.source, link.target), number[link.channel])
            if channel != number[link.channel]:
                raise InputError(
                    f"topology: the link {link.source}–{link.target} has the channel {labels[channel]} one way and "
                    f"{link.channel} the other, but a link keeps one channel for both. Give it one."
                )
            pinned[link.target, link.source] = channel
    return pinned
