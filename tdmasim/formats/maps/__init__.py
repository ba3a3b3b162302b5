"""Export plans as maps, for Google Earth and GIS programs."""
