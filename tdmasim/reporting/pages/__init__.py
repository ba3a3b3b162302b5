"""Single-file HTML pages, which join the text and the figures."""
