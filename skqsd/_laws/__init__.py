"""Predictive distributions: one step ahead, along paths, and for several series."""
