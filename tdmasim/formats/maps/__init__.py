"""Plans on a map, for Google Earth and GIS programs."""
