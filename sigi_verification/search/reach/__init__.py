"""Searches for proofs by forward reachability: first a core, then pavings about it."""
