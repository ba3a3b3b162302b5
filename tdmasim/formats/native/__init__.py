"""Read tdmasim's own files: scenarios, plans and sweeps."""
