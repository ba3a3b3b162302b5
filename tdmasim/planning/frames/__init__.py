"""Turn shares of time into a frame of whole slots. Start at `choosing.py`."""
