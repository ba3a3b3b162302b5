"""The routing LPs, their two solvers, and the bounds that their prices prove. Start at `solver.py`."""
