"""The scenarios that `init` writes."""
