"""What is settled before a run: its routes, its length and the sizes of its queues, for a frame or another MAC."""
