"""Verdicts, comparisons and sweeps."""
