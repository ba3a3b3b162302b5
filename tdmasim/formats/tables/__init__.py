"""Rows and cells as people save them, whatever they are about."""
