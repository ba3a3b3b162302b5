"""How a simulation is run: which MAC and engine, on how many cores, and at which load."""
