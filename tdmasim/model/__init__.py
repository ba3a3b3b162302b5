"""The data that every other layer shares: scenarios, networks, plans and frames, frozen and checked when made."""
