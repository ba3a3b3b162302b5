"""Write a plan as a Contiki-NG project, whose C installs each node's cells and routes."""

from collections.abc import Iterable

from scipy.sparse import csgraph

from tdmasim.errors import InputError
from tdmasim.formats.schedules.tsch.installation import Installation, filled_in
from tdmasim.model.plan import Plan
from tdmasim.phrases import duration

_DEFAULT_SLOT_US, _LARGEST_PACKET_BYTES = 10_000, 127
_MOST_BUFFERS = 128  # Contiki-NG counts the entries of its ring buffers in a byte.
_LEAST_BUFFERS, _LEAST_NEIGHBOURS = 8, 16  # These are its defaults.
_CONTROL_BUFFERS = 2  # A beacon and a keep-alive may wait beside the data.


def contiki_ng_files(plan: Plan, warnings: list[str]) -> dict[str, str]:
    """Return the text of each file by its name. Ids appear only as C strings."""
    installation = Installation(plan, "contiki-ng", warnings)
    tsch, slot_us = installation.tsch, round(plan.frame.slot_s * 1e6)
    if max(tsch.hopping) > 255:
        raise InputError(f"format contiki-ng: tsch.hopping has channel {max(tsch.hopping)}. Use channels up to 255.")
    if slot_us != _DEFAULT_SLOT_US:
        warnings.append(
            f"Contiki-NG's default slot is 10 ms. The export installs nothing unless your platform's "
            f"TSCH_CONF_DEFAULT_TIMESLOT_TIMING has slots of {duration(plan.frame.slot_s, 6)}."
        )
    if plan.scenario.simulation.packet_bytes > _LARGEST_PACKET_BYTES:
        warnings.append(
            f"simulation.packet_bytes is above {_LARGEST_PACKET_BYTES}, so on most radios Contiki-NG would split each "
            "packet, and the plan has no cells for the pieces."
        )
    return {
        "project-conf.h": _configuration(installation, warnings),
        "tdmasim-schedule.c": filled_in(
            "tdmasim-schedule.c",
            frame_slots=len(plan.frame.slots),
            shared_slots=tsch.shared_slots,
            slot_us=slot_us,
            **_tables(plan, installation),
        ),
        **{name: filled_in(name) for name in ("tdmasim-schedule.h", "node.c", "Makefile")},
    }


def _configuration(installation: Installation, warnings: list[str]) -> str:
    """Return `project-conf.h`, with the stack's tables as large as the busiest node needs them."""
    tsch, cells = installation.tsch, installation.cells.values()
    most_queues = max(len(set(hops.values())) for hops in installation.next_hops.values())
    buffers = installation.queue_packets * most_queues + _CONTROL_BUFFERS
    if buffers > _MOST_BUFFERS:
        warnings.append(
            f"The busiest node's queues may hold {buffers:,} packets in all, and the export gives Contiki-NG "
            f"{_MOST_BUFFERS} buffers. Set simulation.queue_packets to plan for shorter queues."
        )
    return filled_in(
        "project-conf.h",
        hopping=", ".join(map(str, tsch.hopping)),
        cells=max(max(map(len, cells)) + tsch.shared_slots, 1),
        retries=tsch.max_tries - 1,
        ring=min(2 ** installation.queue_packets.bit_length(), _MOST_BUFFERS),
        buffers=min(max(buffers, _LEAST_BUFFERS), _MOST_BUFFERS),
        neighbours=max(*(len({cell.neighbour for cell in own}) + 4 for own in cells), _LEAST_NEIGHBOURS),
        routes=max(*map(len, installation.next_hops.values()), 1),
    )


def _tables(plan: Plan, installation: Installation) -> dict[str, str]:
    """Return the rows of the C arrays of nodes, cells and routes."""
    network, coordinators, nodes = plan.scenario.network, dict[int, int](), []
    parts = csgraph.connected_components(network.graph(), connection="weak")[1]
    for name, number in installation.numbers.items():
        address = ", ".join(f"0x{byte:02x}" for byte in number.to_bytes(2, "big") * 4)
        starts_network = coordinators.setdefault(parts[network.index[name]], number) == number
        nodes.append((_c_string(name), f"{{ {address} }}", int(starts_network)))
    cells = [(node, *map(int, cell)) for node, own in installation.cells.items() for cell in own]
    routes = [(node, *hop) for node, hops in installation.next_hops.items() for hop in hops.items()]
    return {"nodes": _c_rows(nodes), "cells": _c_rows(cells), "routes": _c_rows(routes)}


def _c_rows(rows: Iterable[Iterable[object]]) -> str:
    return "\n".join(f"  {{ {', '.join(map(str, row))} }}," for row in rows)


def _c_string(text: str) -> str:
    """Write text as a C string, with every byte that could end it, start a comment or form a trigraph in octal."""
    plain = (
        chr(b) if chr(b).isascii() and (chr(b).isalnum() or chr(b) in " -_.:") else f"\\{b:03o}" for b in text.encode()
    )
    return f'"{"".join(plain)}"'
