"""Plan multi-hop TDMA schedules, execute them packet by packet, and judge the result.

Get a `Scenario` from `load_scenario` or `build_scenario`, make a `Plan` for it with `plan`, and pass that to `simulate`
for a `Result`. `compare`, `sweep`, `load_curve` and `what_if` run studies of many plans or simulations.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from tdmasim.errors import InputError, InputWarning, SolverError

if TYPE_CHECKING:  # Editors and type checkers read the signatures and docstrings through these imports.
    from tdmasim.evaluation.check import check
    from tdmasim.evaluation.outside_schedules import adapt_rates, load_schedule
    from tdmasim.evaluation.plan import plan
    from tdmasim.evaluation.queries import conflict_graph, gains, network, rates
    from tdmasim.evaluation.result import Result, load_result
    from tdmasim.evaluation.running.mac_choice import env
    from tdmasim.evaluation.simulate import simulate
    from tdmasim.formats.native.plan_file import load_plan
    from tdmasim.formats.native.scenario_file import build_scenario, load_scenario
    from tdmasim.formats.schedules.schedule_file import export
    from tdmasim.model.plan import Plan
    from tdmasim.model.scenario import Scenario
    from tdmasim.policies.user_policy import SlotState
    from tdmasim.reporting.charts.drawing import draw
    from tdmasim.reporting.pages.run_page import write_report
    from tdmasim.simulation.packets import Event
    from tdmasim.studies import compare, load_curve, sweep, what_if

# Names load on first use: the solvers and pandas take seconds to import, and `--help` needs none of them.
_MODULE_OF = {
    "Event": "simulation.packets",
    "Plan": "model.plan",
    "Result": "evaluation.result",
    "Scenario": "model.scenario",
    "SlotState": "policies.user_policy",
    "adapt_rates": "evaluation.outside_schedules",
    "build_scenario": "formats.native.scenario_file",
    "check": "evaluation.check",
    "compare": "studies",
    "conflict_graph": "evaluation.queries",
    "draw": "reporting.charts.drawing",
    "env": "evaluation.running.mac_choice",
    "export": "formats.schedules.schedule_file",
    "gains": "evaluation.queries",
    "load_curve": "studies",
    "load_plan": "formats.native.plan_file",
    "load_result": "evaluation.result",
    "load_scenario": "formats.native.scenario_file",
    "load_schedule": "evaluation.outside_schedules",
    "network": "evaluation.queries",
    "plan": "evaluation.plan",
    "rates": "evaluation.queries",
    "simulate": "evaluation.simulate",
    "sweep": "studies",
    "what_if": "studies",
    "write_report": "reporting.pages.run_page",
}

__all__ = [
    "Event",
    "InputError",
    "InputWarning",
    "Plan",
    "Result",
    "Scenario",
    "SlotState",
    "SolverError",
    "adapt_rates",
    "build_scenario",
    "check",
    "compare",
    "conflict_graph",
    "draw",
    "env",
    "export",
    "gains",
    "load_curve",
    "load_plan",
    "load_result",
    "load_scenario",
    "load_schedule",
    "network",
    "plan",
    "rates",
    "simulate",
    "sweep",
    "what_if",
    "write_report",
]


def __getattr__(name: str) -> Any:
    """Import a public name on first use, and wrap a function so that it checks its arguments' types."""
    if name == "__version__":
        return import_module("importlib.metadata").version("tdmasim")
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'tdmasim' has no attribute {name!r}")
    value = getattr(import_module(f"tdmasim.{_MODULE_OF[name]}"), name)
    if not isinstance(value, type):
        value = import_module("tdmasim.arguments").checks_arguments(value)
        value.__module__ = __name__  # pickle must find the wrapper here, not the bare function in its module.
    return globals().setdefault(name, value)


def __dir__() -> list[str]:
    return list(__all__)
