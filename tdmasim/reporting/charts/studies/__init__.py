"""The figures of comparisons, sweeps and load curves."""
