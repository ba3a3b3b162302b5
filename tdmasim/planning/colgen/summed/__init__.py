"""Heavy sets and proofs where a link's rate depends on its set."""
