"""Measuring a robot: the experiments, and the fits that turn their runs into parameters."""
