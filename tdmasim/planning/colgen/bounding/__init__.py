"""The proofs of `colgen`: upper bounds on the heaviest schedulable set, and the bounds on the objective that follow."""
