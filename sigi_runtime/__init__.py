"""The tick, its stages, the supervisor and the guardian."""
