"""The two LPs of JRS as the paper states them, with a variable for each commodity on each link."""
