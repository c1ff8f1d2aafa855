"""EGARCH, BetaTEGARCH."""

from .volatility import VolatilityModel


class EGARCH(VolatilityModel):
    """Not built yet."""


class BetaTEGARCH(VolatilityModel):
    """Not built yet."""
