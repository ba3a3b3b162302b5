"""What a frame does differently under [tsch]: acknowledgements, channel hopping, its own rules, and radio time."""
