"""ACD."""

from .base import ObservationDriven


class ACD(ObservationDriven):
    """Not built yet."""
