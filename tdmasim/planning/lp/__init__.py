"""The routing LP over paths, and the bounds that its prices prove."""
