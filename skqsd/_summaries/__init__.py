"""The tables that `summary` returns."""
