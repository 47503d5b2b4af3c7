"""The trusted core: it proves a certificate's claim, or refuses.

Its arithmetic is exact, or in balls, or in floating point with a proved bound on the rounding.
It imports no solver and none of the search. docs/concepts/proofs.md states its theorems.
"""
