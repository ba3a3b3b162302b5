"""From a frame to measurements, on SimPy. Shares no feasibility code with the planner."""
