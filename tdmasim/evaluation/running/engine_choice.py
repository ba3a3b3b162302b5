"""Choose between the SimPy engine and the compiled one. Both give the same result, so `auto` picks the faster."""

from tdmasim.errors import InputError
from tdmasim.model import limits
from tdmasim.model.settings import Engine
from tdmasim.simulation.media.evaluations import slot_evaluations
from tdmasim.simulation.sizing.base import Sizing
from tdmasim.simulation.sizing.frame import FrameSizing

# The unit of cost is the time that SimPy takes for one packet-hop, so that the costs hold on any machine.
_LOAD_COST = 1_500_000  # Importing numba, and reading the kernel from its cache.
_COMPILE_COST = 8_000_000
_FADING_SIGNAL_COST = 0.05


def choose_engine(sizing: Sizing, simpy_only: list[str]) -> Engine:
    """Return the engine to use, or raise InputError if the one requested cannot do the run.

    `simpy_only` names whatever the user asked for that the compiled engine cannot do, such as a trace.
    """
    requested = sizing.plan.scenario.simulation.engine
    if not isinstance(sizing, FrameSizing):
        if requested == "compiled":
            raise InputError(
                "simulation.engine is 'compiled', which runs only the plan's frame and no other MAC. Set "
                "simulation.engine to 'auto' or 'simpy'."
            )
        sizing.refuse_more_than(limits.SIMULATED_SLOTS, limits.SIMPY_PACKET_HOPS, " under SimPy")
        work = simpy_cost(sizing) * sizing.plan.scenario.simulation.replications
        remedy = "Lower simulation.duration_s or replications."
        limits.enforce(work, 10 * limits.SIMPY_PACKET_HOPS, "packet-hops' worth of work for this MAC", remedy)
        return "simpy"
    if requested == "compiled" and simpy_only:
        raise InputError(
            f"simulation.engine is 'compiled', which cannot run {' or '.join(simpy_only)}: it makes no event for each "
            "packet and calls no Python. Set simulation.engine to 'auto' or 'simpy'."
        )
    if requested == "compiled" or (requested == "auto" and not simpy_only and _compiled_is_faster(sizing)):
        return "compiled"
    remedy = f"Leave out {' and '.join(simpy_only)}" if simpy_only else "Set simulation.engine to 'auto'"
    sizing.refuse_more_than(limits.SIMPY_SLOTS, limits.SIMPY_PACKET_HOPS, " under SimPy", f"{remedy}, or lower")
    return "simpy"


def simpy_cost(sizing: Sizing) -> float:
    """Estimate the time that SimPy takes for one replication, in packet-hops."""
    cost = sizing.work_per_slot + sizing.bursts_per_slot
    if sizing.plan.scenario.simulation.fading_db and isinstance(sizing, FrameSizing):
        beams = slot_evaluations(sizing.plan).beams
        signals = (beams.starts[1:] - beams.starts[:-1])[list(sizing.plan.frame.slots)] ** 2
        cost += _FADING_SIGNAL_COST * signals.mean() * sizing.active_share
    return cost * sizing.duration_slots


def _compiled_is_faster(sizing: Sizing) -> bool:
    """Return whether the run is long enough to repay loading the compiled engine, or compiling it if need be."""
    replications = sizing.plan.scenario.simulation.replications
    cost = simpy_cost(sizing) * replications
    if cost > _COMPILE_COST or sizing.duration_slots * replications > limits.SIMPY_SLOTS:
        return True
    if cost < _LOAD_COST:
        return False
    from tdmasim.compiled import is_ready
    from tdmasim.simulation.compiled.kernel import advance

    return is_ready(advance)
