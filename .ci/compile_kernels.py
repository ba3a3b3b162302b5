"""Fill numba's cache before the tests start, so that their processes do not all compile the same kernels at once.

A kernel that is missed here costs only time: it is compiled when a test first calls it.
"""

import numpy as np

import tdmasim
from tdmasim.planning.colgen.bounding.russian_doll_search import RussianDollSearch
from tdmasim.planning.colgen.warm_up import warm_up
from tdmasim.planning.problem import smallest_problem

LINK = tdmasim.build_scenario({"a": (0, 0), "b": (100, 0)}, radio={"range_m": 100}, flows=[("a", "b")])


def compile_planner():
    for interference in ("protocol", "sinr"):
        warm_up(LINK.with_settings({"radio.interference": interference}), exact=True, first_order=True)
    RussianDollSearch(smallest_problem(), np.ones(2), np.arange(2)).solve(np.ones(2), 100)  # For max-weight.


def compile_engine():
    plan = tdmasim.load_schedule(LINK, [[("a", "b")]])
    tdmasim.simulate(plan.with_settings({"simulation.engine": "compiled"}))


if __name__ == "__main__":
    compile_planner()
    compile_engine()
