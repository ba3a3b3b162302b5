"""Parse one file format in each module, from its text to a `Document` of records."""
