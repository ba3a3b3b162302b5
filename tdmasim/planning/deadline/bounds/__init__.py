"""Lower bounds on the lateness of every schedule, and the resource constraints from which they come."""
