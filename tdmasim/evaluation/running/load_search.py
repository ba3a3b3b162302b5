"""Find the largest load that a MAC sustains, by bracketing and bisection."""

import math
from collections.abc import Callable, Collection

import numpy as np

from tdmasim import phrases
from tdmasim.errors import InputError
from tdmasim.evaluation.result import LoadTrial
from tdmasim.evaluation.tally import Tally
from tdmasim.model.plan import Plan
from tdmasim.model.scenario import Scenario
from tdmasim.simulation.sizing.base import Sizing
from tdmasim.simulation.sizing.dynamic import DynamicSizing

SUSTAINED_SHARE = 0.98  # A load is sustained if every flow delivers this share of what it offers.
_ACCURACY = 1.02  # The search ends when a load that is sustained and one that is not are within this factor.
_LEAST_LOAD, _MOST_LOAD = 0.01, 1e6
_FEW_PACKETS = 200  # With fewer, the packets that are under way at any moment may be 2% of a flow's.
_STUCK_DELAYS = 10  # A packet may be stuck once it has waited for this many of its flow's mean delays.
_PILOTS_IN_A_RUN = 10  # A full run measures for as long as up to this many pilots.
_PILOT_PACKETS = 250  # A pilot measures at least this many packets of every flow.
_WORTH_A_PILOT = 500_000  # A run of fewer packet-hops' work takes only a second or two.


def scaled_flows(scenario: Scenario) -> list[str]:
    """Return the ids of the flows that `simulation.load` scales: all but periodic ones and those with `offered_bps`."""
    return [flow.id for flow in scenario.flows if flow.offered_bps is None and flow.period_s is None]


def require_a_scaled_flow(plan: Plan, scripted: Collection[str] = ()) -> None:
    """Raise InputError unless the load changes what some flow offers."""
    scaled = set(scaled_flows(plan.scenario)).difference(scripted)
    free = [routed for routed in plan.frame.flows if routed.id in scaled]
    if not free:
        raise InputError(
            "simulation.load is 'max', but the load scales no flow: each is periodic, has an offered_bps, or has a "
            "script's source. Give a number, or leave a flow's rate to the plan."
        )
    if not any(routed.rate_bps for routed in free):
        raise InputError(
            "simulation.load is 'max', but the plan gives no rate to the flows that the load scales "
            f"({phrases.some(routed.id for routed in free)}). Plan with the objective max-min."
        )


def pilot_settings(sizing: Sizing) -> dict[str, float]:
    """Return the settings that cut a run to a short pilot, or none if a pilot would not pay or not be like the run.

    A search on pilots finds roughly where the largest load is, and full runs then decide. A frame needs none: it
    sustains about load 1, and has a compiled engine.
    """
    full = sizing.duration_slots - sizing.warmup_slots
    slowest = min((offer.rate for offer in sizing.offers if offer.rate > 0), default=math.inf)
    window = math.ceil(max(full / _PILOTS_IN_A_RUN, _PILOT_PACKETS / slowest, sizing.warmup_slots / 2))
    is_steady = sizing.flows_always_on and not sizing.plan.scenario.simulation.failures
    is_long = sizing.work_per_slot * sizing.duration_slots > _WORTH_A_PILOT and full >= 3 * window
    if not (isinstance(sizing, DynamicSizing) and is_steady and is_long):
        return {}
    slot_s = sizing.plan.frame.slot_s
    return {
        "simulation.warmup_s": sizing.warmup_slots * slot_s,
        "simulation.duration_s": (sizing.warmup_slots + window) * slot_s,
    }


def flows_not_sustained(tally: Tally) -> np.ndarray:
    """Return which flows delivered less than 98% of what they offered.

    A flow with very few packets may instead lack as many as chance can leave under way.
    """
    allowed = (1 - SUSTAINED_SHARE) * tally.generated + 1e-9
    under_way = _packets_left_by_chance(tally) * (tally.generated < _FEW_PACKETS * len(tally.runs))
    dropped = np.array([drops.total() for drops in tally.drops])
    return (tally.generated - tally.delivered > np.maximum(allowed, under_way)) | (dropped > allowed)


def _packets_left_by_chance(tally: Tally) -> np.ndarray:
    """Return by how many packets each flow's queues may grow in a run, although they keep up.

    By Little's law a flow has rate × delay packets under way. This allows two standard deviations of the change in a
    Poisson count of that mean, and at least two packets and one for each path. A flow is allowed none if one of its
    packets has waited far longer than any should take, since that packet is stuck and not under way.
    """
    runs, delays = len(tally.runs), np.nan_to_num([delays.mean for delays in tally.delays])
    under_way = tally.delivered * delays / tally.measured_slots * runs
    oldest_slots = np.max([run.at_end.oldest_age_slots for run in tally.runs], axis=0)
    moving = oldest_slots <= np.maximum(tally.sizing.latency_slots, _STUCK_DELAYS * delays)
    return np.maximum(2 * np.sqrt(2 * under_way), (2 + tally.sizing.route_counts) * runs) * moving


