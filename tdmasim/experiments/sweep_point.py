"""One point of a sweep, as a worker runs it. The task is plain text, so a worker needs none of the user's files."""

import json
import threading
from typing import Any

from tdmasim.errors import InputError, SolverError
from tdmasim.experiments.versions import versions
from tdmasim.model.scenario import Scenario

Outcome = dict[str, Any]  # "measures" and "timings", or "error".

_ONE_AT_A_TIME = threading.Lock()  # cvxpy is not thread-safe, and a cluster's workers may have several threads.


def task_for(scenario: Scenario, simulate: bool) -> str:
    """Holds everything that the outcome depends on, so that it also serves as the point's identity."""
    resolved = scenario.model_dump(mode="json", exclude_none=True, exclude={"name", "warnings"})
    return json.dumps({"tdmasim": versions()["tdmasim"], "simulate": simulate, "scenario": resolved})


def run_point(task: str) -> Outcome:
    from tdmasim.experiments.measures import measures
    from tdmasim.experiments.running import simulate
    from tdmasim.planning.planner import plan

    wanted = json.loads(task)
    if wanted["tdmasim"] != versions()["tdmasim"]:
        return {"error": f"the worker has tdmasim {versions()['tdmasim']}, not {wanted['tdmasim']}. Make them match."}
    try:
        with _ONE_AT_A_TIME:
            planned = plan(Scenario.model_validate(wanted["scenario"]))
            result = simulate(planned) if wanted["simulate"] else None
    except (InputError, SolverError) as error:
        return {"error": str(error)}
    except Exception as error:  # Whatever one point does, the others go on.
        return {"error": f"{type(error).__name__}: {error}"}
    timings = {"planning_s": planned.planning_s, "simulation_wall_s": result and result.simulation_wall_s}
    return {"measures": measures(planned, result), "timings": timings}
