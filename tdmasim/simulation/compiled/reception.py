"""Which of a slot's cells are lost, given those that really send: the rules of simulation/media/."""

import math
from typing import Any

import numpy as np

from tdmasim.compiled import exact_helper
from tdmasim.simulation.compiled.state import COLLISION, NO_LOSS, RATE, SINR, Hearing
from tdmasim.simulation.media import fading

split_mix, pair_number, fade_number = map(exact_helper, (fading.split_mix, fading.pair_number, fading.fade_number))


@exact_helper
def judge(hearing: Hearing, outcomes: np.ndarray, on_air: np.ndarray, count: int, run: Any) -> None:
    """Set the loss of the first `count` cells on the air."""
    beams, key = hearing.beams, split_mix(run.fade_key, np.uint64(run.slot))
    for i in range(count):
        own, beam = on_air[i], beams[on_air[i].cell]
        in_turn = run.successive and beam.shares_receiver
        own.judged = own.decoded = not (beam.may_be_weak or in_turn)
        if not own.judged:
            own.signal = _power(hearing, key, beam, beam)
        if in_turn:
            own.level_db = np.rint(10 * math.log10(own.signal) * 1e6)  # Rounded, so that equal distances tie.
    for i in range(count):
        own, beam = on_air[i], beams[on_air[i].cell]
        in_turn = run.successive and beam.shares_receiver
        while not own.judged:
            chosen = _strongest_left(beams, on_air, count, i) if in_turn else i
            on_air[chosen].decoded = _is_decoded(hearing, key, on_air, count, chosen, in_turn)
            on_air[chosen].judged = True
        heard = 0
        for rival in range(beam.first, beam.end):
            heard += outcomes[hearing.rivals[rival]].sending
        if beam.barred != NO_LOSS:
            outcomes[own.cell].loss = beam.barred
        elif heard > beam.decoders:
            outcomes[own.cell].loss = COLLISION
        else:
            outcomes[own.cell].loss = RATE if beam.too_fast else NO_LOSS if own.decoded else SINR


@exact_helper
def _power(hearing: Hearing, key: int, beam: Any, wanted: Any) -> float:
    """Of a beam, at the antenna that receives another."""
    power = hearing.radiated[beam.radiated_row + wanted.receiver_column]
    power *= hearing.gathered[wanted.gathered_row + beam.sender_column]
    if len(hearing.fades):
        pair = pair_number(np.int64(beam.sender), np.int64(wanted.receiver))
        power *= hearing.fades[np.uint64(fade_number(split_mix(key, pair)))]
    return power


@exact_helper
def _strongest_left(beams: np.ndarray, on_air: np.ndarray, count: int, best: int) -> int:
    """The next turn at a successive decoder: strongest first, ties in node order."""
    for i in range(count):
        other, beam, leader = on_air[i], beams[on_air[i].cell], beams[on_air[best].cell]
        if beam.receiver == leader.receiver and not other.judged:
            lead_db = other.level_db - on_air[best].level_db
            if lead_db > 0 or (not lead_db < 0 and beam.sender < leader.sender):
                best = i
    return best


@exact_helper
def _is_decoded(hearing: Hearing, key: int, on_air: np.ndarray, count: int, own: int, in_turn: bool) -> bool:
    wanted, signal, strongest = hearing.beams[on_air[own].cell], on_air[own].signal, hearing.strongest
    if not wanted.may_be_weak:
        return True
    for rank in range(wanted.cancelled):
        strongest[rank] = 0.0
    interference, hopeless = 0.0, signal / wanted.least_sinr
    for i in range(count):
        if interference + 0.5 > hopeless:  # Without half of the noise, so that rounding plays no part.
            return False
        beam = hearing.beams[on_air[i].cell]
        if i == own or beam.channel != wanted.channel:
            continue
        if in_turn and beam.receiver == wanted.receiver and on_air[i].decoded:
            continue
        power = _power(hearing, key, beam, wanted)
        for rank in range(wanted.cancelled):  # It takes its place among the strongest, and the weakest is left.
            held = strongest[rank]
            strongest[rank] = power if power > held else held
            power = held if power > held else power
        interference += power
    return signal / (1 + interference) >= wanted.least_sinr
