"""AcceleratedLocation, DynamicAR, QSDLocation."""

from .base import ObservationDriven


class AcceleratedLocation(ObservationDriven):
    """Not built yet."""


class DynamicAR(ObservationDriven):
    """Not built yet."""


class QSDLocation(ObservationDriven):
    """Not built yet."""
