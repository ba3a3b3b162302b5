"""What users read: `text` has sentences and tables, `charts` has figures, and `pages` joins them in HTML."""
