"""Fairness among flows that have different demands."""

from typing import TYPE_CHECKING

import numpy as np

from tdmasim.model.scenario import Scenario

if TYPE_CHECKING:
    from tdmasim.evaluation.result import Result


def demand_shares(scenario: Scenario, result: "Result") -> np.ndarray:
    """Return the share of its demand that is met, for each flow that has one. It is 0 for a flow without a path."""
    without_path = sum(bool(scenario.demand_bps(flow)) for flow in scenario.unserved or ())
    return np.append(result.flows["demand_met"].dropna().to_numpy(float), np.zeros(without_path))


def demand_fairness(scenario: Scenario, result: "Result") -> float | None:
    """Return Jain's index of `demand_shares`, or None if there are fewer than two or all are 0.

    `Result.fairness` is the index of the rates, which calls a run unfair that gives unequal demands just what they ask.
    """
    shares = demand_shares(scenario, result)
    return float(shares.sum() ** 2 / (len(shares) * (shares**2).sum())) if len(shares) > 1 and shares.any() else None
