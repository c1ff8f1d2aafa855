"""Estimators that wrap a model: over many series, and along one."""
