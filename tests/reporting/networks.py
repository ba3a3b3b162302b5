"""Small networks for the tests of what is shown."""

import tdmasim
from tests.support import chain

LONG_NAMES = [
    "Gemeinschaftshaus Nordstadt, Dach West (Mast 2)",
    "東京都渋谷区立中央図書館の屋上のアンテナ",
    "Школа №12",
]


def between_gateways(demand_bps, **sections):
    """Site b, between the gateways a and c. It decodes one 10 Mbit/s link at a time."""
    return chain(
        "abc", [{"id": "down", "source": ["a", "c"], "destination": "b", "demand_bps": demand_bps}], **sections
    )


def sensors(deadline_s, **sections):
    """A line without positions, c–b–a, with a packet a second from b and from c to a, in slots of 10 ms."""
    return tdmasim.build_scenario(
        {
            "nodes": [{"id": name} for name in "abc"],
            "links": [{"source": a, "target": b, "capacity_bps": 250e3} for a, b in ("ba", "cb")],
        },
        radio={"duplex": "half", "channels": 2},
        frame={"slot_s": 0.01, "packets_per_slot": 1},
        simulation={"packet_bytes": 125, "duration_s": 21, "warmup_s": 1},
        flows=[
            {"id": name, "source": name, "destination": "a", "period_s": 1, "deadline_s": deadline_s} for name in "bc"
        ],
        **sections,
    )
