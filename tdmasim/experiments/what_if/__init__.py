"""Plan a network again after each of several changes, and rank them."""
