"""GAS."""

from .base import ObservationDriven


class GAS(ObservationDriven):
    """Not built yet."""
