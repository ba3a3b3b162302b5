"""Studies made of many plans or simulations: comparisons, sweeps, load curves and what-if analyses."""
