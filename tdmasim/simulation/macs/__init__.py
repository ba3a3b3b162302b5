"""Who sends: the interface `SlottedMac`, and the MACs that need none of the planner's rules."""
