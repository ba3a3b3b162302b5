"""Sizes past which input is refused, before it can take the machine's memory or days of its time."""

from tdmasim.errors import InputError

FILE_BYTES = 100_000_000
OWN_FILE_BYTES = 300_000_000  # A plan or a result.
NODES = 20_000
LINKS = 1_000_000
FLOWS = 20_000
CHANNELS = 1_000
ROUTE_HOPS = 5_000_000  # Summed over one path of each flow.
FRAME_SLOTS = 1_000_000
FRAME_ENTRIES = 5_000_000  # Transmissions in an outside schedule.
REACHED_NODES = 200_000_000  # Nodes reached, summed over all links' beams.
SIGNALS = 100_000_000  # Links × nodes, under summed interference.
SIMULATED_SIGNALS = 250_000_000  # Scheduled links × their receivers.
SIMULATED_SLOTS = 100_000_000_000
PACKET_HOPS = 500_000_000_000
SIMPY_SLOTS = 1_000_000_000
SIMPY_PACKET_HOPS = 5_000_000_000
QUEUED_PACKETS = 10_000_000
SWEEP_POINTS = 100_000


def enforce(size: float, limit: int, what: str, remedy: str) -> None:
    if not size <= limit:
        shown = f"{size:,.0f}" if size < 1e15 else f"{size:.2g}"
        raise InputError(f"{shown} {what} is more than the limit of {limit:,}. {remedy}")
