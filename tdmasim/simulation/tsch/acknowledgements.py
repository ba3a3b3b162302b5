"""Tries that hop over the channels, and that succeed only if their acknowledgement comes back."""

from collections import Counter

from tdmasim.model.network import LinkName
from tdmasim.simulation.forwarding import Forwarding, failure_of
from tdmasim.simulation.network_state import LinkQueue, NetworkState, Node
from tdmasim.simulation.packets import Cause, Duplicate, EventHook, Packet
from tdmasim.simulation.routing import Routing
from tdmasim.simulation.sizing.capacity import FrameCapacity


class AcknowledgedForwarding(Forwarding):
    """Forwarding under [tsch], where a cell carries one packet.

    A packet that gets across goes on at once. If its acknowledgement is lost, a `Duplicate` stays at the head of the
    queue and uses up the packet's remaining tries, and the receiver discards it.
    """

    def __init__(self, state: NetworkState, routing: Routing, on_event: EventHook | None) -> None:
        super().__init__(state, routing, on_event)
        frame, capacity = state.sizing.plan.frame, state.sizing.capacity
        assert isinstance(capacity, FrameCapacity)
        self._state, self._slots = state, frame.slots
        self._offsets = [{cell.link: cell.channel for cell in cells} for cells in frame.cells]
        links = [link for queue in state.queues.values() for link in (queue.link, queue.link[::-1])]
        self._errors = {link: capacity.hopping_error_rates(link).tolist() for link in links}
        self._levels = {link: state.chance_of(link).level for link in links if any(self._errors[link])}
        self.received: Counter[LinkName] = Counter()
        for queue in state.queues.values():
            queue.may_fail = True

    def flush(self, node: Node, now: float) -> None:
        """Forget a failing node's duplicates, and drop its packets."""
        for queue in node.queues:
            if queue.packets and isinstance(queue.packets[0], Duplicate):
                queue.peak = max(queue.peak, len(queue.packets))
                queue.packets.popleft()
                self.duplicates -= 1
        super().flush(node, now)

    def _apply_losses(
        self, queue: LinkQueue, batch: list[Packet], slot_loss: Cause | None, slot: int, end: float
    ) -> list[Packet]:
        [packet], link = batch, queue.link
        step = slot + self._offsets[self._slots[slot % len(self._slots)]][link]
        cause = failure_of(queue) or slot_loss or ("packet_error" if self._is_lost(link, step, end) else None)
        is_duplicate, arrived, retries = isinstance(packet, Duplicate), cause is None, packet.retries
        if arrived:
            self.received[link] += 1
            packet.retries, back = 0, (link[1], link[0])
            if self._state.link_failures[back] or self._is_lost(back, step, end):
                cause = "ack_lost"
        self.duplicates -= is_duplicate
        if cause is not None:
            self.lost_tries[cause] += 1
            if retries < queue.retry_limit:
                again = Duplicate(packet.flow, packet.number, packet.route, packet.created) if arrived else packet
                again.retries = retries + 1
                queue.packets.appendleft(again)
                self.duplicates += arrived or is_duplicate
                if self.on_event:
                    self._report("retried", packet, end, slot, queue.sender, queue.receiver, cause)
            elif not arrived and not is_duplicate:
                queue.dropped += 1
                self._drop(packet, cause, end, slot, queue.receiver, queue.sender)
        return batch if arrived and not is_duplicate else []

    def _is_lost(self, link: LinkName, step: int, time: float) -> bool:
        """Return whether chance loses what is sent on a link, at that step of the hopping sequence."""
        errors = self._errors[link]
        return link in self._levels and self._levels[link](time) < errors[step % len(errors)]
