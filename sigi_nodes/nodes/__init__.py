"""The nodes, each of which is wiring around a plain class."""
