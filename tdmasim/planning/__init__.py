"""Turn a scenario into a plan. `planner.py` picks the method, and `problem.py` defines the terms that all use."""
