"""Radios, networks, flows, schedulable sets, plans and frames: plain data and rules."""
