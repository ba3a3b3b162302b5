"""What the medium found out about each cell, in the form in which the kernel reads it."""

import numpy as np

from tdmasim.simulation.compiled import state
from tdmasim.simulation.compiled.state import CHANNEL, HALF_DUPLEX, NO_LOSS, Hearing
from tdmasim.simulation.macs.cell_table import CellTable
from tdmasim.simulation.media.beams import BeamTable
from tdmasim.simulation.media.evaluations import slot_evaluations
from tdmasim.simulation.media.sinr import SinrMedium


def hearing_of(timetable: CellTable) -> tuple[Hearing, np.ndarray]:
    """Also whether each set may lose anything."""
    pictures, cells = slot_evaluations(timetable.sizing.plan), timetable.cells
    medium, beams, network = pictures.medium, pictures.beams, pictures.medium.network
    fading = isinstance(medium, SinrMedium) and medium.scenario.simulation.fading_db > 0
    at_risk = beams.faults[:, cells].any(axis=0) | fading
    may_lose = np.bincount(beams.set[cells[at_risk]], minlength=len(beams.starts) - 1) > 0
    records = np.zeros(len(cells) if at_risk.any() else 0, state.BEAM)
    rivals: list[int] = []
    radiated = gathered = np.zeros(0)
    if len(records):
        half_duplex = np.where(beams.breaking("half_duplex"), HALF_DUPLEX, NO_LOSS)
        records["barred"] = np.where(beams.breaking("channel"), CHANNEL, half_duplex)[cells]
        records["too_fast"], records["may_be_weak"] = (
            beams.breaking("rate")[cells],
            beams.breaking("sinr")[cells] | fading,
        )
        records["decoders"] = np.minimum(network.decoders[beams.receiver[cells]], timetable.cells_in_slot.max())
        rivals = _list_rivals(timetable, records)
    if isinstance(medium, SinrMedium) and records["may_be_weak"].any():
        radiated, gathered = _add_signals(timetable, medium, beams, records)
    strongest = np.zeros(records["cancelled"].max(initial=0))
    return Hearing(records, np.array(rivals, np.uint32), radiated, gathered, np.zeros(0), strongest), may_lose


def _list_rivals(timetable: CellTable, records: np.ndarray) -> list[int]:
    """The cells that take up a decoder, at each receiver that has too few."""
    pictures, cells, rivals = slot_evaluations(timetable.sizing.plan), timetable.cells, list[int]()
    beams = pictures.beams
    crowded = beams.breaking("decoders")[cells]
    for number in np.unique(beams.set[cells[crowded]]).tolist():
        first, end = timetable.starts[number : number + 2].tolist()
        places = {beams.links[k]: i for i, k in enumerate(beams.link[cells[first:end]].tolist(), first)}
        heard, ranges = pictures.evaluate_set(number).heard, {}
        for (_, receiver), i in places.items():
            if crowded[i]:
                if receiver not in ranges:
                    start = len(rivals)
                    rivals += [places[link] for link in heard[receiver] if link in places]
                    ranges[receiver] = start, len(rivals)
                records["first"][i], records["end"][i] = ranges[receiver]
    return rivals


def _add_signals(
    timetable: CellTable, medium: SinrMedium, beams: BeamTable, records: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    cells = timetable.cells
    for key in ("channel", "sender", "receiver", "least_sinr"):
        records[key] = getattr(beams, key)[cells]
    if medium.network.cancellation == "ideal":
        records["cancelled"] = records["decoders"] - 1
    radiated, gathered, offsets, sizes, last = [], [], (0, 0), (0, 0), None
    for number in np.unique(beams.set[cells[records["may_be_weak"]]]).tolist():
        own = slice(*timetable.starts[number : number + 2])
        table, rows = medium.powers(beams, cells[own])
        if table is not last:  # One may serve every set.
            radiated.append(table.radiated.ravel())
            gathered.append(table.gathered.ravel())
            offsets, sizes, last = sizes, (sizes[0] + table.radiated.size, sizes[1] + table.gathered.size), table
        part = records[own]
        part["radiated_row"] = offsets[0] + rows * table.radiated.shape[1]
        part["gathered_row"] = offsets[1] + rows * table.gathered.shape[1]
        part["receiver_column"], part["sender_column"] = table.receiver_column[rows], table.sender_column[rows]
        part["shares_receiver"] = np.bincount(part["receiver"])[part["receiver"]] > 1
    return (radiated[0], gathered[0]) if len(radiated) == 1 else (np.concatenate(radiated), np.concatenate(gathered))
