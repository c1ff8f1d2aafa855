"""Checks of data, estimates and forecasts. Each returns findings."""
