"""What nodes do with packets: queue, pass on, deliver, retry or drop. Every packet ends in one count."""

from tdmasim.simulation.media.base import Losses
from tdmasim.simulation.nodes import Link, Node
from tdmasim.simulation.packets import Cause, Event, EventHook, Kind, Packet

_DELAYS_HELD = 50_000  # Over all flows, before they go into the summaries.


class Forwarding:
    def __init__(self, slot_s: float, flows: int, routes: int, watcher: EventHook | None) -> None:
        self.watcher = watcher
        self.arrived = [0] * routes  # The packets that each route has delivered.
        self.lost_tries = 0
        self._slot_s = slot_s
        self._delays_held = min(max(_DELAYS_HELD // flows, 64), 1024)

    def admit(self, packet: Packet, node: Node, link: Link | None, slot: int) -> None:
        """Take a new packet from its source."""
        packet.flow.generated += 1
        if self.watcher:
            self._tell("created", packet, packet.created, slot, node)
        if link is None:
            self._drop(packet, "no_route", slot, slot, node)
        elif node.faults:
            self._drop(packet, "node_failure", slot, slot, node)
        elif len(link.queue) < link.limit:
            link.queue.append(packet)
        else:
            link.dropped += 1
            self._drop(packet, "queue_full", slot, slot, node, link.receiver)

    def receive(self, on_air: list[tuple[Link, list[Packet]]], lost: Losses | None, slot: int) -> None:
        """End a slot: whatever was decoded is delivered, or joins its next queue."""
        end, watcher, held, arrived = slot + 1, self.watcher, self._delays_held, self.arrived
        for link, batch in on_air:
            if link.may_fail or link.spoiled or (lost and link.name in lost):
                batch = self._decoded(link, batch, lost.get(link.name) if lost else None, slot)
            onward = link.onward
            for packet in batch:
                next_link = onward[packet.route]
                if watcher:
                    self._tell("received" if next_link else "delivered", packet, end, slot, link.receiver, link.sender)
                if next_link is None:
                    flow = packet.flow
                    flow.delivered += 1
                    arrived[packet.route] += 1
                    flow.recent.append(end - packet.created)
                    if len(flow.recent) >= held:
                        flow.summarise()
                elif len(next_link.queue) < next_link.limit:
                    next_link.queue.append(packet)
                else:
                    next_link.dropped += 1
                    self._drop(packet, "queue_full", end, slot, link.receiver, next_link.receiver)

    def flush(self, node: Node, slot: int) -> None:
        """A node that fails loses what it holds."""
        for link in node.links:
            for packet in link.empty():
                link.dropped += 1
                self._drop(packet, "node_failure", slot, slot, node)

    def announce(self, on_air: list[tuple[Link, list[Packet]]], slot: int) -> None:
        for link, batch in on_air:
            for packet in batch:
                self._tell("sent", packet, slot, slot, link.sender, link.receiver)

    def _decoded(self, link: Link, batch: list[Packet], slot_loss: Cause | None, slot: int) -> list[Packet]:
        """The packets that got through. The sender learns of the others as the slot ends, and may try again."""
        if link.receiver.faults:
            slot_loss = "node_failure"
        elif link.faults:
            slot_loss = "link_failure"
        decoded, again = [], []
        for packet in batch:
            cause, link.spoiled = link.spoiled or slot_loss, None
            if cause is None and link.error_rate and link.draw() < link.error_rate:
                cause = "packet_error"
            if cause is None:
                packet.retries = 0
                decoded.append(packet)
            elif packet.retries < link.retry_limit:
                packet.retries += 1
                again.append(packet)
                if self.watcher:
                    self._tell("retried", packet, slot + 1, slot, link.sender, link.receiver, cause)
            else:
                link.dropped += 1
                self._drop(packet, cause, slot + 1, slot, link.receiver, link.sender)
        self.lost_tries += len(batch) - len(decoded)
        if link.mid_packet:
            link.spoiled = link.spoiled or slot_loss
        if again:
            link.put_back(again)
            link.may_fail = True  # So that their count of retries starts afresh once they get through.
        return decoded

    def _drop(self, packet: Packet, cause: Cause, time: float, slot: int, node: Node, peer: Node | None = None) -> None:
        packet.flow.drops[cause, node.id] += 1
        packet.flow.first_drop.setdefault((cause, node.id), slot)
        if self.watcher:
            self._tell("dropped", packet, time, slot, node, peer, cause)

    def _tell(
        self, kind: Kind, packet: Packet, time: float, slot: int, node: Node, peer: Node | None = None, cause: str = ""
    ) -> None:
        assert self.watcher is not None
        peer_id = peer.id if peer else ""
        self.watcher(Event(time * self._slot_s, slot, kind, packet.flow.id, packet.number, node.id, peer_id, cause))
