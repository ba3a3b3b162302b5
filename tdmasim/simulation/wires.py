"""The wires and uplinks of a run in slots, which send in every slot whatever the MAC does."""

from tdmasim.simulation.forwarding import OnAir, failure_of
from tdmasim.simulation.network_state import NetworkState
from tdmasim.simulation.routing import Routing
from tdmasim.simulation.sizing.frame import FrameSizing


class Wires:
    """The queues of the wires, each with the packets that it carries in the time of a slot.

    A failed wire behaves as a radio link does: a frame goes on sending into it, and any other MAC lets it wait.
    """

    def __init__(self, state: NetworkState, routing: Routing) -> None:
        sizing, self._routing = state.sizing, routing
        self._grants = [(state.queues[queue], sizing.capacity.wire_packets(queue.link)) for queue in sizing.wires]
        self._sends_blindly = isinstance(sizing, FrameSizing)

    def send(self) -> OnAir:
        """Send for one slot, and return each queue that sent, with the packets that end in that slot."""
        self._routing.fill_wires()
        return [
            (queue, queue.send(packets))
            for queue, packets in self._grants
            if queue.packets and (self._sends_blindly or not failure_of(queue))
        ]
