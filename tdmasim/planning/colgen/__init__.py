"""Column generation: a master LP over paths and sets, a search for heavy sets, and a proof that none is heavier."""
