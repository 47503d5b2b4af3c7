"""Finds what is wrong with a robot or an installation, and says how to mend it."""
