"""Densities, one law to a file."""
