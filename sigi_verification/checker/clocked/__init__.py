"""Robust proofs of the kind ``clocked``, which are still checked but no longer searched for."""
