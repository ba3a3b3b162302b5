"""A time-indexed integer program that finds a better schedule for a small instance, or proves that there is none."""
