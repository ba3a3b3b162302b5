"""Users' nodes, links and flows."""