def _flows_short_by_chance(tally: Tally) -> list[int]:
    """Return the flows that were not sustained, if chance can explain the shortfall of every one of them."""
    failing = flows_not_sustained(tally)
    explained = (tally.queue_growth <= _packets_left_by_chance(tally)) & [not drops for drops in tally.drops]
    return np.flatnonzero(failing).tolist() if explained[failing].all() else []


class LoadSearch:
    """The search for the largest sustained load. Making one runs it, by calling `run_at` with each load to try.

    It begins at the load `first`, and needs only two or three runs if that is near the answer.

    Attributes
    ----------
    tally
        The run at the largest load that was sustained, or at the lowest that was tried if none was.
    trials
        Each load that was tried, in order.
    """

    def __init__(self, run_at: Callable[[float], Tally], first: float = 1.0) -> None:
        self.trials: list[LoadTrial] = []
        self._low, self._high = 0.0, math.inf  # The largest load that was sustained, and the lowest that was not.
        self._doubtful: list[int] = []  # These flows may have fallen short by chance at that lowest load.
        load: float | None = first
        while load is not None:
            tally = run_at(load)
            offering = tally.generated > 0
            share = (tally.delivered[offering] / tally.generated[offering]).min(initial=1.0)
            sustained = not flows_not_sustained(tally).any()
            self.trials.append(LoadTrial(load=load, least_delivered=share, sustained=sustained))
            if sustained or not self._low:
                self.tally = tally
            if not sustained:
                self._doubtful = _flows_short_by_chance(tally)
            self._low, self._high = (load, self._high) if sustained else (self._low, load)
            load = self._next_load()

    @property
    def sustained_load(self) -> float | None:
        """The largest load that was sustained, or None if none was."""
        return self._low or None

    def _next_load(self) -> float | None:
        """Return the load to try next, or None if the search is over.

        Until both ends of a bracket are known, the steps start small and grow, since the first guess is often near.
        """
        low, high, last = self._low, self._high, self.trials[-1]
        if high <= low * _ACCURACY * (1 + 1e-9) or high <= _LEAST_LOAD or low >= _MOST_LOAD:
            return None
        if not low:  # A MAC that saturates without collapsing sustains about what it delivered.
            most = (1 / _ACCURACY, 0.85, 0.5, 0.25)[min(len(self.trials) - 1, 3)]
            return max(_rounded(high * min(max(last.least_delivered, 0.25), most)), _LEAST_LOAD)
        successes = sum(trial.sustained for trial in self.trials)
        if high == math.inf:
            return min(_rounded(low * (_ACCURACY, _ACCURACY, 1.15, 1.5, 2, 4)[min(successes - 1, 5)]), _MOST_LOAD)
        if len(self.trials) == 2 and last.sustained and self.trials[0].least_delivered > 0.5:
            return _rounded(low * _ACCURACY)
        return _rounded(math.sqrt(low * high))

    def warnings(self) -> list[str]:
        """Return a warning if no load was sustained, or if the runs had too few packets for the accuracy."""
        tally, flows = self.tally, self.tally.sizing.plan.scenario.flows
        if not self._low:
            failing = np.flatnonzero(flows_not_sustained(tally)).tolist()
            return [
                f"No load down to {_LEAST_LOAD:g} is sustained, so the result is the run at that load. "
                f"{phrases.some(flows[i].id for i in failing)} delivered under {SUSTAINED_SHARE:.0%} of what was "
                f"offered, mostly {_main_cause(tally, failing)}."
            ]
        offering = np.array([offer.rate > 0 for offer in tally.sizing.offers])
        few = np.flatnonzero(offering & (tally.generated < _FEW_PACKETS * len(tally.runs))).tolist()
        if not (few or self._doubtful):
            return []
        doubt = "may be higher" if self._doubtful else "may be off by more than 2%"
        return [
            f"The largest load {doubt}, since the runs measured too few packets of "
            f"{phrases.some(flows[i].id for i in self._doubtful or few)}. Raise simulation.duration_s."
        ]


def _main_cause(tally: Tally, flows: list[int]) -> str:
    """Say what kept back most of these flows' missing packets, and what may help, in words that follow "mostly"."""
    missing = {"queued": int(tally.queue_growth[flows].sum())}
    for i in flows:
        for (cause, _), count in tally.drops[i].items():
            missing[cause] = missing.get(cause, 0) + count
    main = max(missing, key=missing.__getitem__)
    if main in ("queued", "queue_full"):
        return f"because queues grew ({main}). The MAC cannot keep up with some link, or the run is too short"
    remedy = "" if main in ("node_failure", "link_failure", "no_route") else ". Raise simulation.retry_limit"
    return f"through {main}{remedy}"


def _rounded(load: float) -> float:
    """Round a load down to four digits, so that the one that is reported is the very one that was run."""
    unit = 10.0 ** (math.floor(math.log10(load)) - 3)
    return float(f"{math.floor(load / unit + 1e-6) * unit:.4g}")
