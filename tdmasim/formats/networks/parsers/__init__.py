"""One file format each, from its text to records."""
