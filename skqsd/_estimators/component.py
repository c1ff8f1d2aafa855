"""ComponentGARCH."""

from .volatility import VolatilityModel


class ComponentGARCH(VolatilityModel):
    """Not built yet."""
