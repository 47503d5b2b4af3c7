"""Experiments, replay, metrics, plots and reports."""
