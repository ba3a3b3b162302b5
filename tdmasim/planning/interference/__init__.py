"""Which links may share a slot, and at what rates: one class for each interference model."""
