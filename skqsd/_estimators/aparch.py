"""APARCH."""

from .volatility import VolatilityModel


class APARCH(VolatilityModel):
    """Not built yet."""
