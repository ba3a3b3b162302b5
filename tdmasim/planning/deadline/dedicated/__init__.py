"""Evaluate a frame of dedicated cells, whoever made it, and turn it into a plan."""
