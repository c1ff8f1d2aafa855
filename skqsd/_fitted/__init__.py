"""Fitted models and composites, behind the one interface that the estimators use."""
