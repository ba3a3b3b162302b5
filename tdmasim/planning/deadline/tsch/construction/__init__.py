"""From routes to a slotframe: `design.py` chooses the cycles, sizes the blocks and places them."""
