"""Sentences and tables, which the terminal and the pages share. Nothing here imports matplotlib."""
