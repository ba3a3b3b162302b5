"""The sentences and tables of comparisons, sweeps and load curves, for the terminal and the pages."""
