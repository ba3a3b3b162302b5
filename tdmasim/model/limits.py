"""The sizes beyond which input is refused, before it can take all of the machine's memory or days of its time."""

from tdmasim.errors import InputError

FILE_BYTES = 100_000_000
OWN_FILE_BYTES = 300_000_000  # This applies to plan and result files.
NODES = 20_000
LINKS = 1_000_000
FLOWS = 20_000
CHANNELS = 1_000
ROUTE_HOPS = 5_000_000  # This counts the hops of one path of each flow.
FRAME_SLOTS = 1_000_000
FRAME_ENTRIES = 5_000_000  # This counts the transmissions of an outside schedule.
REACHED_NODES = 200_000_000  # This counts the nodes that each link's beam reaches, over all links.
SIGNALS = 100_000_000  # This counts links × nodes, under SINR.
SIMULATED_SIGNALS = 250_000_000  # This counts scheduled links × their receivers, under SINR.
SIMULATED_SLOTS = 100_000_000_000
PACKET_HOPS = 500_000_000_000
SIMPY_SLOTS = 1_000_000_000
SIMPY_PACKET_HOPS = 5_000_000_000
QUEUED_PACKETS = 10_000_000
BACKPRESSURE_QUEUES = 1_000_000  # This counts nodes × destinations.
SWEEP_POINTS = 100_000


def enforce(size: float, limit: int, what: str, remedy: str) -> None:
    """Raise an InputError that names `what` and the remedy if `size` is above the limit or is not a number."""
    if not size <= limit:
        shown = f"{size:,.0f}" if size < 1e15 else f"{size:.2g}"
        raise InputError(f"{shown} {what} is more than the limit of {limit:,}. {remedy}")
