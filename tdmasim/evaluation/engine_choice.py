"""Which engine runs a simulation. Both give the same result, so `auto` goes only by the time that each would take."""

from tdmasim.errors import InputError
from tdmasim.model import limits
from tdmasim.model.settings import Engine
from tdmasim.simulation.media.evaluations import slot_evaluations
from tdmasim.simulation.sizing import Sizing

# In the time that SimPy takes over one packet-hop, so that they hold on faster and slower machines alike.
_TO_LOAD = 1_500_000  # Importing numba, and reading the kernel from its cache.
_TO_COMPILE = 8_000_000
_A_FADING_SIGNAL = 0.05


def engine_for(sizing: Sizing, in_python: list[str]) -> Engine:
    """`in_python` names what was asked for that only SimPy can do."""
    asked = sizing.plan.scenario.simulation.engine
    if asked == "compiled" and in_python:
        raise InputError(
            f"simulation.engine is 'compiled', which cannot run {' or '.join(in_python)}: it makes no event for each "
            "packet and calls no Python. Set simulation.engine to 'auto' or 'simpy'."
        )
    if asked == "compiled" or (asked == "auto" and not in_python and _repays_compiling(sizing)):
        return "compiled"
    remedy = f"Leave out {' and '.join(in_python)}" if in_python else "Set simulation.engine to 'auto'"
    sizing.refuse_more_than(limits.SIMPY_SLOTS, limits.SIMPY_PACKET_HOPS, " under SimPy", f"{remedy}, or lower")
    return "simpy"


def simpy_work(sizing: Sizing) -> float:
    """Of one replication, in packet-hops."""
    scenario, beams = sizing.plan.scenario, slot_evaluations(sizing.plan).beams
    work = sizing.work_per_slot + sizing.bursts_per_slot
    if scenario.simulation.fading_db:
        signals = (beams.starts[1:] - beams.starts[:-1])[list(sizing.plan.frame.slots)] ** 2
        work += _A_FADING_SIGNAL * signals.mean() * sizing.active_share
    return work * sizing.duration_slots


def _repays_compiling(sizing: Sizing) -> bool:
    replications = sizing.plan.scenario.simulation.replications
    work = simpy_work(sizing) * replications
    if work > _TO_COMPILE or sizing.duration_slots * replications > limits.SIMPY_SLOTS:
        return True
    if work < _TO_LOAD:
        return False
    from tdmasim.compiled import is_ready
    from tdmasim.simulation.compiled.kernel import advance

    return is_ready(advance)
