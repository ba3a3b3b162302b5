"""Read users' networks, flows, radio data and schedules, and read and write tdmasim's own files."""
