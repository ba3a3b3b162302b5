"""Choose the interference model that `radio.interference` names."""

from tdmasim.model.network import Network
from tdmasim.planning.interference.base import InterferenceModel
from tdmasim.planning.interference.protocol import ProtocolModel
from tdmasim.planning.interference.sinr import SinrModel


def interference_of(network: Network) -> InterferenceModel:
    """Return the network's interference model."""
    return SinrModel(network) if network.interference == "sinr" else ProtocolModel(network)
