"""Which of a slot's cells are lost, given those that really send. These are the rules of `simulation/media/`."""

import math
from typing import Any

import numpy as np

from tdmasim.compiled import exact_helper
from tdmasim.simulation.compiled.state import COLLISION, NO_LOSS, RATE, SINR, ReceptionData
from tdmasim.simulation.media import fading

split_mix, pair_index, fade_index = map(exact_helper, (fading.split_mix, fading.pair_index, fading.fade_index))


@exact_helper
def find_losses(reception: ReceptionData, outcomes: np.ndarray, on_air: np.ndarray, count: int, run: Any) -> None:
    """Write into `outcomes` the cause for which each of the first `count` cells on the air is lost, or NO_LOSS."""
    beams, key = reception.beams, split_mix(run.fade_key, np.uint64(run.slot))
    for i in range(count):
        own, beam = on_air[i], beams[on_air[i].cell]
        successive = run.successive and beam.shares_receiver
        own.judged = own.decoded = not (beam.may_be_weak or successive)
        if not own.judged:
            own.signal = _power(reception, key, beam, beam)
        if successive:
            own.level_db = np.rint(10 * math.log10(own.signal) * 1e6)  # Rounding makes equal distances tie.
    for i in range(count):
        own, beam = on_air[i], beams[on_air[i].cell]
        successive = run.successive and beam.shares_receiver
        while not own.judged:
            chosen = _strongest_unjudged(beams, on_air, count, i) if successive else i
            on_air[chosen].decoded = _is_decoded(reception, key, on_air, count, chosen, successive)
            on_air[chosen].judged = True
        heard = 0
        for contender in range(beam.first, beam.end):
            heard += outcomes[reception.contenders[contender]].sending
        if beam.fixed_loss != NO_LOSS:
            outcomes[own.cell].loss = beam.fixed_loss
        elif heard > beam.decoders:
            outcomes[own.cell].loss = COLLISION
        else:
            outcomes[own.cell].loss = RATE if beam.too_fast else NO_LOSS if own.decoded else SINR


@exact_helper
def _power(reception: ReceptionData, key: int, beam: Any, wanted: Any) -> float:
    """Return the power of `beam`, after fading, at the antenna that receives `wanted`."""
    power = reception.incident[beam.incident_row + wanted.receiver_column]
    power *= reception.receive_gain[wanted.receive_gain_row + beam.sender_column]
    if len(reception.fades):
        pair = pair_index(np.int64(beam.sender), np.int64(wanted.receiver))
        power *= reception.fades[np.uint64(fade_index(split_mix(key, pair)))]
    return power


@exact_helper
def _strongest_unjudged(beams: np.ndarray, on_air: np.ndarray, count: int, best: int) -> int:
    """Return the beam that the receiver of `best` decodes next: the strongest one left, with ties in node order."""
    for i in range(count):
        other, beam, leader = on_air[i], beams[on_air[i].cell], beams[on_air[best].cell]
        if beam.receiver == leader.receiver and not other.judged:
            lead_db = other.level_db - on_air[best].level_db
            if lead_db > 0 or (not lead_db < 0 and beam.sender < leader.sender):
                best = i
    return best


@exact_helper
def _is_decoded(reception: ReceptionData, key: int, on_air: np.ndarray, count: int, own: int, successive: bool) -> bool:
    """Return whether the SINR of `on_air[own]` reaches its threshold, after what its receiver cancels."""
    wanted, signal, strongest = reception.beams[on_air[own].cell], on_air[own].signal, reception.strongest
    if not wanted.may_be_weak:
        return True
    for rank in range(wanted.cancelled):
        strongest[rank] = 0.0
    interference, bearable = 0.0, signal / wanted.sinr_threshold
    for i in range(count):
        if interference + 0.5 > bearable:  # This early exit counts half of the noise, so rounding cannot sway it.
            return False
        beam = reception.beams[on_air[i].cell]
        if i == own or beam.channel != wanted.channel:
            continue
        if successive and beam.receiver == wanted.receiver and on_air[i].decoded:
            continue
        power = _power(reception, key, beam, wanted)
        for rank in range(wanted.cancelled):  # Insert it among the strongest. The one pushed out interferes.
            held = strongest[rank]
            strongest[rank] = power if power > held else held
            power = held if power > held else power
        interference += power
    return signal / (1 + interference) >= wanted.sinr_threshold
