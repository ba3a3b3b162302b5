"""Meshes as they are built: wires and masts, gateways' uplinks, and links that keep one channel."""
