"""Finding and checking stability certificates."""
