"""Turn the records of any file into nodes, with their positions, radios and traffic."""
