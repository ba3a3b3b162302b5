"""The table of the interference models, by their names in a scenario."""

from collections.abc import Callable

from tdmasim.model.scenario import Scenario
from tdmasim.simulation.media.base import Medium
from tdmasim.simulation.media.reach import NeighboursMedium, ProtocolMedium
from tdmasim.simulation.media.sinr import SinrMedium

_MEDIA: dict[str, Callable[[Scenario], Medium]] = {
    "protocol": ProtocolMedium,
    "neighbours": NeighboursMedium,
    "sinr": SinrMedium,
}


def medium_of(scenario: Scenario) -> Medium:
    """Return a new medium for the scenario's interference model."""
    return _MEDIA[scenario.radio.interference](scenario)
