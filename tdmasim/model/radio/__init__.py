"""The physical layer as the planner sees it: the [phy] section, link budgets, and the nodes that beams reach."""
