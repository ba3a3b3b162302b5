"""Periodic flows planned packet by packet, with each cell kept for one flow."""
