"""Making named tuples in code that runs at every tick."""

named = tuple.__new__
"""``named(Kind, fields)`` is ``Kind(*fields)`` without a call into Python. Give every field."""
