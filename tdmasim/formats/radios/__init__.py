"""What users have measured: antenna patterns, and losses between nodes."""
