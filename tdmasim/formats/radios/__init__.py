"""Read what users have measured: antenna patterns, and path losses between nodes."""
