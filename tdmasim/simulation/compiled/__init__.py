"""The compiled engine: the SimPy engine's rules over arrays, with the same random numbers and the same results."""
