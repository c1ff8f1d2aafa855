"""INAR."""

from .base import ObservationDriven


class INAR(ObservationDriven):
    """Not built yet."""
