from .._densities.base import Density
from .._recursions.garch_variants import Component
from .volatility import VolatilityModel


class ComponentGARCH(VolatilityModel):
    """Engle and Lee's GARCH, whose variance reverts quickly to a level that moves slowly.

    `transform` has that level as a second column, ``permanent``.

    Parameters
    ----------
    dist : str or Density, default="normal"
        The law of the innovation, as in `GARCH`.

    Notes
    -----
    ::

        q' = omega + rho q + phi (u^2 - f)
        f' = q' + alpha (u^2 - q) + beta (f - q)

    with omega > 0, alpha >= 0, 0 <= phi <= beta and alpha + beta <= rho <= 1, which keep f
    positive. Covariates enter q. The long-run variance is omega/(1 - rho).

    References
    ----------
    Engle and Lee (1999).

    Examples
    --------
    >>> from skqsd import ComponentGARCH, datasets
    >>> model = ComponentGARCH().fit(datasets.load_sp500())
    >>> model.get_feature_names_out().tolist()
    ['variance', 'permanent']
    """

    dist: str | Density = "normal"

    def _recursion(self) -> Component:
        return Component()
