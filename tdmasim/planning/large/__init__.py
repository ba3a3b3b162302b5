"""Networks too large for exact LPs: a first-order method, whose prices still prove how far off it is."""
