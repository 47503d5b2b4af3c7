"""The trusted core: it proves a certificate's claim in exact and ball arithmetic, or refuses.

It imports no solver and none of the search. docs/proofs.md states its theorems.
"""
