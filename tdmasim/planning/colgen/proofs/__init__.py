"""Proofs that no set is heavier than a given weight, which turn link prices into bounds."""
