"""The method `deadline` under [tsch], where each link has one first-in, first-out queue that all its cells serve.

`method.py` is the entry point. `search.py` tries routes from `routing.py`, and for each has `construction/` choose how
many cells each link gets and put them into slots. `analysis.py` then works out what the cells promise, and it
alone decides whether a plan is good enough. It rests on `queueing.py`, `arrivals.py` and `service.py`. `bound.py`
proves how few cells any schedule could do with.

Time is counted in slots, and flows, links and nodes go by their index. These terms are used throughout:

- A link's *block* is a run of its cells that follows the blocks of the links that feed it, as in a cascade.
- A link's *cycle* is the time from one of its blocks to the next. A frame holds a whole number of cycles.
- The *work* of a packet is the number of cells that it takes until it is acknowledged or has used up its tries.
- A flow's *risk* is the share of its packets that are late or lost.
"""
