"""The MACs that need to know which links fit together: longest queue first, max-weight, and a user's own policy.

They ask the planner's rules, and so live outside the simulator, which judges their choices as it judges a frame.
"""
