"""Plan multi-hop TDMA schedules, execute them packet by packet, and judge the result."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from tdmasim.errors import InputError, InputWarning, SolverError

if TYPE_CHECKING:
    from tdmasim.experiments.checking import check
    from tdmasim.experiments.outside import load_schedule
    from tdmasim.experiments.result import Result, load_result
    from tdmasim.experiments.running import simulate
    from tdmasim.formats.own.plan_file import load_plan
    from tdmasim.formats.own.scenario_file import build_scenario, load_scenario
    from tdmasim.formats.schedules.schedule_file import export
    from tdmasim.model.plan import Plan
    from tdmasim.model.scenario import Scenario
    from tdmasim.planning.planner import plan
    from tdmasim.reporting.run_page import write_report
    from tdmasim.simulation.packets import Event
    from tdmasim.studies import compare, load_curve, sweep

# Loaded on first use: the solvers and pandas take seconds to import, and `--help` needs none of them.
_HOMES = {
    "Event": "simulation.packets",
    "Plan": "model.plan",
    "Result": "experiments.result",
    "Scenario": "model.scenario",
    "build_scenario": "formats.own.scenario_file",
    "check": "experiments.checking",
    "compare": "studies",
    "export": "formats.schedules.schedule_file",
    "load_curve": "studies",
    "load_plan": "formats.own.plan_file",
    "load_result": "experiments.result",
    "load_scenario": "formats.own.scenario_file",
    "load_schedule": "experiments.outside",
    "plan": "planning.planner",
    "simulate": "experiments.running",
    "sweep": "studies",
    "write_report": "reporting.run_page",
}

__all__ = [
    "Event",
    "InputError",
    "InputWarning",
    "Plan",
    "Result",
    "Scenario",
    "SolverError",
    "build_scenario",
    "check",
    "compare",
    "export",
    "load_curve",
    "load_plan",
    "load_result",
    "load_scenario",
    "load_schedule",
    "plan",
    "simulate",
    "sweep",
    "write_report",
]


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("tdmasim")
    if name not in _HOMES:
        raise AttributeError(f"module 'tdmasim' has no attribute {name!r}")
    return getattr(import_module(f"tdmasim.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
