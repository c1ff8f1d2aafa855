"""AcceleratedGARCH."""

from .volatility import VolatilityModel


class AcceleratedGARCH(VolatilityModel):
    """Not built yet."""
