"""The compiled engine: the SimPy engine's rules for a frame, in numba, with the same random numbers and results."""
