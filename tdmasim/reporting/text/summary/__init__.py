"""The summary of a plan or a run, which the terminal and the page share. `sections.py` puts its parts together."""
