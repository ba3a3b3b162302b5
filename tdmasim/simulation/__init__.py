"""The packet-level simulator, which turns a plan into measurements.

`macs` says who sends, `media` what is received, and `routing` where a packet goes next. `engine` joins them on SimPy,
and `compiled` runs a frame by the same rules in numba. None of it shares feasibility code with the planner.
"""
