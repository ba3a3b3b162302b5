"""What is received: the interface `Medium`, with one class for each interference model."""
