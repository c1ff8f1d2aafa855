"""Estimation: the standardised problem, its constraints, the search and the methods."""
