"""Turn a scenario into a plan. `planner.py` picks the method, and `problem.py` defines the terms that all use.

These names recur throughout the package:

- *JRS* is the joint routing and scheduling scheme of Crichigno, Wu, Jayaweera and Shu, in `jrs.py`.
- *RT-LP* is its routing LP, which ignores interference.
- *RTSCH-LP* is its routing and scheduling LP, which shares out the time among given sets.
- The *baselines* are the simple methods in `baselines.py`, such as `shortest-path` and `round-robin`.
- The *headroom* is the largest multiple of all the demands that fits: the maximum concurrent flow.
"""
