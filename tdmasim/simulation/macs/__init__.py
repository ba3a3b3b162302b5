"""Medium access: which links send in each slot."""
