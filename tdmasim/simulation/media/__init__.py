"""Who hears what in a slot: one class for each interference model."""
