"""The method `deadline`, which schedules periodic flows packet by packet in cells that are dedicated to one flow.

`method.py` is the entry point, and `search.py` directs `heuristic/`, `exact/` and `bounds/`. The package counts time in
slots, refers to flows, links and nodes by their index, and uses these terms throughout:

- A *cell* is one link's transmission in one slot, as in TSCH.
- A *try* is one attempt to send a packet over a hop. It takes several cells if the packet does not fit in a slot.
- A *batch* is a run of a flow's packets that travel together in the same cells. Most batches are a single packet.
- The *delay ratio* is a packet's delay divided by its deadline. A schedule's is the largest of any packet, and the
  plan's objective is its inverse.

A hop over a wire counts as cells that are always free, one for each slot that the packet spends there. They take part
in a route's timing, and are left out of the frame.
"""
