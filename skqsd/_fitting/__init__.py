"""Estimating one model on one sample or many, and how sure the estimates are."""
