"""The delivery ratios that a link's packets and acknowledgements meet as a TSCH stack hops over the channels."""

from collections.abc import Sequence

import numpy as np

from tdmasim.model.network import Network
from tdmasim.model.topology import Topology


class HoppingRatios:
    """Delivery ratios with a row for each link of the network and a column for each place in the hopping sequence.

    A link has its plain delivery ratio on every channel for which it lists none.

    Attributes
    ----------
    forward
        The chance that a packet crosses the link.
    back
        The chance that its acknowledgement crosses the reverse link. It is 0 if there is no such link.
    acknowledged
        For each link, the share of its tries that are acknowledged, over the whole sequence.
    """

    def __init__(self, topology: Topology, network: Network, hopping: Sequence[int]) -> None:
        index = network.link_index
        self.forward = np.repeat(network.delivery_ratio[:, None], len(hopping), axis=1)
        for link in topology.links or ():
            if link.channel_ratios and (row := index.get((link.source, link.target))) is not None:
                self.forward[row] = [
                    link.channel_ratios.get(channel, link.delivery_ratio or 1.0) for channel in hopping
                ]
        reverse = np.array([index.get((receiver, sender), -1) for sender, receiver in network.links], int)
        self.back = np.where(reverse[:, None] >= 0, self.forward[reverse], 0.0)
        self.acknowledged: np.ndarray = (self.forward * self.back).mean(axis=1)
