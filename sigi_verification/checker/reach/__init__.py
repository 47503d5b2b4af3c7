"""Proofs by forward reachability, in floating point with a proved bound on its rounding.

docs/concepts/reachability.md states the theorem, the rounding bound and the format of these proofs.
"""
