"""From shares of time to whole slots."""
