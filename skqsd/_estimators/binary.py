"""BinaryAR."""

from .base import ObservationDriven


class BinaryAR(ObservationDriven):
    """Not built yet."""
