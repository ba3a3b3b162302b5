"""What nodes do with packets: queue, pass on, deliver, retry or drop them. Every packet ends in exactly one count."""

from collections import Counter

from tdmasim.simulation.media.base import Losses
from tdmasim.simulation.network_state import LinkQueue, NetworkState, Node, PacketQueue, SelectiveRepeatQueue
from tdmasim.simulation.packets import Cause, Event, EventHook, Kind, Packet
from tdmasim.simulation.routing import Routing

_DELAYS_BUFFERED = 50_000  # About this many delays, over all flows, wait before they go into the summaries.

OnAir = list[tuple[LinkQueue, list[Packet]]]  # Each queue that sends in a slot, with the packets that end in it.


class Forwarding:
    """The handling of packets at the nodes, which is the same under every MAC and routing. Times are in slots."""

    def __init__(self, state: NetworkState, routing: Routing, on_event: EventHook | None) -> None:
        self.on_event = on_event
        self.delivered_by_route = [0] * len(state.sizing.route_ends)
        self.lost_tries: Counter[Cause] = Counter()
        self.duplicates = 0  # This many of the entries in the queues are no packets but their duplicates.
        for queue in state.queues.values():
            queue.next_queues = routing.forwarding_table(queue)
        self._slot_s = state.sizing.plan.frame.slot_s
        self._delays_buffered = min(max(_DELAYS_BUFFERED // len(state.scenario.flows), 64), 1024)

    def admit(self, packet: Packet, node: Node, queue: PacketQueue | None, now: float) -> None:
        """Put a new packet into its first queue, or drop it. The queue is None if the packet has no route."""
        slot = int(now)
        packet.flow.generated += 1
        if self.on_event:
            self._report("created", packet, packet.created, slot, node)
        if queue is None:
            self._drop(packet, "no_route", now, slot, node)
        elif node.failures:
            self._drop(packet, "node_failure", now, slot, node)
        elif len(queue.packets) < queue.limit:
            queue.packets.append(packet)
        else:
            queue.dropped += 1
            self._drop(packet, "queue_full", now, slot, node, queue.receiver)

    def receive(self, on_air: OnAir, lost: Losses | None, slot: int, end: float) -> None:
        """End transmissions: deliver each packet that got through or queue it again, and retry or drop the rest.

        `lost` has the links whose transmissions the medium did not carry. They end at the time `end`, in `slot`.
        """
        on_event = self.on_event
        for queue, batch in on_air:
            if queue.may_fail or queue.head_loss or (lost and queue.link in lost):
                batch = self._apply_losses(queue, batch, lost.get(queue.link) if lost else None, slot, end)
            for packet in batch:
                onward = queue.next_queues[packet.route]
                if on_event:
                    self._report("received" if onward else "delivered", packet, end, slot, queue.receiver, queue.sender)
                if onward is None:
                    flow = packet.flow
                    flow.delivered += 1
                    self.delivered_by_route[packet.route] += 1
                    flow.recent_delays.append(end - packet.created)
                    if len(flow.recent_delays) >= self._delays_buffered:
                        flow.summarise_delays()
                elif len(onward.packets) < onward.limit:
                    onward.packets.append(packet)
                else:
                    onward.dropped += 1
                    self._drop(packet, "queue_full", end, slot, queue.receiver, onward.receiver)

    def flush(self, node: Node, now: float) -> None:
        """Drop every packet that a failing node holds."""
        for queue in node.queues:
            for packet in queue.flush():
                queue.dropped += 1
                self._drop(packet, "node_failure", now, int(now), node)

    def report_sent(self, on_air: OnAir, now: float) -> None:
        """Give the hook a "sent" event for each packet whose last fragment is on the air."""
        for queue, batch in on_air:
            for packet in batch:
                self._report("sent", packet, now, int(now), queue.sender, queue.receiver)

    def count_lost_repeat(self, queue: LinkQueue, packet: Packet, cause: Cause, now: float, retried: bool) -> None:
        """Count a lost try of a packet that its receiver has already, although its sender has had no ACK for it."""
        self.lost_tries[cause] += 1
        if retried and self.on_event:
            self._report("retried", packet, now, int(now), queue.sender, queue.receiver, cause)

    def _apply_losses(
        self, queue: LinkQueue, batch: list[Packet], slot_loss: Cause | None, slot: int, end: float
    ) -> list[Packet]:
        """Return the packets of a batch that got through, and queue the others for a retry or drop them.

        `slot_loss` is the cause for which the medium lost the whole transmission, if it did. The sender learns of
        every loss as the transmission ends.
        """
        slot_loss, head_received = failure_of(queue) or slot_loss, 0.0
        if slot_loss:
            queue.last_loss, queue.last_loss_end = slot_loss, end
            if isinstance(queue, SelectiveRepeatQueue):
                batch, head_received = batch + self._end_partial_try(queue, slot), queue.head_received
        decoded, retried = [], []
        for packet in batch:
            cause, queue.head_loss = queue.head_loss or slot_loss, None
            if cause is None and queue.error_rate and queue.draw(end) < queue.error_rate:
                cause = queue.last_loss = "packet_error"
                queue.last_loss_end = end
            if cause is None:
                packet.retries = 0
                decoded.append(packet)
                continue
            self.lost_tries[cause] += 1
            if packet.retries < queue.retry_limit:
                packet.retries += 1
                retried.append(packet)
                if self.on_event:
                    self._report("retried", packet, end, slot, queue.sender, queue.receiver, cause)
            else:
                queue.dropped += 1
                self._drop(packet, cause, end, slot, queue.receiver, queue.sender)
        if queue.mid_packet:
            queue.head_loss = queue.head_loss or slot_loss
        if retried:
            queue.put_back(retried)
            queue.may_fail = True  # These packets must pass through here again, to have their retries reset.
            if head_received and retried[0] is batch[0]:
                queue.head_sent = head_received
        return decoded

    def _end_partial_try(self, queue: LinkQueue, slot: int) -> list[Packet]:
        """End the try of the packet that a lost slot left partly sent, and return it in a list, if there is one."""
        partial = [queue.packets.popleft()] if queue.mid_packet else []
        queue.head_sent = 0.0
        queue.tries += len(partial)
        if self.on_event:
            self.report_sent([(queue, partial)], slot)
        return partial

    def _drop(self, packet: Packet, cause: Cause, time: float, slot: int, node: Node, peer: Node | None = None) -> None:
        packet.flow.drops[cause, node.id] += 1
        packet.flow.first_drop_slots.setdefault((cause, node.id), slot)
        if self.on_event:
            self._report("dropped", packet, time, slot, node, peer, cause)

    def _report(
        self, kind: Kind, packet: Packet, time: float, slot: int, node: Node, peer: Node | None = None, cause: str = ""
    ) -> None:
        """Call the hook with one event."""
        assert self.on_event is not None
        peer_id = peer.id if peer else ""
        self.on_event(Event(time * self._slot_s, slot, kind, packet.flow.id, packet.number, node.id, peer_id, cause))


def failure_of(queue: LinkQueue) -> Cause | None:
    """Return the failure, of the receiver or of the link, that now loses every try from a queue, or None."""
    if queue.receiver.failures:
        return "node_failure"
    return "link_failure" if queue.failures else None
