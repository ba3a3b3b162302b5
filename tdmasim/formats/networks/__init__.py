"""Read users' nodes, links and flows, and resolve a scenario's [topology] and [traffic] sections.

A parser turns a file into records, `nodes` and `links` give the columns their meanings, and the result is a `Sites`.
"""
