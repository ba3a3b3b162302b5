"""Turn the records of any file into links, with their capacities and delivery ratios."""
