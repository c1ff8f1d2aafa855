"""INGARCH."""

from .base import ObservationDriven


class INGARCH(ObservationDriven):
    """Not built yet."""
