"""What the medium found out about each of a frame's cells, converted to the records that the kernel reads."""

import numpy as np

from tdmasim.simulation.compiled import state
from tdmasim.simulation.compiled.state import CHANNEL, HALF_DUPLEX, NO_LOSS, ReceptionData
from tdmasim.simulation.macs.cell_table import CellTable
from tdmasim.simulation.media.beams import BeamTable
from tdmasim.simulation.media.evaluations import slot_evaluations
from tdmasim.simulation.media.sinr import SinrMedium


def reception_data(table: CellTable) -> tuple[ReceptionData, np.ndarray]:
    """Return the kernel's data on reception, and whether each set of the frame can lose anything."""
    evaluations, cells = slot_evaluations(table.sizing.plan), table.cells
    medium, beams, network = evaluations.medium, evaluations.beams, evaluations.medium.network
    fading = isinstance(medium, SinrMedium) and medium.scenario.simulation.fading_db > 0
    at_risk = beams.faults[:, cells].any(axis=0) | fading
    may_lose = np.bincount(beams.set[cells[at_risk]], minlength=len(beams.starts) - 1) > 0
    records = np.zeros(len(cells) if at_risk.any() else 0, state.BEAM)
    contenders: list[int] = []
    incident = receive_gain = np.zeros(0)
    if len(records):
        half_duplex = np.where(beams.breaking("half_duplex"), HALF_DUPLEX, NO_LOSS)
        off_channel = beams.breaking("channel") | beams.breaking("channel_switch")
        records["fixed_loss"] = np.where(off_channel, CHANNEL, half_duplex)[cells]
        records["too_fast"] = beams.breaking("rate")[cells]
        records["may_be_weak"] = beams.breaking("sinr")[cells] | fading
        records["decoders"] = np.minimum(network.decoders[beams.receiver[cells]], table.cells_in_slot.max())
        contenders = _list_contenders(table, records)
    if isinstance(medium, SinrMedium) and records["may_be_weak"].any():
        incident, receive_gain = _add_signals(table, medium, beams, records)
    strongest = np.zeros(records["cancelled"].max(initial=0))
    return ReceptionData(
        records, np.array(contenders, np.uint32), incident, receive_gain, np.zeros(0), strongest
    ), may_lose


def _list_contenders(table: CellTable, records: np.ndarray) -> list[int]:
    """Return the cells that take up a decoder at each receiver with too few, and give each record its range of them."""
    evaluations, cells, contenders = slot_evaluations(table.sizing.plan), table.cells, list[int]()
    beams = evaluations.beams
    overloaded = beams.breaking("decoders")[cells]
    for number in np.unique(beams.set[cells[overloaded]]).tolist():
        first, end = table.starts[number : number + 2].tolist()
        places = {beams.links[k]: i for i, k in enumerate(beams.link[cells[first:end]].tolist(), first)}
        heard, ranges = evaluations.evaluate_set(number).heard, {}
        for (_, receiver), i in places.items():
            if overloaded[i]:
                if receiver not in ranges:
                    start = len(contenders)
                    contenders += [places[link] for link in heard[receiver] if link in places]
                    ranges[receiver] = start, len(contenders)
                records["first"][i], records["end"][i] = ranges[receiver]
    return contenders


def _add_signals(
    table: CellTable, medium: SinrMedium, beams: BeamTable, records: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Fill in the records' fields for SINR, and return the flattened tables of incident power and of receive gain."""
    cells = table.cells
    for key in ("channel", "sender", "receiver", "sinr_threshold"):
        records[key] = getattr(beams, key)[cells]
    if medium.network.cancellation == "ideal":
        records["cancelled"] = records["decoders"] - 1
    incident, receive_gain, offsets, sizes, last = [], [], (0, 0), (0, 0), None
    for number in np.unique(beams.set[cells[records["may_be_weak"]]]).tolist():
        own = slice(*table.starts[number : number + 2])
        powers, rows = medium.powers(beams, cells[own])
        if powers is not last:  # One table may serve every set.
            incident.append(powers.incident.ravel())
            receive_gain.append(powers.receive_gain.ravel())
            offsets, sizes, last = sizes, (sizes[0] + powers.incident.size, sizes[1] + powers.receive_gain.size), powers
        part = records[own]
        part["incident_row"] = offsets[0] + rows * powers.incident.shape[1]
        part["receive_gain_row"] = offsets[1] + rows * powers.receive_gain.shape[1]
        part["receiver_column"], part["sender_column"] = powers.receiver_column[rows], powers.sender_column[rows]
        part["shares_receiver"] = np.bincount(part["receiver"])[part["receiver"]] > 1
    return (
        (incident[0], receive_gain[0])
        if len(incident) == 1
        else (np.concatenate(incident), np.concatenate(receive_gain))
    )
