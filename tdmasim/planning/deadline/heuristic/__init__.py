"""Heuristics that build a schedule by list scheduling and improve it by local search."""
