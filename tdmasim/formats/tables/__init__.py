"""Read rows and cells as people save them, whatever the table is about, and write CSV files."""
