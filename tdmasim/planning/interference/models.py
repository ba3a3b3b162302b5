"""The class of each value of radio.interference."""

from tdmasim.model.network import Network
from tdmasim.planning.interference.base import Interference
from tdmasim.planning.interference.protocol import Protocol
from tdmasim.planning.interference.sinr import Sinr


def interference_of(network: Network) -> Interference:
    return Sinr(network) if network.interference == "sinr" else Protocol(network)
