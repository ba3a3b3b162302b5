"""Channel assignment, for scenarios in which each link keeps one channel and a node uses at most M different ones.

A *pair* is two nodes with a radio link in either direction, and both directions share its channel. An *assignment*
gives each pair a channel, or leaves it unused. The *relaxation* is the same problem with free switching, in which only
the channels that the user pinned stay fixed. Its bounds hold for every assignment.

`heuristic.py` finds an assignment for a given routing, and every method uses it. `search.py` lets `colgen` try many,
and on a small network `branch_and_price.py` finds the best.
"""
